"""Is what a fit leaves over noise? Criteria and intervals take it to be independent.

The tests use each row's score, the slope of the log-likelihood in its mean. That is the
residual for a normal response, and has mean zero under any model.
"""

import numpy as np
from scipy import fft
from scipy.spatial.distance import cdist
from scipy.special import chdtrc

from lqem._core.arrays import Array, abs2, nonzero
from lqem._core.likelihood import Likelihood
from lqem._em.problem import State

NEARLY_EXACT = 1e-3
"""The share of the variance of y below which a leftover may be an error of approximation."""

_ROUNDING = 1e-11  # of the scale of y
_LAGS, _LONGEST_SEASON = 10, 400
_CHANCE = 1e-4  # of a false alarm
_HARMLESS = 0.1  # a correlation this small changes a standard error by about as much
_HARMFUL = 0.25  # the product of the two correlations, at which a variance grows by half
_MOST_PROBES = 8
_MOST_ROWS, _MOST_TERMS = 1500, 30  # among which nearest neighbours are sought


def real_rows(likelihood: Likelihood, state: State) -> tuple[Likelihood, State]:
    """The same; or where the rows are only stand-ins, those of an excerpt of the real ones."""
    if (found := likelihood.excerpt(state.point)) is None:
        return likelihood, state
    excerpt, point = found
    return excerpt, State(point, excerpt.e_step(point), state.objective)


def serial_correlation(
    likelihood: Likelihood, state: State, in_time: bool
) -> tuple[int, float] | None:
    """The lag and size of the strongest correlation, if any is significant.

    One test is Ljung and Box's, of the first lags together. The other is of each lag alone.
    Unless the rows are known to be `in_time` order, the columns must show that they are.
    """
    likelihood, state = real_rows(likelihood, state)
    scores = _scores(likelihood, state)
    if scores is None or scores.size < 3 * _LAGS:
        return None
    most = int(np.clip(scores.size // 10, _LAGS, _LONGEST_SEASON))
    correlations = _lagged(scores, most)
    if likelihood.blind_at_zero:
        # A hidden state takes up part of the noise, which leaves the signal's pattern, negated.
        echoes = _lagged(likelihood.signal(state.point.coef), most)
        correlations += np.clip(-(correlations / (echoes + 1e-300)).real, 0, 1) * echoes
    if np.abs(correlations).max() < _HARMLESS:
        return None
    # The variances come from the products, so that unequal noise raises no alarm.
    squares, parts = abs2(scores), likelihood.parts
    spreads = _lagged(squares, most) * (squares @ squares) / squares.sum() ** 2
    statistics = parts * abs2(correlations) / np.maximum(spreads, 1e-3 / scores.size)
    chance = min(
        chdtrc(parts * _LAGS, statistics[:_LAGS].sum()), most * chdtrc(parts, statistics.max())
    )
    lag = int(np.argmax(statistics))
    size = abs(correlations[lag]) if parts == 2 else correlations[lag]
    if abs(size) < _HARMLESS or 2 * chance > _CHANCE:
        return None
    return (lag + 1, float(size)) if in_time or _look_like_time(likelihood, lag + 1, size) else None


def smooth_leftover(likelihood: Likelihood, state: State) -> bool:
    """Whether a nearly exact fit leaves a function of the columns: like rows, like residuals."""
    point, cols = state.point, nonzero(state.point.coef)
    nearly_exact = point.noise_var < NEARLY_EXACT * likelihood.response_scale**2
    if not (likelihood.learns_noise and nearly_exact and cols.size):
        return False
    likelihood, state = real_rows(likelihood, state)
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
    scores, weights = state.expectation.row_scores(), likelihood.weights
    if not scores.any():
        return None
    scores = scores / np.where(weights > 0, weights, np.inf)
    typical = np.sqrt(abs2(scores).mean()) * state.point.noise_var
    level = likelihood.response_scale + 1e-3 * abs(state.point.intercept)
    return scores if typical > _ROUNDING * level else None


def _lagged(values: Array, most: int) -> Array:
    """The correlations, about zero, at lags 1 to `most`."""
    spectrum = fft.fft(values, fft.next_fast_len(values.size + most))
    sums = fft.ifft(abs2(spectrum))[1 : most + 1] / (abs2(values).sum() or 1.0)
    return sums if np.iscomplexobj(values) else sums.real


def _look_like_time(likelihood: Likelihood, lag: int, size: float) -> bool:
    """Whether columns are lags of each other; or, without being sorted, so correlated at this
    `lag` that residuals with a correlation of this `size` do harm."""
    usable = nonzero(likelihood.column_scale)
    if not usable.size or _sorted(likelihood.y.real[:, None]).any():
        return False
    starts = np.linspace(0, max(usable.size - 2, 0), _MOST_PROBES // 2).astype(int)
    probes = np.unique(np.minimum([starts, starts + 1], usable.size - 1))
    columns = likelihood.columns(usable[probes])
    steps = np.diff(columns, axis=0)
    steps = steps / np.linalg.norm(steps, axis=0).clip(1e-300)
    shifted = np.abs(steps[1:].conj().T @ steps[:-1])
    if np.tril(np.maximum(shifted, shifted.T), -1).max() > 0.95:
        return True
    # A column that mostly stands still marks groups of rows, and not time.
    moving = ~_sorted(columns.real) & ((np.abs(steps) > 1e-12).mean(axis=0) > 0.8)
    memories = [abs(_lagged(column - column.mean(), lag)[-1]) for column in columns.T]
    return bool(np.median(moving * memories) * abs(size) > _HARMFUL)


def _sorted(columns: Array) -> Array:
    steps = np.diff(columns, axis=0)
    return np.asarray((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0))
