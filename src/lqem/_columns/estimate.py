"""Estimate the law of the columns from X alone.

With rows to spare it is the unrestricted maximum-likelihood normal, which the fit then goes
on to learn jointly with θ. With fewer rows the correlations are shrunk, and with very many
columns they come from a few factors; either law is then held fixed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, eigvalsh
from sklearn.utils.extmath import randomized_svd

from lqem._columns.checks import check_columns, error_share
from lqem._columns.law import MOST_DENSE_COLUMNS, DenseLaw, FactorLaw, Law
from lqem._columns.seen import Seen
from lqem._columns.slabs import Second
from lqem._columns.sums import RowSums
from lqem._core import linalg
from lqem._core.arrays import Array
from lqem._core.likelihood import ImpossiblePoint

_ROWS_PER_COLUMN = 3  # seen in both columns of a typical pair, for an unrestricted law
_LEAST_EIGENVALUE = 1e-6  # of the correlations, for the same
_LEAST_SHRINKAGE = 1e-3
_LEAST_TRUE_SHARE = 0.05  # of a variance, that a shrunk or factor law leaves to the true column
_MOST_FACTORS = 20
_RESAMPLES, _RESAMPLE_ROUNDS = 24, 8
_SHRUNK_ROUNDS, _PLAIN_ROUNDS, _MOST_ROUNDS = 15, 30, 500
_LONGEST_LEAP = 1e4  # in rounds
_SWEEPS = 2  # over the censored cells, for each round of EM


@dataclass(frozen=True)
class Estimate:
    law: Law
    unrestricted: bool = False
    moments: tuple[Array, Array] | None = None
    """The mean and standard deviation of the cells seen in each column; zero for a constant."""
    error_share: float = 0.0
    """The mean share of the columns' variances that is error."""
    pairs: Array | None = None
    """The weight of the rows in which each two columns are seen, if the others are just missing."""


def estimate_law(seen: Seen, weights: Array) -> Estimate:
    is_dense = seen.values.shape[1] <= MOST_DENSE_COLUMNS
    if is_dense:
        seen, weights = seen.condensed(weights)
    check_columns(seen, weights)
    centre, scale = moments = seen.moments(weights)
    share, unit = error_share(seen, weights, centre, scale), np.where(scale > 0, scale, 1.0)
    standard = seen.standardised(centre, scale)
    if not is_dense and seen.has_separate_errors:
        loadings, unique = _factors(standard, weights)
        factors = FactorLaw(centre, unit[:, None] * loadings, unit**2 * unique)
        return Estimate(factors, False, moments, share)
    error, pairs = standard.error_covariance, standard.pairs(weights)
    law, unrestricted = _dense(replace(standard, error=None), error, weights, pairs, scale == 0)
    law = DenseLaw(centre + unit * law.mean, law.covariance * np.outer(unit, unit))
    return Estimate(law, unrestricted, moments, share, None if seen.sides.any() else pairs)


def resampled_laws(
    seen: Seen, weights: Array, law: DenseLaw, constant: Array
) -> Iterator[DenseLaw]:
    """The laws that other samples of X would have given, by the Bayesian bootstrap."""
    error = 0.0 if seen.error is None else seen.error_covariance
    rng, seen = np.random.default_rng(0), replace(seen, error=None)
    start = DenseLaw(law.mean, law.covariance + error)
    seen.given(start)
    for _ in range(_RESAMPLES):
        other = _by_em(seen, rng.gamma(weights), constant, 0.0, _RESAMPLE_ROUNDS, start)[0]
        yield DenseLaw(other.mean, other.covariance - error)


def _dense(
    seen: Seen, error: Array | None, weights: Array, pairs: Array, constant: Array
) -> tuple[DenseLaw, bool]:
    p, pairs, pace = constant.size, np.maximum(pairs, 1.0), 1.0
    if pairs.sum() >= _ROWS_PER_COLUMN * p * pairs.size:
        try:
            law, settled = _by_em(seen, weights, constant, 0.0, _MOST_ROUNDS)
        except ImpossiblePoint:
            pass
        else:
            true = law.covariance if error is None else law.covariance - 1.02 * error
            # EM that does not settle is on its way to a singular law.
            if (settled or seen.sides.any()) and (eigvalsh(true) > _LEAST_EIGENVALUE).all():
                return DenseLaw(law.mean, law.covariance - (0 if error is None else error)), True
        # A column that is seldom seen moves slowly, and the shrinkage of many rounds would add up.
        rarest = pairs.diagonal().min() / pairs.diagonal().mean()
        if rarest < 0.5 and not seen.sides.any():
            pace = max(rarest / (1 - rarest), 1e-3)
    # The shrinkage is the share of the correlations' squares that sampling noise explains.
    zero, off, slabs = np.zeros(p), ~np.eye(p, dtype=bool), seen.slabs(weights, np.zeros(p))
    independent = DenseLaw(zero, np.eye(p))
    seen.match_tails(independent)
    squares = RowSums(slabs, independent, None).sums(zero, [Second(1.0)])[0]
    correlations = squares[:-1, :-1] / pairs
    shrinkage = (1 / pairs[off]).sum() / max((correlations[off] ** 2).sum(), 1e-300)
    shrinkage = float(np.clip(shrinkage, _LEAST_SHRINKAGE, 1))
    rounds = min(int(_SHRUNK_ROUNDS / pace), _MOST_ROUNDS)
    law = _by_em(seen, weights, constant, pace * shrinkage, rounds)[0]
    if error is None:
        return law, False
    shares, basis = eigh(error, law.covariance)
    back = law.covariance @ basis
    return DenseLaw(law.mean, (back * np.maximum(1 - shares, _LEAST_TRUE_SHARE)) @ back.T), False


def _filled(seen: Seen) -> Array:
    """Standardised rows, with each gap at its mean if the columns were independent."""
    if not seen.sides.any():
        return np.where(seen.missing, 0.0, seen.values)
    p = seen.values.shape[1]
    return (
        replace(seen, error=None).given(FactorLaw(np.zeros(p), np.zeros((p, 0)), np.ones(p))).mean
    )


def _by_em(
    seen: Seen,
    weights: Array,
    constant: Array,
    shrinkage: float,
    rounds: int,
    start: DenseLaw | None = None,
) -> tuple[DenseLaw, bool]:
    zero = np.zeros(constant.size)
    law, change = start or DenseLaw(zero, np.eye(zero.size)), np.inf
    slabs = seen.slabs(weights, law.mean)
    trail: list[DenseLaw] = []
    for done in range(rounds):
        if done >= _PLAIN_ROUNDS and not seen.sides.any():
            trail = [*trail, law]
            if len(trail) == 3:
                law, trail = _extrapolated(*trail), []
        seen.match_tails(law, _SWEEPS)
        rows = RowSums(slabs, law, None)
        found = rows.law_of(rows.sums(zero, [Second(1.0, spread=1.0)])[0])
        mean, covariance = found.mean, (1 - shrinkage) * found.covariance
        np.fill_diagonal(covariance, np.where(constant, 1.0, found.covariance.diagonal()))
        change, before = np.abs(covariance - law.covariance).max(initial=0), change
        law = DenseLaw(mean, covariance)
        if change < 1e-7 and start is None:
            break
        # An unrestricted law goes on to be learned with θ, so it need only be sure to settle.
        is_brisk = done < _PLAIN_ROUNDS and change < min(1e-4, before / 2)
        if is_brisk and not (shrinkage or seen.sides.any()):
            return law, True
    return law, change < 1e-6


def _extrapolated(*laws: DenseLaw) -> DenseLaw:
    """Where three successive laws are heading, by squared extrapolation (SQUAREM).

    The step is cut until it takes no more than half of the variance in any direction.
    """
    first, second, third = (np.vstack([law.mean, law.covariance]) for law in laws)
    step, bend = second - first, third - 2 * second + first
    length = min(float(np.linalg.norm(step) / (np.linalg.norm(bend) or np.inf)), _LONGEST_LEAP)
    while length > 1:
        ahead = first + 2 * length * step + length**2 * bend
        if linalg.cholesky(ahead[1:] - third[1:] / 2) is not None:
            return DenseLaw(ahead[0], ahead[1:])
        length /= 2
    return laws[-1]


def _factors(seen: Seen, weights: Array) -> tuple[Array, Array]:
    """Principal components that stand out from noise, refitted as the gaps are filled."""
    n, p = weights.sum(), seen.values.shape[1]
    true = 1.0 if seen.error is None else 1 - seen.error
    rows, root = _filled(seen), np.sqrt(weights / n)[:, None]
    noise_edge = 1.1 * (1 + np.sqrt(p / n)) ** 2
    for _ in range(4):
        rank = max(min(_MOST_FACTORS, len(rows) // 4), 1)
        _, singular, directions = randomized_svd(root * rows, rank, random_state=0)
        keep = singular**2 > noise_edge
        loadings = directions[keep].T * np.sqrt(singular[keep] ** 2 - 1 - p / n)
        common = np.maximum((loadings**2).sum(axis=1), 1e-300)
        loadings *= np.sqrt(np.minimum((1 - _LEAST_TRUE_SHARE) * true / common, 1))[:, None]
        unique = true - (loadings**2).sum(axis=1)
        if not (seen.missing.any() and keep.any()):
            break
        rows = seen.given(FactorLaw(np.zeros(p), loadings, unique)).mean
    return loadings, unique
