"""Whether another response would suit the target better: the chosen terms are refitted with it."""

from typing import Any

import numpy as np

import lqem
from lqem._core.arrays import Array
from lqem._core.parts import Model
from lqem._tables.model import as_sum
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options
from lqem._tables.task import Task

_PILE = 0.02  # of the rows at an extreme, for a hint
_MANY_VALUES = 20  # with fewer, a pile must stand out from its own neighbours
_MOST_ROWS, _MOST_TERMS = 2000, 30
_MOST_LEVELS = 10
_COUNTS = ("poisson", "negative-binomial")
_BETTER, _BETTER_PER_ROW = 5.0, 0.02  # in log-likelihood


def hint_at_response(task: Task, fitted: Any, options: Options, notes: Notes) -> None:
    name, parts = task.target.name, task.target.parts
    is_measured = all(isinstance(p, lqem.Censored | lqem.Interval | lqem.StudentT) for p in parts)
    is_exact = task.y.ndim == 1 and not options.given("step", "thresholds")
    is_exact = is_exact and task.target.classes is None and options.response in (None, "gaussian")
    has_pile = is_exact and _piles(name, task.y, options, notes)
    if not is_measured or options.given("gain", "noise_var", "offset"):
        return
    values = np.unique(task.y[np.isfinite(task.y)])
    if values.size == 2 and not parts:
        if options.response is None:
            notes.hint(
                f"{name!r} is only {values[0]:g} or {values[1]:g}, but is fitted as a measurement. "
                f"If it is yes or no, add {option('response', 'logistic')}."
            )
        return
    rivals: dict[str, Model] = {}
    is_whole = not (parts or options.response or (values % 1).any())
    if is_whole and values.size <= _MOST_LEVELS and values[-1] - values[0] <= _MOST_LEVELS:
        rivals["ordinal"] = lqem.Ordinal()
    if is_whole and 0 <= values[0] < _MANY_VALUES:
        rivals |= {"poisson": lqem.Poisson(), "negative-binomial": lqem.NegativeBinomial()}
    if task.y.reshape(len(task.y), -1)[:, -1].min() > 0:
        rivals["log"] = as_sum([*parts, lqem.LogScale()])
    if not parts and not has_pile and not (is_whole and values.size < _MANY_VALUES):
        rivals["robust"] = lqem.StudentT()
    gains = _gains(task, fitted, as_sum(parts), rivals) if rivals else {}
    if "poisson" in gains and values[0] <= 1 and task.y.mean() > 1.2 * np.median(task.y):
        # A skewed count is worth the hint even if a straight line happens to suit its mean.
        best = max(_COUNTS, key=gains.__getitem__)
        gains[best] = max(gains[best], 1e-9)
    _tell(name, gains, notes)


def _gains(task: Task, fitted: Any, own: Any, rivals: dict[str, Model]) -> dict[str, float]:
    """Of each rival over the `own` response, less what chance could give."""
    rows = np.sort(np.random.default_rng(0).permutation(len(task.y))[:_MOST_ROWS])
    X, y = task.X.iloc[rows], task.y[rows]
    X = X.fillna(X.mean()).to_numpy()
    sizes = np.nan_to_num(np.abs(fitted.coef_) * X.std(axis=0))
    main = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_TERMS, rows.size // 5)]
    rest = np.nan_to_num(np.delete(X, main, axis=1)) @ np.delete(fitted.coef_, main)
    X = np.column_stack([X[:, main], rest])
    weights = task.by_row.get("sample_weight", np.ones(len(task.y)))[rows]

    def log_likelihood(model: Any) -> float:
        estimator = lqem.SparseRegressor(model, strength=0, tol=1e-3, max_iter=50)
        return float(estimator.fit(X, y, weights / weights.mean()).log_likelihood_)

    bar = log_likelihood(own) + max(_BETTER, _BETTER_PER_ROW * rows.size)
    free = {"ordinal": 2 * np.unique(y).size, "negative-binomial": 3, "robust": 0.03 * rows.size}
    return {name: log_likelihood(model) - free.get(name, 0) - bar for name, model in rivals.items()}


def _tell(name: str, gains: dict[str, float], notes: Notes) -> None:
    better = {rival: gain for rival, gain in gains.items() if gain > 0}
    counts = max(_COUNTS, key=lambda each: gains.get(each, -np.inf))
    cures = {
        counts: f"If it is a count, add {option('response', counts)}.",
        "ordinal": f"If it is a rating, add {option('response', 'ordinal')}.",
        "log": f"It is skewed, and its logarithm fits better: add {option('log')}.",
    }
    said = [
        cures[rival] for rival in sorted(better, key=lambda each: -gains[each]) if rival in cures
    ]
    if better and max(better, key=better.__getitem__) == "robust":
        said.insert(0, f"Some rows lie far out: to give them less weight, add {option('robust')}.")
    if said:
        notes.hint(f"Normal noise suits {name!r} badly. {' '.join(said)}")


def _piles(name: str, y: Array, options: Options, notes: Notes) -> bool:
    """Hint at any pile of rows at an extreme, and tell whether there was one."""
    found = False
    values, counts = np.unique(y[~np.isnan(y)], return_counts=True)
    if values.size < 4:
        return False
    for end, word, flag in ((0, "minimum", "lower"), (-1, "maximum", "upper")):
        neighbours = counts[1:3] if end == 0 else counts[-3:-1]
        typical = neighbours.max() if values.size < _MANY_VALUES else 2 * np.quantile(counts, 0.9)
        least = max(5, _PILE * counts.sum(), 3 * min(typical, neighbours.max()))
        is_code = abs(values[end]) in (999, 9999, 99999) or values[end] == -99
        if counts[end] >= least and not is_code and getattr(options, flag) is None:
            cure = option(flag, f"{values[end]:.10g}")
            notes.hint(
                f"{counts[end]} rows sit at the {word} of {name!r}. If that is a limit of "
                f"measurement, add {cure}."
            )
            found = True
    return found
