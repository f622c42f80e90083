"""`SparseClassifier`: the same fit, for a y that holds classes."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin

from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data
from lqem._core.likelihood import as_bad_input
from lqem._core.parts import Model
from lqem._estimators.sparse import SparseEstimator
from lqem._models import roles
from lqem._models.assembly import Assembly
from lqem._responses.classes import Classes
from lqem._responses.logistic import Logistic
from lqem._responses.ordinal import Ordinal


class SparseClassifier(ClassifierMixin, SparseEstimator):
    """Sparse classification when the data hide something.

    The parameters and attributes are those of `SparseRegressor`. The response in `model` is
    `Logistic`, unless it is `Probit`, or `Ordinal` for more than two classes.

    Attributes
    ----------
    classes_ : the classes, sorted as scikit-learn expects, which is the order of `predict_proba`.
        `model_.classes_` has them in the model's order, which the signs of `coef_` refer to.
    """

    _default_model = Logistic

    @property
    def classes_(self) -> Array:
        return self.model_.classes_[self._sorting]

    def predict_proba(
        self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None
    ) -> Array:
        """The probability of each class, averaged over what X hides. X is seen as in `fit`."""
        assembly, rows = self._new_rows(X, lengths, groups, offset, observed=True)
        assert isinstance(assembly.seeing, Classes)
        with as_bad_input():
            return assembly.expect(assembly.seeing._chances, rows, observed=True)[:, self._sorting]

    def predict(self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None) -> Array:
        """The most probable class."""
        places = self.predict_proba(X, lengths, groups, offset).argmax(axis=1)
        return self.classes_[places]

    def decision_function(
        self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None
    ) -> Array:
        """For two classes, the mean linear predictor, signed to be positive for the second.

        For more, the logarithm of each class's probability.
        """
        assembly, rows = self._new_rows(X, lengths, groups, offset, observed=True)
        if len(self.classes_) > 2:
            return np.log(self.predict_proba(X, lengths, groups, offset).clip(1e-300))
        threshold = np.ravel(getattr(assembly.seeing, "thresholds", 0.0))[0]
        above = assembly.expect(lambda mean, _: mean - threshold, rows, observed=True, linear=True)
        return above if self._sorting[1] else -above

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> float:
        """The share of rows whose class is predicted."""
        data = self._read(self._fitted(), X, y, sample_weight, None, groups, offset, reset=False)
        assert data.classes is not None
        seen = data.classes.values[data.y.astype(np.intp)].astype(object)
        right = self.predict(X, groups=groups, offset=offset).astype(object) == seen
        return float(np.average(right, weights=data.weights))

    @property
    def _sorting(self) -> list[int]:
        classes = self.model_.classes_.tolist()
        return sorted(range(len(classes)), key=lambda j: (isinstance(classes[j], str), classes[j]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        parts = self.model._summands() if isinstance(self.model, Model) else []
        tags.classifier_tags.multi_class = bool(roles.of_kind(parts, Ordinal))
        return tags

    def _new_model(self) -> Model:
        model = super()._new_model()
        others = roles.of_kind(model._summands(), (*roles.RESPONSES, *roles.MODIFIERS))
        if not others:
            return Logistic() + model
        if not roles.of_kind(others, Classes):
            raise ValueError(
                f"SparseClassifier takes Logistic, Probit or Ordinal, got {others[0]!r}. For any "
                "other response use SparseRegressor."
            )
        return model

    def _accepts(self, assembly: Assembly) -> Accepts:
        return replace(assembly.accepts, no_columns=False)

    def _read(self, *arguments: Any, **keywords: Any) -> Data:
        data = super()._read(*arguments, **keywords)
        assert data.classes is not None
        values = data.classes.values
        if values.size > 2 and values.dtype.kind == "f" and (values % 1).any():
            raise ValueError("Unknown label type: y is continuous. Use SparseRegressor.")
        return data
