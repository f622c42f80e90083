"""Many rows of an exact normal response say no more than their mean and covariance.

So they can be replaced by a few weighted rows with the same two moments. The likelihood stays the
same, to rounding, and the cost of an E-step no longer depends on how many there were.
"""

import copy
from abc import abstractmethod
from dataclasses import replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from lqem._core.arrays import Array, Mask
from lqem._core.likelihood import Expectation, Point
from lqem._core.moments import worth_condensing
from lqem._hidden.linear import LinearLikelihood


class Condensing(LinearLikelihood):
    """A likelihood that takes its E-steps on condensed rows, where that pays."""

    def e_step(self, point: Point) -> Expectation:
        if self._condensed is None:
            return self._on_rows(point)
        whole = cache(lambda: self._on_rows(point))
        return replace(
            self._condensed._on_rows(point),
            hidden=lambda: whole().hidden(),
            row_scores=lambda: whole().row_scores(),
        )

    @abstractmethod
    def _on_rows(self, point: Point) -> Expectation:
        """The E-step, row by row."""

    @abstractmethod
    def _plain_rows(self, exact: Mask) -> Mask | None:
        """Which of the rows with an `exact` y can be condensed; None if none will do."""

    @abstractmethod
    def _take(self, kept: Mask, rows: Array) -> None:
        """Become the likelihood of these centred `rows` of X, which begin with those `kept`."""

    @cached_property
    def _condensed(self) -> Self | None:
        exact, used = self.response.exact_rows(), self.weights > 0
        rows = None if exact is None else self._plain_rows(exact & used)
        if rows is None or not worth_condensing(rows, used, self.n_features):
            return None
        if (found := self.design.condensed(self.y, self.weights, rows)) is None:
            return None
        (X, y), offset, kept = found, np.broadcast_to(self.offset, rows.shape), used & ~rows
        other = copy.copy(self)
        other.response = self.response.condensed(kept, rows, y)
        other.weights = other.response.weights
        other.offset = np.append(offset[kept], 0 * y.real)
        other._forget()
        other._take(kept, X)
        return other

    def _forget(self) -> None:
        super()._forget()
        vars(self).pop("_condensed", None)
