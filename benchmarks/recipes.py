"""Simulated problems. They need NumPy alone, so that every rival's environment can make them."""

from dataclasses import dataclass

import numpy as np

PAPER_TRUTH = np.array([-0.77, -1.55, 0, 0, 0, 0, 0.46])


@dataclass
class Problem:
    X: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    noise_sd: float = 1.0


def sparse_truth(rng: np.random.Generator, p: int, k: int) -> np.ndarray:
    truth = np.zeros(p)
    truth[rng.choice(p, k, replace=False)] = rng.choice([-1, 1], k) * rng.uniform(0.5, 1.5, k)
    return truth


def linear(rng: np.random.Generator, n: int, p: int, k: int, rho: float, snr: float) -> Problem:
    """Normal rows with correlation rho^|i−j|, k terms, and noise of variance var(Xθ)/snr."""
    X = rng.standard_normal((p, n)).T
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    truth = sparse_truth(rng, p, k)
    signal = X @ truth
    noise_sd = float(np.sqrt(signal.var() / snr))
    return Problem(X, signal + noise_sd * rng.standard_normal(n), truth, noise_sd)


def taps(signal: np.ndarray, p: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(signal, p).copy()


def paper(rng: np.random.Generator, n: int = 256, noise_var: float = 0.1) -> Problem:
    """y = sin(5k/256 + z) · xᵀθ + noise, with z an AR(1) of coefficient 0.9."""
    X, z = taps(rng.standard_normal(n + 6), 7), np.sqrt(0.1) * rng.standard_normal(n)
    z[0] /= np.sqrt(1 - 0.9**2)
    for k in range(1, n):
        z[k] += 0.9 * z[k - 1]
    y = np.sin(5 * np.arange(n) / 256 + z) * (X @ PAPER_TRUTH)
    noise_sd = np.sqrt(noise_var)
    return Problem(X, y + noise_sd * rng.standard_normal(n), PAPER_TRUTH, noise_sd)


def circular(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.standard_normal(2 * size).view(complex) / np.sqrt(2)


def phase_noise(rng: np.random.Generator) -> tuple[Problem, np.ndarray]:
    """512 samples through 6 of 64 taps at 20 dB, and the drifting gain that turned them."""
    channel, places = np.zeros(64, complex), rng.choice(64, 6, replace=False)
    channel[places] = circular(rng, 6)
    channel /= np.linalg.norm(channel)
    X = taps(circular(rng, 575), 64)[:, ::-1].copy()
    phase = np.cumsum(0.03 * rng.standard_normal(512)) + 2 * np.pi * 0.002 * np.arange(512)
    gain = np.exp(1j * phase)
    return Problem(X, gain * (X @ channel) + 0.1 * circular(rng, 512), channel, 0.1), gain


def judge(coef: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Squared error, F1 of the support, and whether the support is exactly right."""
    chosen, real = coef != 0, truth != 0
    f1 = 2 * (chosen & real).sum() / max(chosen.sum() + real.sum(), 1)
    return np.array([np.sum((coef - truth) ** 2), f1, np.array_equal(chosen, real)])


def with_truth(rng: np.random.Generator, X: np.ndarray, truth: np.ndarray, snr: float) -> Problem:
    noise_sd = float(np.sqrt((X @ truth).var() / snr))
    return Problem(X, X @ truth + noise_sd * rng.standard_normal(len(X)), truth, noise_sd)


def decaying(rng: np.random.Generator, n: int) -> Problem:
    truth = rng.permutation(rng.choice([-1, 1], 500) / np.arange(1, 501))
    return with_truth(rng, linear(rng, n, 500, 1, 0.5, 1).X, truth, 5)


def dense(rng: np.random.Generator, n: int) -> Problem:
    return with_truth(rng, linear(rng, n, 100, 1, 0.5, 1).X, rng.standard_normal(100), 1)


def factor(rng: np.random.Generator, n: int) -> Problem:
    X = np.sqrt(0.7) * rng.standard_normal((n, 1)) + np.sqrt(0.3) * rng.standard_normal((n, 400))
    return with_truth(rng, X, np.sign(sparse_truth(rng, 400, 8)), 4)
