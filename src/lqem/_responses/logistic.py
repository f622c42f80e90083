"""Yes or no, by the log-odds."""

from typing import Any

import numpy as np
from scipy.special import expit, logit

from lqem._core.answer import Answer
from lqem._core.arrays import Array, Index
from lqem._core.data import Data
from lqem._core.records import Residuals
from lqem._core.response import ALL, Edges, Response, Rows
from lqem._responses import classes


class Logistic(classes.YesOrNo):
    """y has two values, and the log-odds of "yes" are b + xᵀθ.

    "Yes" is the larger value, or the later category. `predict` is its probability.

    Attributes
    ----------
    classes_ : "no" and "yes".
    """

    def _response(self, data: Data) -> Response:
        return _Logistic(data, *self._read(data))

    def _chances(self, predictor: Array, variance: Any) -> Array:
        return classes.logistic_chances(predictor, variance, np.zeros(1))


class _Logistic(classes.Classified, Response):
    def __init__(self, data: Data, codes: Index, labels: Array) -> None:
        super().__init__(data)
        self._codes, self._labels, self._signs = codes, labels, 2.0 * codes - 1
        self.y = 2 * self._signs  # the working response at even odds

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        signs = self._signs[rows]
        margin = signs * (signal + intercept)
        size = np.maximum(np.abs(margin), 1e-300)
        odds = np.exp(-size)
        likelier = 1 / (1 + odds)
        return Answer(
            np.minimum(margin, 0) - np.log1p(odds),
            signs * np.where(margin > 0, odds * likelier, likelier),
            classes.logistic_stiffness(margin),
            (0.0,),
            odds * likelier * likelier,
        )

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        share = (self.weights @ self._codes + 0.5) / (self.weights.sum() + 1)
        return fit_intercept * (logit(share) - np.average(rest, weights=self.weights)), np.zeros(1)

    def residuals(self, signal: Array, intercept: Any, psi: Array) -> Residuals:
        no, yes = expit(-signal - intercept), self._codes == 1
        return classes.quantile_residuals(signal + intercept, no * yes, np.where(yes, 1, no))

    def edges(self) -> Edges:
        return Edges(np.arange(self.y.size), self._signs)
