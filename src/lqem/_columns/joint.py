"""The mean and covariance of the columns as entries of ψ, to be learned along with θ.

With no more complete rows than columns, the likelihood of a covariance has no upper bound: it
can turn singular around those few rows. A tenth of an imagined row from the starting law
prevents that.
"""

import numpy as np

from lqem._columns.law import DenseLaw
from lqem._core import linalg
from lqem._core.arrays import Array, Mask

ANCHOR = 0.1
"""The weight of that row."""


class JointLaw:
    """The vector is the mean, then the lower triangle of the covariance, in units of `start`."""

    def __init__(self, start: DenseLaw, constant: Mask) -> None:
        self._origin, self._unit = start.mean, np.sqrt(start.covariance.diagonal())
        self._lower = np.tril_indices(constant.size)
        self._twice = np.where(self._lower[0] == self._lower[1], 1.0, 2.0)
        self._units = np.outer(self._unit, self._unit)
        self.start = self.pack(start)
        fixed = np.append(constant, (constant[:, None] | constant)[self._lower])
        self.lower_bounds = np.where(fixed, self.start, -np.inf)
        self.upper_bounds = np.where(fixed, self.start, np.inf)

    def pack(self, law: DenseLaw) -> Array:
        mean = (law.mean - self._origin) / self._unit
        return np.append(mean, (law.covariance / self._units)[self._lower])

    def unpack(self, vector: Array) -> DenseLaw:
        mean, covariance = self._split(vector)
        return DenseLaw(self._origin + self._unit * mean, self._units * covariance)

    def anchored(self, vector: Array, update: DenseLaw, count: float) -> tuple[float, DenseLaw]:
        """The imagined row's log-likelihood at `vector`, and the M-step `update` with it added."""
        (mean, covariance), (_, first) = self._split(vector), self._split(self.start)
        factor = linalg.damped_cholesky(covariance)
        spread = linalg.solve(factor, first + np.outer(mean, mean)).trace() - mean.size
        volume = np.log(factor.diagonal() / linalg.damped_cholesky(first).diagonal()).sum()
        share, shift = ANCHOR / (count + ANCHOR), self._origin - update.mean
        covariance = (1 - share) * (update.covariance + share * np.outer(shift, shift))
        return -ANCHOR * (spread / 2 + volume), DenseLaw(
            update.mean + share * shift, covariance + share * self._units * first
        )

    def slope(self, vector: Array, update: Array, count: float) -> Array:
        """The gradient of the log-likelihood, from the M-step `update` of `count` rows."""
        (mean, covariance), (new_mean, new_covariance) = self._split(vector), self._split(update)
        precision = linalg.solve(linalg.damped_cholesky(covariance), np.eye(mean.size))
        shift = new_mean - mean
        by_covariance = (
            precision @ (new_covariance + np.outer(shift, shift) - covariance) @ precision
        )
        return count * np.append(precision @ shift, self._twice / 2 * by_covariance[self._lower])

    def solve(self, vector: Array, slope: Array, count: float) -> Array:
        """`slope` times the inverse of the complete-data information at `vector`."""
        covariance, p = self._split(vector)[1], self._unit.size
        by_mean, by_covariance = self._split(np.append(slope[:p], slope[p:] / self._twice))
        step = 2 * covariance @ by_covariance @ covariance
        return np.append(covariance @ by_mean, step[self._lower]) / count

    def _split(self, vector: Array) -> tuple[Array, Array]:
        p = self._unit.size
        matrix = np.empty((p, p))
        matrix[self._lower] = matrix[self._lower[::-1]] = vector[p:]
        return vector[:p], matrix
