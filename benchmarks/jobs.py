"""The timed jobs. Each gives a contender its input, and judges what comes back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import recipes

SEED = 2026
PATH_PROBLEMS = {
    "500 × 5,000": (500, 5000, 20, 0.6, 5),
    "20,000 × 500": (20000, 500, 30, 0.6, 3),
    "1,000 × 20,000": (1000, 20000, 40, 0.6, 5),
}


@dataclass
class Job:
    arguments: tuple[Any, ...]
    judge: Callable[[Any], Any]
    warm_up: tuple[Any, ...] | None = None
    """Smaller arguments, for a job that takes long."""


def path(problem: str, q: float, draw: int = 0) -> Job:
    """50 alphas, along which the threshold of entry falls to 5% of its largest useful value."""
    data = recipes.linear(np.random.default_rng(SEED + draw), *PATH_PROBLEMS[problem])
    X, y = np.asfortranarray((data.X - data.X.mean(0)) / data.X.std(0)), data.y - data.y.mean()
    thresholds = np.abs(X.T @ y).max() / len(y) * np.geomspace(1, 0.05, 50)
    alphas = thresholds ** (2 - q) * (2 * (1 - q)) ** (1 - q) / (2 - q) ** (2 - q)

    def objectives(coefs: np.ndarray) -> list[float]:
        squares = np.mean((y - coefs @ X.T) ** 2, axis=1)
        return (squares / 2 + alphas * (np.abs(coefs) ** q).sum(axis=1)).tolist()

    return Job((X, y, q, alphas), objectives)


def paper_fit() -> Job:
    data = recipes.paper(np.random.default_rng(SEED))
    return Job((data.X, data.y), lambda coef: float(np.sum((coef - data.truth) ** 2)))


def smoothing_pass() -> Job:
    """The posterior mean of the paper's gain at the true θ; judged by its RMS error."""
    data = recipes.paper(np.random.default_rng(SEED))
    z, n = np.linspace(-5, 5, 1001), len(data.y)
    gains = np.sin(5 * np.arange(n)[:, None] / 256 + z)
    seen = np.exp(-((data.y[:, None] - gains * (data.X @ data.truth)[:, None]) ** 2) / 0.2)
    step = np.exp(-((z - 0.9 * z[:, None]) ** 2) / 0.2)
    forward, backward = seen.copy(), np.ones_like(seen)
    forward[0] *= np.exp(-(z**2) * (1 - 0.9**2) / 0.2)
    for k in range(1, n):
        forward[k] *= forward[k - 1] / forward[k - 1].sum() @ step
        backward[-1 - k] = step @ (seen[-k] * backward[-k] / backward[-k].sum())
    exact = (forward * backward * gains).sum(1) / (forward * backward).sum(1)
    return Job((data.X, data.y, data.truth), lambda g: float(np.sqrt(np.mean((g - exact) ** 2))))


def default_fit(*recipe: Any) -> Job:
    data = recipes.linear(np.random.default_rng(SEED), *recipe)
    return Job((data.X, data.y), lambda coef: float(np.sum((coef - data.truth) ** 2)))


def hidden_fit(parts: str, n: int) -> Job:
    """`parts` joins names with "+". The arguments are those, X, y and the rows' groups."""
    rng = np.random.default_rng(SEED)
    data, names = recipes.linear(rng, n, 50, 5, 0.6, 10), parts.split("+")
    X, y, groups = data.X, data.y, np.arange(n) // 20
    if "RandomIntercept" in names:
        y = y + rng.standard_normal(groups.max() + 1)[groups]
    if "StudentT" in names:
        y = y + data.noise_sd * rng.standard_t(2, n)
    if "Censored" in names:
        y = y.clip(0)
    if "Logistic" in names:
        y = 1.0 * (y > rng.logistic(size=n))
    if "NoisyCovariates" in names:
        X = rng.normal(X, 0.5)
    if "MissingCovariates" in names:
        X = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    return Job((names, X, y, groups), lambda coef: float(np.sum((coef - data.truth) ** 2)))


def wide_fit(response: str) -> Job:
    rng = np.random.default_rng(SEED)
    data = recipes.linear(rng, 200, 1000, 10, 0.6, 8)
    truth = data.truth / (1 if response == "Logistic" else 3)
    signal = data.X @ truth
    y = signal > rng.logistic(size=200) if response == "Logistic" else rng.poisson(np.exp(signal))
    return Job((response, data.X, 1.0 * y), lambda coef: float(np.sum((coef - truth) ** 2)))


def state_fit(name: str, n: int, noise_var: float = 0.1, strength: Any = "auto") -> Job:
    rng = np.random.default_rng(SEED)
    data = recipes.paper(rng, n, noise_var)
    y = data.y
    if name == "PhaseNoise":
        turn = np.exp(1j * np.cumsum(rng.normal(0.01, 0.03, n)))
        y = turn * (data.X @ data.truth) + 0.1 * rng.standard_normal(2 * n).view(complex)
    sizes = np.abs(data.truth)  # the common phase is not identified
    whole, short = ((name, data.X[:m], y[:m], noise_var, strength) for m in (n, 256))
    return Job(whole, lambda coef: float(np.sum((abs(coef) - sizes) ** 2)), short)


def average(*recipe: Any) -> Job:
    return default_fit(*recipe)


def tobit() -> Job:
    """Maximum likelihood with standard errors; judged by the log-likelihood."""
    data = recipes.linear(np.random.default_rng(SEED), 100_000, 50, 10, 0.5, 4)
    return Job((np.ascontiguousarray(data.X), np.maximum(data.y, 0)), float)


def new_process() -> Job:
    data = "import numpy as np; X = np.random.default_rng(0).normal(size=(100, 10))"
    return Job((f"{data}; y = X[:, 0] + np.cos(X[:, 1])",), float)
