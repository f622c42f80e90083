"""Noisy cells with no gaps, under an exact normal response: their law has a closed form."""

from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np

from lqem._columns.estimate import Estimate
from lqem._columns.law import DenseLaw
from lqem._columns.profile import Profile
from lqem._columns.seen import Seen
from lqem._columns.slabs import First, Second
from lqem._columns.sums import RowSums
from lqem._core.arrays import Array, Index
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Point
from lqem._core.response import Response
from lqem._hidden.base import Extras
from lqem._hidden.summed_cells import SummedCells


class NoisyCells(SummedCells):
    """Each point has the law that is best for it, so that is no part of ψ."""

    @staticmethod
    def suits(response: Response, seen: Seen, estimate: Estimate) -> bool:
        is_plain = response.normal and response.exact_rows() is not None and seen.complete.all()
        varies = estimate.moments is not None and estimate.moments[1].all()
        return bool(is_plain and varies and estimate.unrestricted and seen.hides)

    def __init__(self, data: Data, response: Response, seen: Seen, estimate: Estimate) -> None:
        super().__init__(data, response, seen, estimate, learns_law=False)
        self._profile = self._profiled()

    def e_step(self, point: Point) -> Expectation:
        profile = self._profile
        whole = cache(lambda: profile.information(point.coef, point.intercept, point.noise_var))

        def information(cols: Index) -> Array:
            kept = np.append(cols, [-2, -1])
            return self.n_observations * whole()[kept[:, None], kept]

        return replace(super().e_step(point), information=information)

    def reweighted(self, weights: Array) -> Self:
        other = super().reweighted(weights)
        other._profile = other._profiled()
        return other

    def _law(self, point: Point) -> DenseLaw:
        return self._profile.law(point.coef, point.intercept, point.noise_var)

    def _rows(self, point: Point) -> RowSums:
        return self._under(self._law(point))

    def _of_law(self, point: Point, law: DenseLaw, of_seen: float) -> tuple[Extras, float]:
        return Extras(), of_seen - self._first_of_seen

    def _profiled(self) -> Profile:
        assert self._seen.error_covariance is not None
        level, n = np.average(self.y, weights=self.weights), self.n_observations
        rows, rest = RowSums(self._slabs, self._first_law, None), self.y - level
        squares, with_y = rows.sums(np.zeros(self.n_features), [Second(1.0), First(rest)])
        law, with_y = rows.law_of(squares), np.append(with_y[:-1], self.weights @ rest**2) / n
        covariance = np.block([[law.covariance, with_y[:-1, None]], [with_y]])
        sample = DenseLaw(np.append(law.mean, level), covariance)
        return Profile(sample, self._seen.error_covariance, self.centre)
