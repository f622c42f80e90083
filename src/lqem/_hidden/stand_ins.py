"""Least squares on a few rows that have the mean and covariance of a table on a cluster."""

from dataclasses import replace

from lqem._core.data import Data
from lqem._core.likelihood import Likelihood, Point
from lqem._core.response import Response
from lqem._hidden.rows import RowLikelihood


class StandInLikelihood(RowLikelihood):
    """It equals that of the whole table. `excerpt` is that of some of the real rows."""

    def __init__(self, data: Data, response: Response, excerpt: Likelihood) -> None:
        super().__init__(data, response)
        self._n_rows, self._excerpt = data.n_rows, excerpt
        # A column may be constant there, and the checks must judge sizes as the fit does.
        excerpt.column_scale, excerpt.response_scale = self.column_scale, self.response_scale

    @property
    def n_rows(self) -> int:
        return self._n_rows

    def capacity(self) -> float:
        return self._n_rows - self.fit_intercept

    def excerpt(self, point: Point) -> tuple[Likelihood, Point]:
        shift = (self._excerpt.centre - self.centre) @ point.coef
        return self._excerpt, replace(point, intercept=point.intercept + shift)
