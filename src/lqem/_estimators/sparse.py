"""What the regressor and the classifier for one support share: their settings, and `fit`."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from lqem._core.data import Data
from lqem._core.frames import column_labels, has_time_index
from lqem._core.likelihood import as_bad_input
from lqem._core.parts import Model
from lqem._core.penalty import Prior
from lqem._core.records import History
from lqem._core.threads import blas_threads_for
from lqem._estimators.base import ModelEstimator
from lqem._estimators.by_name import in_column_order, order_settings
from lqem._estimators.fitting import Fit, Fitter
from lqem._estimators.folds import make_folds
from lqem._estimators.selector import SelectsTerms
from lqem._estimators.summarise import summarise
from lqem._estimators.validation import read_coef
from lqem._inference.review import Review, Reviewer
from lqem._inference.summary import Summary
from lqem._models.assembly import Assembly
from lqem._priors.lq import Lq


class SparseEstimator(SelectsTerms, ModelEstimator):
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
        with as_bad_input(), blas_threads_for(data.X.shape):
            likelihood, terms = self._bind(assembly, data, columns)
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
            review = self._keep(fit, assembly, data, data.ordered or has_time_index(X))
        review.warn(stacklevel=3)
        return self

    def summary(self) -> Summary:
        """The chosen terms with their intervals, what was hidden, and how the fit ended."""
        check_is_fitted(self, "coef_")
        return summarise(self, self._term_names(self.coef_.size), self._remarks)

    def _new_prior(self) -> Prior:
        prior = Lq() if self.prior is None else self.prior
        if not isinstance(prior, Prior):
            raise TypeError(f"prior must be an instance such as lqem.Lq(q=0.5), got {prior!r}.")
        return clone(prior)

    def _keep(self, fit: Fit, assembly: Assembly, data: Data, in_time: bool) -> Review:
        likelihood, run = fit.problem.likelihood, fit.run
        point, expectation = run.point, run.state.expectation
        names, by_rule = self._term_names(likelihood.n_features), fit.path is not None
        review = Reviewer(fit.problem, run, names, by_rule, in_time, fit.left_out).review()
        self._keep_state(run.state, assembly, likelihood, data, review)
        self.support_, self.prior_ = point.coef != 0, fit.prior
        self.strength_, self.path_ = float(fit.problem.penalty.strength), fit.path
        self.objective_, self.stderr_ = run.state.objective, review.stderr
        self.log_likelihood_ = expectation.log_likelihood - expectation.of_columns
        self.history_ = History(np.array(run.coefs), np.array(run.objectives))
        self.n_iter_ = len(run.coefs) - 1
        n, used = likelihood.n_observations, int(self.support_.sum()) + likelihood.fit_intercept
        spare = (n, n - used) if likelihood.learns_noise and n > used else None
        self._remarks = replace(self._remarks, rivals=fit.rivals, spare_rows=spare)
        return review
