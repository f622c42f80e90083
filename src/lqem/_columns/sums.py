"""Sums over the true rows, from those over the measured ones.

x given its measurement m is N(μ + K(m − μ), R), with K = I − ΛP and R = KΛ. Λ is the covariance
of the errors, and P the precision of m.
"""

import numpy as np

from lqem._columns.gaps import Inverted
from lqem._columns.law import DenseLaw
from lqem._columns.slabs import Asked, First, Second, Slab, Slabs
from lqem._core.answer import total
from lqem._core.arrays import Array


class RowSums:
    """Under one law. The rows are measured from the slabs' origin, and end with a 1."""

    def __init__(self, slabs: Slabs, law: DenseLaw, error: Array | None) -> None:
        self._slabs, p = slabs, law.mean.size
        self._measured = Inverted.of(law, error)
        self._to_true, self._rest = np.eye(p + 1), None
        trust = self._to_true[:p, :p]
        if error is not None:
            trust -= error @ self._measured.precision
            self._rest = np.zeros((p + 1, p + 1))
            self._rest[:p, :p] = trust @ error
        self._to_true[:p, p] = (np.eye(p) - trust) @ (law.mean - slabs.origin)

    def signal(self, coef: Array) -> tuple[Array, Array, float]:
        """The mean and variance of each row's xᵀθ, and the log-likelihood of what was seen."""
        parts = self._slabs.map(Slab.signal, self._measured, coef @ self._to_true[:-1], [])
        means, variances, logs = zip(*parts, strict=True)
        rest = 0.0 if self._rest is None else coef @ self._rest[:-1, :-1] @ coef
        return np.concatenate(means), np.maximum(np.concatenate(variances) + rest, 0), sum(logs)

    def sums(self, coef: Array, asked: Asked) -> list[Array]:
        """For u = Cθ at these coefficients."""
        if self._rest is None:
            return self._of_measured(coef, asked)
        # Every u has the same share Rθ of the errors' doubt. In a `Second`, that meets a `First`.
        rest, shared, weights = self._rest, self._rest[:, :-1] @ coef, self._slabs.weights
        partners = {
            i: First(each.mixed, each.square)
            for i, each in enumerate(asked)
            if isinstance(each, Second)
        }
        measured = self._of_measured(coef, [*asked, *partners.values()])
        found = [mapped(self._to_true, each) for each in measured]
        met = dict(zip(partners, found[len(asked) :], strict=True))
        for i, each in enumerate(asked):
            if isinstance(each, First):
                found[i] += total(weights, each.moved) * shared
            else:
                half = np.outer(met[i] + total(weights, each.square) / 2 * shared, shared)
                found[i] += half + half.T + total(weights, each.spread) * rest
        return found[: len(asked)]

    def law_of(self, moments: Array) -> DenseLaw:
        """With the mean and covariance that a sum of the rows' second `moments` has."""
        moments = moments / moments[-1, -1]
        mean = moments[-1, :-1]
        covariance = moments[:-1, :-1] - np.outer(mean, mean)
        return DenseLaw(self._slabs.origin + mean, (covariance + covariance.T) / 2)

    def _of_measured(self, coef: Array, asked: Asked) -> list[Array]:
        parts = self._slabs.map(Slab.sums, self._measured, coef @ self._to_true[:-1], asked)
        return [sum(each[1:], each[0]) for each in zip(*parts, strict=True)]


def mapped(matrix: Array, sums: Array) -> Array:
    """A `First` or `Second` sum, of rows that have been multiplied by `matrix`."""
    return matrix @ sums if sums.ndim == 1 else matrix @ sums @ matrix.T
