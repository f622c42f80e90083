"""What the regressor and the classifier share: their settings, and all of `fit`."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from lqem._core import checks
from lqem._core.data import Accepts, Data
from lqem._core.frames import column_labels, group_labels, has_time_index
from lqem._core.likelihood import Likelihood, Point, as_bad_input
from lqem._core.parts import Model
from lqem._core.penalty import Prior
from lqem._core.records import History, Residuals
from lqem._core.row_order import line_up
from lqem._estimators.by_name import in_column_order, order_settings
from lqem._estimators.fitting import Fit, Fitter
from lqem._estimators.folds import make_folds
from lqem._estimators.selector import SelectsTerms
from lqem._estimators.summarise import Remarks, summarise
from lqem._estimators.validation import read_coef, read_data, read_offset, read_X
from lqem._inference.review import Reviewer
from lqem._inference.summary import Summary
from lqem._models.assembly import Assembly, NewRows
from lqem._priors.lq import Lq
from lqem._responses.gaussian import Gaussian


class SparseEstimator(SelectsTerms, BaseEstimator):
    _default_model: type[Model] = Gaussian

    def __init__(
        self,
        model: Model | None = None,
        prior: Prior | None = None,
        *,
        strength: float | str = "auto",
        solver: str = "auto",
        fit_intercept: bool = True,
        standardize: bool = True,
        cv: Any = 5,
        tol: float = 1e-8,
        max_iter: int = 5000,
        zero_tol: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.model = model
        self.prior = prior
        self.strength = strength
        self.solver = solver
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.cv = cv
        self.tol = tol
        self.max_iter = max_iter
        self.zero_tol = zero_tol
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        coef_init: Any = None,
        lengths: Any = None,
        groups: Any = None,
        offset: Any = None,
    ) -> Self:
        """Fit the model.

        `sample_weight` counts rows: a weight of 2 is the row twice. `coef_init` is the start
        when the strength is a number. `lengths` splits the rows of a state model into
        independent records. `groups` labels the rows that belong together, for `RandomIntercept`
        and for the folds of `strength="cv"`. `offset` is added to the linear predictor.
        """
        model, prior = self._new_model(), self._new_prior()
        assembly, columns = Assembly(model), column_labels(X)
        data = self._read(assembly, X, y, sample_weight, lengths, groups, offset, reset=True)
        for part in assembly.parts:
            order_settings(part, columns)
        with as_bad_input():
            likelihood = assembly.bind(data)
            terms = columns if likelihood.n_features == data.X.shape[1] else None
            order_settings(prior, terms)
            names = self._term_names(likelihood.n_features)
            fitter = Fitter(self, likelihood, names)
            if coef_init is not None:
                coef_init = in_column_order("coef_init", coef_init, terms)
                coef_init = read_coef(coef_init, likelihood.n_features, likelihood.dtype)
            if isinstance(self.strength, str):
                fit = fitter.by_rule(prior, self.strength, lambda: make_folds(self.cv, data))
            else:
                fit = fitter.at_strength(prior, self.strength, coef_init)
            self.model_ = model
            self._keep(fit, assembly, data, data.ordered or has_time_index(X))
        return self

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

    def summary(self) -> Summary:
        """The chosen terms with their intervals, what was hidden, and how the fit ended."""
        check_is_fitted(self, "coef_")
        return summarise(self, self._term_names(self.coef_.size), self._remarks)

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn; `prior__q` and the like also reach a default model or prior."""
        for name, default in (("model", self._default_model), ("prior", Lq)):
            nested = any(key.startswith(f"{name}__") for key in params)
            if nested and params.get(name, getattr(self, name)) is None:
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

    def _new_prior(self) -> Prior:
        prior = Lq() if self.prior is None else self.prior
        if not isinstance(prior, Prior):
            raise TypeError(f"prior must be an instance such as lqem.Lq(q=0.5), got {prior!r}.")
        return clone(prior)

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
    ) -> Data:
        accepts, intercept = (
            self._accepts(assembly),
            checks.flag("fit_intercept", self.fit_intercept),
        )
        if not reset and offset is None and self._remarks.had_offset:
            warnings.warn(
                "The model was fitted with an offset, and is now judged without one. Pass offset.",
                stacklevel=3,
            )
        X, y, weights, groups, offset = line_up(
            X, assembly.parts, y=y, sample_weight=weights, groups=groups, offset=offset
        )
        X = read_X(self, X, accepts, assembly.name, reset=reset)
        data = read_data(X, y, weights, lengths, accepts, assembly.name, intercept, groups, offset)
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
        level, sizes = (
            self.intercept_ + read_offset(offset, n),
            checks.lengths(lengths, n, "rows of X"),
        )
        labels = None if groups is None else group_labels(groups, n)
        return assembly, NewRows(X, self.coef_, level, sizes, labels)

    def _term_names(self, p: int) -> list[str]:
        names = getattr(self, "feature_names_in_", ())
        return list(names) if len(names) == p else [f"x{j}" for j in range(p)]

    def _keep(self, fit: Fit, assembly: Assembly, data: Data, in_time: bool) -> None:
        likelihood, run = fit.problem.likelihood, fit.run
        point, expectation = run.point, run.state.expectation
        names, by_rule = self._term_names(likelihood.n_features), fit.path is not None
        review = Reviewer(fit.problem, run, names, by_rule, in_time, fit.left_out).review()
        self.hidden_ = expectation.hidden()
        intercept = assembly.keep(likelihood, point, data, self.hidden_)
        self.coef_, self.support_, self.prior_ = point.coef + 0.0, point.coef != 0, fit.prior
        self.intercept_ = likelihood.dtype.type(intercept or 0).item()
        self.strength_, self.path_ = float(fit.problem.penalty.strength), fit.path
        self.objective_, self.stderr_ = run.state.objective, review.stderr
        self.log_likelihood_ = expectation.log_likelihood - expectation.of_columns
        self._remarks = Remarks(
            int(np.count_nonzero(data.weights)),
            assembly.describe(data),
            None if intercept is None else review.intercept_error,
            [*review.failures, *review.cautions, *review.notes],
            bool(np.any(data.offset)),
        )
        self.history_ = History(np.array(run.coefs), np.array(run.objectives))
        self.n_iter_, self.converged_ = len(run.coefs) - 1, not review.failures
        for failure in review.failures:
            warnings.warn(failure, ConvergenceWarning, stacklevel=3)
        for caution in review.cautions:
            warnings.warn(caution, stacklevel=3)
