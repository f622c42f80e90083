"""The step from the point at which a quadratic was made to the mean of its posterior."""

from dataclasses import dataclass

import numpy as np

from lqem._averaging.quadratic import Quadratic
from lqem._averaging.terms import Terms
from lqem._core.arrays import Array, as_real
from lqem._core.likelihood import Point
from lqem._em.problem import Problem, State

_SHARES = (1.0, *(1 - 0.5 ** np.arange(12, 0, -1)), *0.5 ** np.arange(2, 12))
_SLACK = 2.0  # of log-likelihood


@dataclass(frozen=True)
class Step:
    """`mean` and `draws` hold the real coefficients of `terms.cols`, the draws in rows."""

    terms: Terms
    quadratic: Quadratic
    start: State
    mean: Array
    draws: Array

    @property
    def whole(self) -> Array:
        return self.mean - as_real(self.start.point.coef[self.terms.cols])

    def length(self) -> float:
        """As a share of the posterior's spread."""
        root, some = self.quadratic.root, self.draws[:: -(-len(self.draws) // 100)]
        freedom = (((some - self.mean) @ root.T) ** 2).sum(axis=1).mean()
        return float(np.linalg.norm(root @ self.whole) / np.sqrt(freedom + 1))

    def trusted_share(self, problem: Problem) -> float:
        """The largest share over which the likelihood is not far below the quadratic."""
        move = self.quadratic.root @ self.whole
        for share in _SHARES:
            cost = share**2 * (move @ move) / 2
            gain = share * self.quadratic.residual @ move - cost
            promised = self.start.expectation.log_likelihood + gain
            there = problem.try_point(self.point(share))
            if there and there.expectation.log_likelihood > promised - cost / 2 - _SLACK:
                return share
        return 0.0

    def point(self, share: float) -> Point:
        point, move = self.start.point, share * self.whole[None]
        coef = point.coef[self.terms.cols] + self.as_numbers(move)
        intercept = point.intercept + self.intercept_shifts(move).item()
        return Point(self.terms.placed(coef)[0], intercept, point.psi)

    def coefs(self, share: float) -> Array:
        """The draws, around `point(share)`, for all the columns of X."""
        return self.terms.placed(self.as_numbers(self.draws - (1 - share) * self.whole))

    def intercept_shifts(self, moves: Array) -> Array:
        """How the best intercept follows each row of `moves`."""
        return -self.as_numbers(moves @ self.quadratic.lean.T)[:, 0]

    def as_numbers(self, values: Array) -> Array:
        """Real and imaginary parts, joined again if the coefficients are complex."""
        return np.ascontiguousarray(values).view(self.start.point.coef.dtype)
