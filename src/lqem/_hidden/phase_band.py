"""Near the fit, each sample is a normal reading of an oscillator's phase.

That gives the curvature of the likelihood, and the doubt about the phase when the size of its steps
is in doubt too.

On a short record, the common phase of θ and the frequency offset take up most of a random walk,
so the best step_var is often zero, and the smoother's band has no width. So both are integrated
out, and step_var is averaged over.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from lqem._core.arrays import Array, Index, abs2
from lqem._smoothers.banded import BandedNormal, Filter

_POINTS = 15
_WIDEST = 0.5  # of step_var; beyond it a reading says nothing of the next


class PhaseDoubt(NamedTuple):
    sd: Array
    """Of the phase with the offset's share, about the fitted one."""
    common: float
    """The variance of the common phase of θ, beyond what the fitted step_var gives it."""


def linearised_information(
    changes: Array, by_phase: Array, weights: Array, k: Index, step_var: float
) -> Array:
    """Of parameters that move y by the rows of `changes`, when the phase moves it `by_phase`."""
    law = BandedNormal(_steps(k).squared / step_var, weights * abs2(by_phase))
    shared = (changes * (weights * by_phase.conj())).real
    return np.asarray(((changes.conj() * weights) @ changes.T).real - shared @ law.solve(shared).T)


def _steps(k: Index) -> Filter:
    return Filter(np.array([[1.0, 0], [1, -1]]), np.minimum(k, 1))


def phase_doubt(
    fitted: Array, slopes: Array, precisions: Array, k: Index, step_var: float, learns_offset: bool
) -> PhaseDoubt:
    """From the `fitted` walk, and the slope and curvature of each sample's likelihood in it."""
    walk, pulls = _steps(k), slopes + precisions * fitted
    trends = np.array([np.ones(k.size), k / max(k.max(), 1)])[: 1 + learns_offset]
    shown = trends * np.arange(len(trends))[:, None]  # the common phase belongs to θ

    def given(variance: float) -> tuple[float, Array, Array]:
        """The log posterior of its logarithm, and the mean squared errors of phase and θ."""
        law = BandedNormal(walk.squared / variance, precisions)
        alone, follows = law.solve(pulls), law.solve(trends * precisions)
        left = trends - follows
        covariance = np.linalg.pinv((left * precisions) @ trends.T, hermitian=True)
        fixed, moves = covariance @ (left @ pulls), shown - follows
        squares = law.covariance[:, 0] + np.einsum("ik,ij,jk->k", moves, covariance, moves)
        volume = np.linalg.slogdet(covariance)[1] - law.log_determinant - k.size * np.log(variance)
        log = (pulls @ alone + fixed @ (left @ pulls) + volume + np.log(variance)) / 2
        return (
            log,
            squares + (alone + fixed @ moves - fitted) ** 2,
            covariance[0, 0] + fixed[0] ** 2,
        )

    # The prior is flat in the size of a step. The grid spans what the record can resolve.
    unseen = 1 / (precisions.sum() * (k.max() + 1))
    span = np.exp(3 * min((step_var / unseen) ** -0.25 * 4, 1.5))
    grid = np.geomspace(max(step_var / span, unseen), max(step_var, 30 * unseen) * span, _POINTS)
    logs, squares, commons = zip(*map(given, grid.clip(max=max(_WIDEST, step_var))), strict=True)
    shares = softmax(logs)
    more = shares @ np.array(commons) - given(max(step_var, 1e-3 * unseen))[2]
    return PhaseDoubt(np.sqrt(shares @ np.array(squares)), max(float(more), 0.0))
