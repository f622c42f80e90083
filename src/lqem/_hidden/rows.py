"""Nothing is hidden in X, so the response is asked at the signal itself."""

from functools import partial
from typing import Any

import numpy as np

from lqem._core.answer import Answer
from lqem._core.arrays import Array, Index, Mask
from lqem._core.data import Data
from lqem._core.design import DenseDesign
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.moments import MOST_CONDENSED
from lqem._core.response import Response
from lqem._core.surrogate import RowSurrogate
from lqem._hidden.base import Hiding, Signal
from lqem._hidden.condensed import Condensing


class Nothing(Hiding):
    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        return RowLikelihood(data, response)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        return Signal(np.asarray(X @ coef), lambda coefs: np.asarray(X @ coefs))


class RowLikelihood(Condensing):
    against_correlation = "Add ARNoise() to the model, or add past values of both X and y as terms."

    def __init__(self, data: Data, response: Response) -> None:
        super().__init__(data, response)
        self.hides = not response.normal

    def _on_rows(self, point: Point) -> Expectation:
        ask = partial(self.response.at, self.design.dot(point.coef), point.intercept + self.offset)
        answer = ask(point.psi)
        surrogate = self.surrogate(point, answer)

        def information(cols: Index) -> Array:
            return self._information(
                cols, answer, surrogate, *self.psi_curvatures(answer, ask, point.psi)
            )

        return self.expectation(
            point, answer, surrogate, information=information if answer.has_information else None
        )

    def _plain_rows(self, exact: Mask) -> Mask | None:
        return exact if self.n_features <= MOST_CONDENSED else None

    def _take(self, kept: Mask, rows: Array) -> None:
        self.design = DenseDesign(rows)

    def _information(
        self, cols: Index, answer: Answer, surrogate: RowSurrogate, mixed: Array, own: Array
    ) -> Array:
        k = cols.size
        matrix = np.empty((k + 1 + len(own),) * 2)
        if self.hides:
            curvature = self.weights * answer.curvature
            matrix[:k, :k] = self.design.gram(curvature, cols, cols)
            matrix[k, :k], matrix[k, k] = self.design.tdot(curvature, cols), curvature.sum()
        else:  # the surrogate is exact, and its blocks are kept
            lean, whole = surrogate.lean(cols), surrogate.intercept_curvature
            matrix[:k, :k] = surrogate.block(cols) + np.outer(whole * lean, lean)
            matrix[k, :k], matrix[k, k] = whole * lean, whole
        for i, row in enumerate(mixed, start=k + 1):
            matrix[i, :k] = self.design.tdot(row, cols) if row.any() else 0
            matrix[i, k] = row.sum()
        if answer.shared is not None and answer.shared.scatter is not None:
            scatter, every = answer.shared.scatter(), np.arange(k)
            sums, of_ones = self.design.combined(scatter, cols), scatter.sum(axis=1)
            matrix[:k, :k] -= sums.gram(np.ones(of_ones.size), every, every)
            matrix[k, : k + 1] -= np.append(sums.tdot(of_ones), of_ones @ of_ones)
        matrix[k + 1 :, k + 1 :] = own
        matrix[:k, k:], matrix[k, k + 1 :] = matrix[k:, :k].T, matrix[k + 1 :, k]
        return matrix
