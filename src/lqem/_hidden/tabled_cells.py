"""The E-step for hidden cells under a law that is held, from tables of the size of X.

No matrix of all pairs of columns is needed, so it suits a wide X.
"""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from lqem._columns.estimate import resampled_laws
from lqem._columns.law import Conditional, DenseLaw, Law
from lqem._columns.slabs import Asked, First, Second
from lqem._core.arrays import Array, Index, Mask, nonzero, weighted_square
from lqem._core.design import DenseDesign
from lqem._core.gram import Addition
from lqem._core.likelihood import Expectation, ImpossiblePoint, Point
from lqem._core.records import Hidden
from lqem._hidden.cells import CellLikelihood, curvature_of, posterior_cells

_FEW_SWEEPS = 6


@dataclass(frozen=True)
class _Covariances(Addition):
    """Σ w_i (C_i − h_i u_i u_iᵀ): what the true rows add to the Gram matrix of their means."""

    before: Conditional
    u: Array
    curvature: Array
    weights: Array

    def squares(self) -> Array:
        return (
            self.before.total_variances(self.weights) - (self.weights * self.curvature) @ self.u**2
        )

    def entries(self, rows: Index | None, cols: Index) -> Array:
        total, u = self.before.total(self.weights, rows, cols), self.u
        rows = np.arange(u.shape[1]) if rows is None else rows
        left, right = nonzero(self._moved[rows]), nonzero(self._moved[cols])
        weights = self.weights * self.curvature
        some = u.take(cols[right], axis=1)
        if np.array_equal(rows, cols):
            total[np.ix_(left, right)] -= weighted_square(some, weights)
        else:
            total[np.ix_(left, right)] -= u[:, rows[left]].T @ (some * weights[:, None])
        return total

    @cached_property
    def _moved(self) -> Mask:
        return np.asarray(self.u.any(axis=0))

    def product(self, step: Array) -> Array:
        taken = (self.weights * self.curvature * (self.u @ step)) @ self.u
        return self.weights @ self.before.times(step) - taken


class TabledCells(CellLikelihood):
    def _on_rows(self, point: Point) -> Expectation:
        before = self._before
        centred, u = before.mean - self.centre, before.times(point.coef)
        variance = np.maximum(u @ point.coef, 0)
        answer, ask = self._ask(point, centred @ point.coef, variance)
        curvature = curvature_of(answer)
        mean = DenseDesign(centred + u * answer.slope[:, None])
        surrogate = self.surrogate(point, answer, mean, partial(_Covariances, before, u, curvature))
        surrogate.drag = (self.weights * curvature) @ u

        def information(cols: Index) -> Array:
            sums = partial(self._sums, before, centred[:, cols], u[:, cols], cols)
            return self._information(point, variance, answer, ask, sums)

        def hidden() -> Hidden:
            cells = posterior_cells(self._seen, before, point.coef, answer.slope, curvature)
            return Hidden("X", cells[0], cells[1]).before(answer.hidden())

        return self.expectation(
            point,
            answer,
            surrogate,
            hidden=hidden,
            information=information if answer.has_information else None,
        )

    def alternatives(self) -> Iterator[Self]:
        law = self._estimate.law
        if not (
            self._estimate.unrestricted and self._seen.sides.any() and isinstance(law, DenseLaw)
        ):
            return
        seen = replace(self._seen)
        for each in resampled_laws(seen, self.weights, law, self.column_scale == 0):
            other = copy.copy(self)
            with suppress(ImpossiblePoint):  # the errors of measurement can leave it no room
                other._before = seen.given(each, _FEW_SWEEPS)
                yield other

    @cached_property
    def _before(self) -> Conditional:
        return self._seen.given(self._estimate.law)

    def _law(self, point: Point) -> Law:
        return self._estimate.law

    def _signal_law(self, point: Point) -> tuple[Array, Array]:
        before, coef = self._before, point.coef
        return (before.mean - self.centre) @ coef, before.times(coef) @ coef

    def _take(self, kept: Mask, rows: Array) -> None:
        super()._take(kept, rows)
        vars(self).pop("_before", None)

    def _sums(
        self, before: Conditional, mean: Array, u: Array, cols: Index, asked: Asked
    ) -> list[Array]:
        mean, u = np.c_[mean, np.ones(len(u))], np.c_[u, np.zeros(len(u))]
        weights, moved = self.weights, nonzero(u.any(axis=0))
        some = u[:, moved]  # those with a hidden cell, or tied to one

        def second(each: Second) -> Array:
            half = np.zeros((cols.size + 1,) * 2)
            half[moved] = (some.T * (weights * each.mixed)) @ mean
            half[np.ix_(moved, moved)] += (some.T * (weights * each.square / 2)) @ some
            half[:-1, :-1] += before.total(weights * each.spread / 2, cols, cols)
            return weighted_square(mean, weights * each.plain) + half + half.T

        return [
            (weights * each.plain) @ mean + (weights * each.moved) @ u
            if isinstance(each, First)
            else second(each)
            for each in asked
        ]
