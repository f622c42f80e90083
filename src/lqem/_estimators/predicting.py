"""Predictions of a mean, and their score, for every regressor."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from lqem._core.arrays import Array, abs2
from lqem._core.likelihood import as_bad_input
from lqem._estimators.base import ModelEstimator
from lqem._estimators.outputs import for_each_output, side_by_side


class PredictsMeans(RegressorMixin, ModelEstimator):
    def predict_observed(
        self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None
    ) -> Array:
        """The mean of the y that would be recorded: clipped, quantised, or from a noisy X."""
        return self._mean(X, lengths, groups, offset, observed=True)

    @for_each_output(lambda scores: float(np.mean(scores)), takes_y=True)
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> float:
        """R² of `predict_observed`; for `Interval`, the mean log-likelihood of a row.

        Of several outputs, it is the mean.
        """
        assembly = self._fitted()
        data = self._read(assembly, X, y, sample_weight, None, groups, offset, reset=False)
        if assembly.accepts.bounds:
            groups = np.arange(data.weights.size) if groups is None else groups
            whole = self.log_likelihood(X, y, sample_weight, None, groups, data.offset)
            return whole / float(data.weights.sum())
        rows = self._rows(data.X, data.lengths, data.groups, data.offset)
        values = assembly.seeing._values(data)
        missed = data.weights @ abs2(values - assembly.predict(rows, observed=True))
        spread = data.weights @ abs2(values - np.average(values, weights=data.weights))
        return float(1 - missed / spread) if spread > 0 else float(missed == 0)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    @for_each_output(side_by_side)
    def _mean(self, X: Any, lengths: Any, groups: Any, offset: Any, observed: bool) -> Array:
        assembly, rows = self._new_rows(X, lengths, groups, offset, observed)
        with as_bad_input():
            return assembly.predict(rows, observed)
