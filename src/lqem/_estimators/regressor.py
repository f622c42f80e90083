"""`SparseRegressor`: any model, prior and solver behind the scikit-learn interface."""

import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from lqem._core import checks
from lqem._core.arrays import Array, Index, abs2
from lqem._core.frames import column_labels, has_time_index
from lqem._core.likelihood import Likelihood, Point, as_bad_input
from lqem._core.model import Data, Model
from lqem._core.penalty import Prior
from lqem._core.records import History
from lqem._core.row_order import line_up
from lqem._estimators.by_name import in_column_order, order_settings
from lqem._estimators.fitting import Fit, Fitter
from lqem._estimators.folds import make_folds
from lqem._estimators.selector import SelectsTerms
from lqem._estimators.summarise import Remarks, summarise
from lqem._estimators.validation import read_coef, read_data, read_X
from lqem._inference.review import Reviewer
from lqem._inference.summary import Summary
from lqem._models.gaussian import Gaussian
from lqem._priors.lq import Lq


class SparseRegressor(SelectsTerms, RegressorMixin, BaseEstimator):
    """Sparse regression when the data hide something.

    Finds a local minimum of

        J(θ, ψ) = −log p(y | X, θ, ψ) + strength · Σ_j w_j |θ_j|^q

    where ψ are the model's own parameters. The intercept is not penalised.

    Parameters
    ----------
    model : default Gaussian()
        How y arises, and what is hidden.
    prior : default Lq(q=0.5)
    strength : float, "auto", "aic", "bic", "ebic" or "cv"
        A number (0 is maximum likelihood), or the rule that chooses it.
    solver : "auto", "map-em" or "ecm"
    fit_intercept : bool
    standardize : bool
        Whether the penalty acts on θ_j · scale(x_j) / scale(y). Results are in the units of
        the data either way.
    cv : int, splitter or list of splits
        The folds of `strength="cv"`. A number keeps `groups` whole, and otherwise gives
        contiguous blocks for a time series.
    tol : float
        The remaining error at which a fit stops, relative to the size of the fit.
    max_iter : int
    zero_tol : float, optional
        MAP-EM sets a coefficient to zero once it is this small, in the penalty's units. The
        default is 1e-4 of its standard error.
    n_jobs : int, optional
        Folds fitted at a time.
    random_state : int, optional
        Seeds the folds and the particles.
    verbose : bool
        Whether each fit of the path is reported on standard error.

    Attributes
    ----------
    coef_, intercept_ : in the units of the data.
    support_ : boolean mask of the non-zero coefficients.
    stderr_ : standard errors, given the support; zero off it.
    strength_, objective_, log_likelihood_ : the strength used, J and log p(y | X) at the fit.
    model_, prior_ : copies with the learned values filled in.
    hidden_ : posterior `.mean` and `.sd` of what was hidden, or None.
    n_iter_, converged_, history_ : of the last run; `history_` has `.coef` and `.objective`.
    path_ : `.strengths`, `.coefs` and `.scores`, or None if the strength was given.
    """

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
    ) -> Self:
        """Fit the model.

        `sample_weight` counts rows: a weight of 2 is the row twice. `coef_init` is the start
        when the strength is a number. `lengths` splits the rows of a state model into
        independent records. `groups` labels the rows that belong together, for the folds of
        `strength="cv"`.
        """
        model, prior = self._parts()
        data = self._read(model, X, y, sample_weight, lengths, groups, reset=True)
        columns = column_labels(X)
        order_settings(model, columns)
        with as_bad_input():
            likelihood = model._bind(data)
            terms = columns if likelihood.n_features == data.X.shape[1] else None
            order_settings(prior, terms)
            fitter = Fitter(self, likelihood, self._term_names(likelihood.n_features))
            if coef_init is not None:
                coef_init = in_column_order("coef_init", coef_init, terms)
                coef_init = read_coef(coef_init, likelihood.n_features, likelihood.dtype)
            ordered = model._accepts.ordered or lengths is not None
            if isinstance(self.strength, str):
                fit = fitter.by_rule(
                    prior, self.strength, lambda: make_folds(self.cv, data, ordered)
                )
            else:
                fit = fitter.at_strength(prior, self.strength, coef_init)
            self._keep(fit, model, data, ordered or has_time_index(X))
        return self

    def predict(self, X: Any, lengths: Any = None) -> Array:
        """The mean of the underlying response: before any clipping or quantising.

        A hidden state is averaged over its prior, with k counted from 0 in each record.
        """
        arguments = self._for_prediction(X, lengths)
        return self.model_._predict(*arguments)

    def predict_observed(self, X: Any, lengths: Any = None) -> Array:
        """The mean of the y that would be recorded: clipped, quantised, or from a noisy X."""
        arguments = self._for_prediction(X, lengths, observed=True)
        return self.model_._predict_observed(*arguments)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of `predict_observed`; for `Interval`, the mean log-likelihood of a row."""
        check_is_fitted(self, "coef_")
        data = self._read(self.model_, X, y, sample_weight, None, reset=False)
        if self.model_._accepts.bounds:
            return self.log_likelihood(X, y, sample_weight) / float(data.weights.sum())
        missed = data.weights @ abs2(data.y - self._observed(data))
        spread = data.weights @ abs2(data.y - np.average(data.y, weights=data.weights))
        return float(1 - missed / spread) if spread > 0 else float(missed == 0)

    def log_likelihood(
        self, X: Any, y: Any, sample_weight: Any = None, lengths: Any = None
    ) -> float:
        """log p(y | X) at the fitted parameters, summed over the rows."""
        likelihood, point, _ = self._on_new_data(X, y, sample_weight, lengths)
        expectation = likelihood.e_step(point)
        return expectation.log_likelihood - expectation.of_columns

    def summary(self) -> Summary:
        """The chosen terms with their intervals, what was hidden, and how the fit ended."""
        check_is_fitted(self, "coef_")
        return summarise(self, self._term_names(self.coef_.size), self._remarks)

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn; `prior__q` and the like also reach a default model or prior."""
        for name, default in (("model", Gaussian), ("prior", Lq)):
            nested = any(key.startswith(f"{name}__") for key in params)
            if nested and params.get(name, getattr(self, name)) is None:
                params[name] = default()
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        accepts = (self.model if isinstance(self.model, Model) else Gaussian)._accepts
        tags.input_tags.sparse, tags.input_tags.allow_nan = accepts.sparse, accepts.missing_x
        return tags

    def _parts(self) -> tuple[Model, Prior]:
        model = Gaussian() if self.model is None else self.model
        prior = Lq() if self.prior is None else self.prior
        if not isinstance(model, Model):
            raise TypeError(f"model must be an instance such as lqem.Gaussian(), got {model!r}.")
        if not isinstance(prior, Prior):
            raise TypeError(f"prior must be an instance such as lqem.Lq(q=0.5), got {prior!r}.")
        return clone(model), clone(prior)

    def _read(
        self,
        model: Model,
        X: Any,
        y: Any,
        weights: Any,
        lengths: Any,
        groups: Any = None,
        *,
        reset: bool,
    ) -> Data:
        owner, intercept = type(model).__name__, checks.flag("fit_intercept", self.fit_intercept)
        X, y, weights, groups = line_up(X, model, y=y, sample_weight=weights, groups=groups)
        X = read_X(self, X, model._accepts, owner, reset=reset)
        data = read_data(X, y, weights, lengths, model._accepts, owner, intercept, groups)
        if self.random_state is None:
            return data
        return replace(data, seed=int(check_random_state(self.random_state).randint(2**31)))

    def _on_new_data(
        self, X: Any, y: Any, weights: Any, lengths: Any
    ) -> tuple[Likelihood, Point, Data]:
        check_is_fitted(self, "coef_")
        data = self._read(self.model_, X, y, weights, lengths, reset=False)
        if np.iscomplexobj(self.coef_) != np.iscomplexobj(data.y):
            raise ValueError("The data must be complex if, and only if, the fitted data were.")
        likelihood = self.model_._bind(replace(data, fit_intercept=True, evaluating=True))
        intercept = self.intercept_ + likelihood.centre @ self.coef_
        return likelihood, Point(self.coef_, intercept, likelihood.psi_lower), data

    def _residuals(self, X: Any, y: Any, lengths: Any) -> list[Array]:
        """For plots: fitted values, residuals and which were drawn, of the rows that have a y."""
        likelihood, point, data = self._on_new_data(X, y, None, lengths)
        parts = likelihood.residuals(point)
        if parts is None:
            mean = self._observed(data)
            parts = mean, data.y - mean, np.zeros(mean.size, dtype=bool)
        return [part[data.weights > 0] for part in parts]

    def _for_prediction(
        self, X: Any, lengths: Any, observed: bool = False
    ) -> tuple[Any, Array, complex, Index]:
        check_is_fitted(self, "coef_")
        (X,) = line_up(X, self.model_ if observed else None)
        X = read_X(self, X, self.model_._accepts, type(self.model_).__name__, reset=False)
        return X, self.coef_, self.intercept_, checks.lengths(lengths, X.shape[0], "rows of X")

    def _observed(self, data: Data) -> Array:
        return self.model_._predict_observed(data.X, self.coef_, self.intercept_, data.lengths)

    def _term_names(self, p: int) -> list[str]:
        names = getattr(self, "feature_names_in_", ())
        return list(names) if len(names) == p else [f"x{j}" for j in range(p)]

    def _keep(self, fit: Fit, model: Model, data: Data, in_time: bool) -> None:
        likelihood, run = fit.problem.likelihood, fit.run
        point, expectation = run.point, run.state.expectation
        names, by_rule = self._term_names(likelihood.n_features), fit.path is not None
        review = Reviewer(fit.problem, run, names, by_rule, in_time, fit.left_out).review()
        for name, value in likelihood.learned(point).items():
            setattr(model, name, value)
        self.model_, self.prior_ = model, fit.prior
        self.coef_, self.support_ = point.coef + 0.0, point.coef != 0
        self.intercept_ = likelihood.dtype.type(
            point.intercept - likelihood.centre @ point.coef
        ).item()
        self.strength_, self.path_ = float(fit.problem.penalty.strength), fit.path
        self.objective_ = run.state.objective
        self.log_likelihood_ = expectation.log_likelihood - expectation.of_columns
        self.stderr_, rows = review.stderr, int(np.count_nonzero(data.weights))
        said = [*review.failures, *review.cautions, *review.notes]
        self._remarks = Remarks(rows, model._describe(data), review.intercept_error, said)
        self.hidden_ = expectation.hidden()
        self.history_ = History(np.array(run.coefs), np.array(run.objectives))
        self.n_iter_, self.converged_ = len(run.coefs) - 1, not review.failures
        for failure in review.failures:
            warnings.warn(failure, ConvergenceWarning, stacklevel=3)
        for caution in review.cautions:
            warnings.warn(caution, stacklevel=3)
