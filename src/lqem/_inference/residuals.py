"""Is what a fit leaves over noise? Criteria and intervals take it to be independent.

The tests use each row's score, the slope of the log-likelihood in its mean. That is the
residual for a normal response, and has mean zero under any model.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtrc

from lqem._core.arrays import Array, abs2, nonzero
from lqem._core.likelihood import Likelihood
from lqem._em.problem import State

NEARLY_EXACT = 1e-3
"""The share of the variance of y below which a leftover may be an error of approximation."""

_ROUNDING = 1e-11  # of the scale of y
_LAGS = 10
_CHANCE = 1e-4  # of a false alarm
_HARMLESS = 0.1  # a correlation this small changes a standard error by about as much
_SMOOTH = 0.5  # the correlation of successive rows in a column that must be a time series
_MOST_PROBES = 8
_MOST_ROWS, _MOST_TERMS = 1500, 30  # among which nearest neighbours are sought


def serial_correlation(
    likelihood: Likelihood, state: State, in_time: bool
) -> tuple[int, float] | None:
    """The lag and size of the strongest correlation, if a Ljung–Box test finds any.

    Unless the rows are known to be `in_time` order, the columns must show that they are.
    """
    scores = _scores(likelihood, state)
    if scores is None or scores.size < 3 * _LAGS:
        return None
    signal = likelihood.signal(state.point.coef) if likelihood.blind_at_zero else None
    sizes, statistic = [], 0.0
    for lag in range(1, _LAGS + 1):
        correlation = _lagged(scores, lag)
        if signal is not None and (echo := _lagged(signal, lag)):
            # A hidden state takes up part of the noise, which leaves the signal's pattern, negated.
            correlation += np.clip(-(correlation / echo).real, 0, 1) * echo
        # The variance comes from the products, so that unequal noise raises no alarm.
        spread = abs2(scores[lag:]) @ abs2(scores[:-lag]) / abs2(scores).sum() ** 2
        statistic += abs(correlation) ** 2 / max(spread, 1e-300)
        sizes.append(abs(correlation) if likelihood.parts == 2 else correlation.real)
    lag, parts = int(np.argmax(np.abs(sizes))), likelihood.parts
    if abs(sizes[lag]) < _HARMLESS or chdtrc(parts * _LAGS, parts * statistic) > _CHANCE:
        return None
    return (lag + 1, float(sizes[lag])) if in_time or _look_like_time(likelihood) else None


def smooth_leftover(likelihood: Likelihood, state: State) -> bool:
    """Whether a nearly exact fit leaves a function of the columns: like rows, like residuals."""
    point, cols = state.point, nonzero(state.point.coef)
    nearly_exact = point.noise_var < NEARLY_EXACT * likelihood.response_scale**2
    if not (likelihood.learns_noise and nearly_exact and cols.size):
        return False
    scores = _scores(likelihood, state)
    if scores is None:
        return False
    sizes = np.abs(point.coef[cols]) * likelihood.column_scale[cols]
    cols, rows = cols[np.argsort(-sizes)[:_MOST_TERMS]], nonzero(likelihood.weights)
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_ROWS]
    places = likelihood.columns(cols)[rows] / likelihood.column_scale[cols]
    distances = cdist(*[np.c_[places.real, places.imag]] * 2)
    distances[distances < 1e-9] = np.inf  # a row is no neighbour of itself, or of its repeats
    ranks = scores.real[rows].argsort().argsort() - (rows.size - 1) / 2
    likeness = ranks @ ranks[distances.argmin(axis=1)] / max(ranks @ ranks, 1.0)
    # Neighbours are often mutual, which doubles the variance.
    return bool(likeness > max(0.3, 4 * np.sqrt(2 / rows.size)))


def _scores(likelihood: Likelihood, state: State) -> Array | None:
    """For each unit of weight; None if the model has none, or if they are rounding error."""
    scores, weights = state.expectation.row_scores, likelihood.weights
    if not scores.any():
        return None
    scores = scores / np.where(weights > 0, weights, np.inf)
    typical = np.sqrt(abs2(scores).mean()) * state.point.noise_var
    level = likelihood.response_scale + 1e-3 * abs(state.point.intercept)
    return scores if typical > _ROUNDING * level else None


def _lagged(values: Array, lag: int) -> complex:
    return np.vdot(values[:-lag], values[lag:]) / (abs2(values).sum() or 1.0)


def _look_like_time(likelihood: Likelihood) -> bool:
    """Whether columns are lags of each other or run smoothly, in rows not sorted by y."""
    steps = np.diff(likelihood.y.real)
    usable = nonzero(likelihood.column_scale)
    if not usable.size or (steps >= 0).all() or (steps <= 0).all():
        return False
    starts = np.linspace(0, max(usable.size - 2, 0), _MOST_PROBES // 2).astype(int)
    probes = np.unique(np.minimum([starts, starts + 1], usable.size - 1))
    columns = likelihood.columns(usable[probes])
    columns = columns - columns.mean(axis=0)
    columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    shifted = np.abs(columns[1:].conj().T @ columns[:-1])
    return bool(
        np.median(shifted.diagonal()) > _SMOOTH or np.tril(shifted + shifted.T, -1).max() > 0.9
    )
