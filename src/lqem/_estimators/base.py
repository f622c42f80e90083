"""What every estimator with a model shares: reading data for it, and keeping what it learns."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone, is_regressor
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from lqem._core import checks
from lqem._core.arrays import Index
from lqem._core.data import Accepts, Data, Labels
from lqem._core.frames import column_labels, group_labels, has_time_index
from lqem._core.likelihood import Likelihood, Point, as_bad_input
from lqem._core.memory import reuse_freed_memory
from lqem._core.parts import Model
from lqem._core.records import Residuals
from lqem._core.row_order import line_up
from lqem._core.threads import threads_for
from lqem._em.problem import State
from lqem._estimators.by_name import order_settings
from lqem._estimators.outputs import columns_of, for_each_output, warn_of_bounds
from lqem._estimators.stand_ins import read_stand_ins
from lqem._estimators.summarise import Remarks
from lqem._estimators.validation import read_data, read_offset, read_X
from lqem._inference.review import Review
from lqem._models.assembly import Assembly, NewRows
from lqem._priors.lq import Lq
from lqem._responses.gaussian import Gaussian


@dataclass(frozen=True)
class Bound:
    """One output, ready to be fitted."""

    estimator: Any
    model: Model
    data: Data
    likelihood: Likelihood
    terms: Any
    """The labels of the likelihood's terms, if they are the columns of X."""
    in_time: bool

    @property
    def names(self) -> list[str]:
        return self.estimator._term_names(self.likelihood.n_features)


class ModelEstimator(BaseEstimator):
    model: Model | None
    fit_intercept: bool
    random_state: Any
    _default_model: type[Model] = Gaussian

    @for_each_output(sum, takes_y=True)
    def log_likelihood(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        lengths: Any = None,
        groups: Any = None,
        offset: Any = None,
    ) -> float:
        """log p(y | X) at the fitted parameters, summed over the rows."""
        with as_bad_input():
            likelihood, point = self._at_the_fit(X, y, sample_weight, lengths, groups, offset)
            expectation = likelihood.e_step(point)
        return expectation.log_likelihood - expectation.of_columns

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn; `prior__q` and the like also reach a default model or prior."""
        for name, default in (("model", self._default_model), ("prior", Lq)):
            nested = any(key.startswith(f"{name}__") for key in params)
            if nested and params.get(name, getattr(self, name, False)) is None:
                params[name] = default()
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        model = self.model if isinstance(self.model, Model) else self._default_model()
        accepts = Accepts.together([part._accepts for part in model._summands()])
        tags.input_tags.sparse, tags.input_tags.allow_nan = accepts.sparse, accepts.missing_x
        return tags

    def _new_model(self) -> Model:
        model = self._default_model() if self.model is None else self.model
        if not isinstance(model, Model):
            example = f"lqem.{self._default_model.__name__}()"
            raise TypeError(f"model must be an instance such as {example}, got {model!r}.")
        return clone(model)

    def _accepts(self, assembly: Assembly) -> Accepts:
        return assembly.accepts

    def _read(
        self,
        assembly: Assembly,
        X: Any,
        y: Any,
        weights: Any = None,
        lengths: Any = None,
        groups: Any = None,
        offset: Any = None,
        *,
        reset: bool,
        needs_rows: bool = True,
    ) -> Data:
        """Unless the fit `needs_rows`, a few may stand in for those of a large Dask table."""
        accepts, intercept = (
            self._accepts(assembly),
            checks.flag("fit_intercept", self.fit_intercept),
        )
        if not reset and offset is None and self._remarks.had_offset:
            warnings.warn(
                "The model was fitted with an offset, and is now judged without one. Pass offset.",
                stacklevel=3,
            )
        data = None
        if not needs_rows and all(each is None for each in (lengths, groups, offset)):
            data = read_stand_ins(self, assembly, X, y, weights, intercept)
        if data is None:
            X, y, weights, groups, offset = line_up(
                X, assembly.parts, y=y, sample_weight=weights, groups=groups, offset=offset
            )
            X, name = read_X(self, X, accepts, assembly.name, reset=reset), assembly.name
            data = read_data(X, y, weights, lengths, accepts, name, intercept, groups, offset)
        if self.random_state is None:
            return data
        return replace(data, seed=int(check_random_state(self.random_state).randint(2**31)))

    def _fitted(self) -> Assembly:
        check_is_fitted(self, "coef_")
        return Assembly(self.model_)

    def _at_the_fit(self, X: Any, y: Any, *more: Any) -> tuple[Likelihood, Point]:
        """The likelihood of new data, and the fitted parameters in its terms."""
        assembly = self._fitted()
        data = self._read(assembly, X, y, *more, reset=False)
        if np.iscomplexobj(self.coef_) != np.iscomplexobj(data.y):
            raise ValueError("The data must be complex if, and only if, the fitted data were.")
        likelihood = assembly.bind(replace(data, fit_intercept=True, evaluating=True))
        intercept = self.intercept_ + likelihood.centre @ self.coef_
        return likelihood, Point(self.coef_, intercept, likelihood.psi_lower)

    def _residuals(self, X: Any, y: Any, lengths: Any, groups: Any, offset: Any) -> Residuals:
        """For plots: of the rows that have a y."""
        likelihood, point = self._at_the_fit(X, y, None, lengths, groups, offset)
        found, rows = likelihood.residuals(point), likelihood.weights > 0
        return Residuals(
            found.fitted[rows], found.values[rows], found.drawn[rows], found.fitted_name
        )

    def _new_rows(
        self, X: Any, lengths: Any, groups: Any, offset: Any, observed: bool
    ) -> tuple[Assembly, NewRows]:
        assembly = self._fitted()
        X, groups, offset = line_up(X, assembly.parts * observed, groups=groups, offset=offset)
        X = read_X(self, X, self._accepts(assembly), assembly.name, reset=False)
        n = X.shape[0]
        labels = None if groups is None else group_labels(groups, n)
        sizes = checks.lengths(lengths, n, "rows of X")
        return assembly, self._rows(X, sizes, labels, read_offset(offset, n))

    def _term_names(self, p: int) -> list[str]:
        names = getattr(self, "feature_names_in_", ())
        return list(names) if len(names) == p else [f"x{j}" for j in range(p)]

    def _rows(self, X: Any, lengths: Index, groups: Labels | None, offset: Any) -> NewRows:
        return NewRows(X, self.coef_, self.intercept_ + offset, lengths, groups)

    def _bind(
        self, X: Any, y: Any, *by_row: Any, has_folds: bool = False, holds_law: bool = False
    ) -> dict[str, "Bound"]:
        """Each output of y by its name. Of several, each gets an estimator of its own."""
        reuse_freed_memory()
        for name in ("outputs_", "output_names_"):
            self.__dict__.pop(name, None)
        takes_outputs = is_regressor(self) and not Assembly(self._new_model()).accepts.bounds
        columns = columns_of(y) if takes_outputs else None
        found, labels, needs_rows = {}, column_labels(X), has_folds or columns is not None
        for name, own in (columns or {"": y}).items():
            estimator, model = self if columns is None else clone(self), self._new_model()
            assembly = Assembly(model)
            data = estimator._read(assembly, X, own, *by_row, reset=True, needs_rows=needs_rows)
            for part in assembly.parts:
                order_settings(part, labels)
            with as_bad_input(), threads_for(data.X.shape, getattr(self, "n_jobs", None)):
                likelihood = assembly.bind(replace(data, holds_law=holds_law or has_folds))
            terms = labels if likelihood.n_features == data.X.shape[1] else None
            in_time = data.ordered or has_time_index(X)
            found[name] = Bound(estimator, model, data, likelihood, terms, in_time)
        warn_of_bounds([each.data.y for each in found.values()])
        return found

    def _keep_state(
        self, state: State, likelihood: Likelihood, bound: Bound, review: Review
    ) -> None:
        self.model_, assembly, data = bound.model, Assembly(bound.model), bound.data
        self.hidden_ = assembly.with_bounds(state.expectation.hidden(), data)
        self.coef_ = state.point.coef + 0.0
        intercept = assembly.keep(likelihood, state.point, data, self.hidden_)
        self.intercept_ = likelihood.dtype.type(intercept or 0).item()
        self.converged_ = not review.failures
        self._remarks = Remarks(
            data.n_rows,
            assembly.describe(data),
            None if intercept is None else review.intercept_error,
            [*review.failures, *review.cautions, *review.notes],
            bool(np.any(data.offset)),
            scales=likelihood.column_scale,
        )
