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

    def __init__(self, start: DenseLaw, constant: Mask, error: Array | None) -> None:
        self._origin, self._unit = start.mean, np.sqrt(start.covariance.diagonal())
        p, (rows, cols) = constant.size, np.tril_indices(constant.size)
        self._lower, self._places = rows * p + cols, np.empty((p, p), np.intp)
        self._places[rows, cols] = self._places[cols, rows] = p + np.arange(rows.size)
        self._copies = self._join(np.ones(p), 2 - np.eye(p))
        self._units = np.outer(self._unit, self._unit)
        self._error = 0.0 if error is None else error / self._units
        self.start = self.pack(start)
        fixed = self._join(constant, constant[:, None] | constant)
        self.lower_bounds = np.where(fixed, self.start, -np.inf)
        self.upper_bounds = np.where(fixed, self.start, np.inf)

    def pack(self, law: DenseLaw) -> Array:
        return self._join((law.mean - self._origin) / self._unit, law.covariance / self._units)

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
        precision, shift = linalg.inverse(linalg.damped_cholesky(covariance)), new_mean - mean
        excess = new_covariance + np.outer(shift, shift) - covariance
        return (
            count * self._copies * self._join(precision @ shift, precision @ excess @ precision / 2)
        )

    def solve(self, vector: Array, slope: Array, count: float) -> Array:
        """`slope` times the inverse of the information that measured rows without gaps have."""
        covariance = self._split(vector)[1] + self._error
        by_mean, by_covariance = self._split(slope / self._copies)
        return self._join(covariance @ by_mean, 2 * covariance @ by_covariance @ covariance) / count

    def _join(self, mean: Array, covariance: Array) -> Array:
        return np.concatenate([mean, covariance.take(self._lower)])

    def _split(self, vector: Array) -> tuple[Array, Array]:
        return vector[: self._unit.size], vector.take(self._places)
