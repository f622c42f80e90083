"""Least squares with rows to spare needs one E-step for a whole path.

Its surrogate is the likelihood itself. So each fit is a call of one kernel on the Gram matrix, and
any rows can score all fits at once.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, Index, nonzero
from lqem._core.likelihood import Likelihood, Point
from lqem._core.moments import MOST_CONDENSED
from lqem._em.loop import tolerance
from lqem._em.problem import Problem, State
from lqem._fast_path.working_set import Columns
from lqem._priors.lq import LqPenalty

_TOL = 1e-7
_FULLEST = 0.75  # of the terms that would fit the rows exactly


class Misfit:
    """Half the squared residuals of some rows, in units of the noise variance at a `centre`."""

    def __init__(self, likelihood: Likelihood, centre: Point, cols: Index) -> None:
        expectation = likelihood.e_step(centre)
        self.centre, self.half = centre, likelihood.n_observations / 2
        self.surrogate, self._cols = expectation.surrogate, cols
        self.block, self.slope = self.surrogate.block(cols), self.surrogate.slope(cols)
        self._lean, self._least = self.surrogate.lean(cols), likelihood.psi_lower[0]
        self._most, self._at_centre = likelihood.psi_upper[0], self.half + expectation.psi_slope[0]
        self._height = expectation.log_likelihood + self._at_centre

    def intercepts(self, coefs: Array) -> Array:
        """The best one for each row of `coefs`."""
        own = self.surrogate.intercept_step(self.centre.coef)
        return self.centre.intercept + own - self._steps(coefs) @ self._lean

    def at(self, coefs: Array, intercepts: Array) -> Array:
        steps, surrogate = self._steps(coefs), self.surrogate
        misfits = self._at_centre + np.vecdot(steps @ self.block / 2 - self.slope, steps)
        if curvature := surrogate.intercept_curvature:
            misses = curvature * (intercepts - self.intercepts(coefs)) ** 2
            misfits += (misses - surrogate.intercept_slope**2 / curvature) / 2
        return np.maximum(misfits, 1e-300)

    def log_noises(self, ratios: Array) -> Array:
        """The best ones, where the misfit is so many times what the centre's noise explains."""
        return np.clip(self.centre.psi[0] + np.log(ratios), self._least, self._most)

    def log_likelihoods(self, misfits: Array, log_noises: Array) -> Array:
        changes = log_noises - self.centre.psi[0]
        return self._height - self.half * changes - misfits * np.exp(-changes)

    def _steps(self, coefs: Array) -> Array:
        return (coefs - self.centre.coef)[..., self._cols]


class GramPath:
    """Around a `centre` that fits well, so that small misfits keep their digits."""

    def __init__(self, penalty: LqPenalty, misfit: Misfit, factor: Array, tol: float) -> None:
        self.misfit, self._cols, self._tol = misfit, nonzero(penalty.allowed), tol
        self._units = penalty.weights[self._cols] ** (1 / penalty.q)
        pull = misfit.slope + misfit.block @ misfit.centre.coef[self._cols]
        target = solve_triangular(factor, pull, lower=True)
        self._columns = Columns(factor.T / self._units, target, penalty.q, self._cols.size)
        self._columns.add(np.arange(self._cols.size))

    @staticmethod
    def suits(problem: Problem) -> bool:
        likelihood, penalty = problem.likelihood, problem.penalty
        is_plain = isinstance(penalty, LqPenalty) and penalty.sparse and not penalty.positive
        return (
            is_plain
            and not likelihood.hides
            and likelihood.psi_lower.size == likelihood.parts == 1
            and bool(penalty.penalised[penalty.allowed].all())
            and 0 < penalty.allowed.sum() <= min(MOST_CONDENSED, _FULLEST * likelihood.capacity())
        )

    @classmethod
    def of(cls, problem: Problem, likelihood: Likelihood, centre: State) -> Self | None:
        """For the rows of `likelihood`; None if their columns are dependent."""
        assert isinstance(problem.penalty, LqPenalty)
        misfit = Misfit(likelihood, centre.point, nonzero(problem.penalty.allowed))
        if (factor := linalg.cholesky(misfit.block)) is None:
            return None
        return cls(problem.penalty, misfit, factor, tolerance(centre, _TOL))

    def coefs(self, levels: Iterable[float]) -> Iterator[Array]:
        """The fit at each of the falling `levels`."""
        scaled, centre = np.empty(0), self.misfit.centre
        for level in levels:
            scaled = self._columns.fit(scaled, level / centre.noise_var, self._tol)[0]
            coef = np.zeros(centre.coef.size)
            coef[self._cols] = scaled / self._units
            yield coef


def held_out_deviances(
    paths: Sequence[GramPath], held_out: Sequence[Misfit], levels: Sequence[Array]
) -> Array:
    """At each level, with one noise variance for all held-out rows."""
    misfits = []
    for path, rows, own in zip(paths, held_out, levels, strict=True):
        coefs = np.array(list(path.coefs(own)))
        misfits.append(rows.at(coefs, path.misfit.intercepts(coefs)))
    log_noises = held_out[0].log_noises(np.sum(misfits, 0) / sum(rows.half for rows in held_out))
    logs = [
        rows.log_likelihoods(each, log_noises) for rows, each in zip(held_out, misfits, strict=True)
    ]
    return -2 * np.sum(logs, axis=0)
