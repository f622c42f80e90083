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
    """Under one law. The rows are measured from `centre`, and have a last entry that is 1."""

    def __init__(self, slabs: Slabs, law: DenseLaw, error: Array | None, centre: Array) -> None:
        self._slabs, p = slabs, centre.size
        self._measured = Inverted.of(law)  # it must be a law even where errors are added
        self._to_true, self._rest = np.eye(p + 1), None
        trust = self._to_true[:p, :p]
        if error is not None:
            self._measured = Inverted.of(DenseLaw(law.mean, law.covariance + error))
            trust -= error @ self._measured.precision
            self._rest = np.zeros((p + 1, p + 1))
            self._rest[:p, :p] = trust @ error
        self._to_true[:p, p] = law.mean - centre - trust @ (law.mean - slabs.origin)

    def signal(self, coef: Array) -> tuple[Array, Array, float]:
        """The mean and variance of each row's xᵀθ, and the log-likelihood of what was seen."""
        parts = self._slabs.map(Slab.signal, self._measured, coef @ self._to_true[:-1], [])
        means, variances, logs = zip(*parts, strict=True)
        rest = 0.0 if self._rest is None else coef @ self._rest[:-1, :-1] @ coef
        return np.concatenate(means), np.maximum(np.concatenate(variances) + rest, 0), sum(logs)

    def sums(self, coef: Array, asked: Asked) -> list[Array]:
        """For u = Cθ at these coefficients."""
        to_true, rest, weights = self._to_true, self._rest, self._slabs.weights
        seconds = [each for each in asked if isinstance(each, Second) and rest is not None]
        parts = self._slabs.map(
            Slab.sums,
            self._measured,
            coef @ to_true[:-1],
            [*asked, *(First(each.mixed, each.square) for each in seconds)],
        )
        found = [to_true @ sum(each[1:], each[0]) for each in zip(*parts, strict=True)]
        found = [each if each.ndim == 1 else each @ to_true.T for each in found]
        if rest is None:
            return found
        # Every u has the same share Rθ of the errors' doubt.
        shared, partners = rest[:, :-1] @ coef, iter(found[len(asked) :])
        for each, result in zip(asked, found, strict=False):
            if isinstance(each, First):
                result += total(weights, each.moved) * shared
            else:
                half = np.outer(next(partners) + total(weights, each.square) / 2 * shared, shared)
                result += half + half.T + total(weights, each.spread) * rest
        return found[: len(asked)]


def law_of(moments: Array, centre: Array) -> DenseLaw:
    """With the mean and covariance that a sum of the rows' second `moments` has."""
    moments = moments / moments[-1, -1]
    mean = moments[-1, :-1]
    covariance = moments[:-1, :-1] - np.outer(mean, mean)
    return DenseLaw(centre + mean, (covariance + covariance.T) / 2)
