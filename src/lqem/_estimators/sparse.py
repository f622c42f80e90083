"""What the regressor and the classifier for one support share: their settings, and `fit`."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from lqem._core.likelihood import as_bad_input
from lqem._core.parts import Model
from lqem._core.penalty import Prior
from lqem._core.records import History
from lqem._core.threads import threads_for
from lqem._estimators.base import Bound, ModelEstimator
from lqem._estimators.by_name import in_column_order, order_settings
from lqem._estimators.fitting import Fit, Fitter
from lqem._estimators.folds import make_folds
from lqem._estimators.outputs import (
    for_each_output,
    gather,
    joint_names,
    one_after_another,
    shared_prior,
    split_fit,
)
from lqem._estimators.selector import SelectsTerms
from lqem._estimators.summarise import summarise
from lqem._estimators.validation import read_coef
from lqem._inference.review import Review, Reviewer
from lqem._inference.summary import Summary
from lqem._models.outputs import Outputs
from lqem._priors.lq import Lq
from lqem._selection.by_cv import Fold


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
        """Fit the model. The columns of a y of shape (n, m) are outputs that share one support.

        `sample_weight` counts rows: a weight of 2 is the row twice. `coef_init` is the start
        when the strength is a number. `lengths` splits the rows of a state model into
        independent records. `groups` labels the rows that belong together, for `RandomIntercept`
        and for the folds of `strength="cv"`. `offset` is added to the linear predictor.
        """
        prior, by_row = self._new_prior(), (sample_weight, lengths, groups, offset)
        has_folds = isinstance(self.strength, str) and self.strength == "cv"
        outputs = self._bind(X, y, *by_row, has_folds=has_folds)
        first, *others = outputs.values()
        order_settings(prior, first.terms)
        with as_bad_input(), threads_for(first.data.X.shape, self.n_jobs):
            if others:
                self._fit_together(outputs, prior, coef_init)
                return self
            fitter, folds = (
                Fitter(self, first.likelihood, first.names),
                partial(make_folds, self.cv, first.data),
            )
            review = self._keep(
                fitter.fit(prior, self.strength, _start(coef_init, first), folds), first
            )
        review.warn(stacklevel=3)
        return self

    @for_each_output(one_after_another)
    def summary(self) -> Summary:
        """The chosen terms with their intervals, what was hidden, and how the fit ended."""
        check_is_fitted(self, "coef_")
        return summarise(self, self._term_names(self.coef_.size), self._remarks)

    def _new_prior(self) -> Prior:
        prior = Lq() if self.prior is None else self.prior
        if not isinstance(prior, Prior):
            raise TypeError(f"prior must be an instance such as lqem.Lq(q=0.5), got {prior!r}.")
        return clone(prior)

    def _fit_together(self, outputs: dict[str, Bound], prior: Prior, coef_init: Any) -> None:
        bound = list(outputs.values())
        joint, start = Outputs([each.likelihood for each in bound]), None
        if coef_init is not None:
            if len(coef_init) != len(bound):
                raise ValueError(f"coef_init must have a row for each of the {len(bound)} outputs.")
            rows = zip(np.asarray(coef_init), bound, strict=True)
            start = joint.joined([x.likelihood.point_at(_start(row, x)) for row, x in rows]).coef

        def folds() -> list[Fold]:
            alike = make_folds(self.cv, bound[0].data)
            return [(np.tile(used, len(bound)), np.tile(held, len(bound))) for used, held in alike]

        fitter = Fitter(self, joint, joint_names(bound[0].names, list(outputs), joint))
        fit = fitter.fit(shared_prior(prior, joint), self.strength, start, folds)
        own = zip(split_fit(fit, prior, self.standardize), bound, strict=True)
        reviews = [each.estimator._keep(part, each) for part, each in own]
        self.objective_, coefs = (
            fit.run.state.objective,
            joint.split_coef(np.array(fit.run.coefs))[0],
        )
        self.history_ = History(coefs, np.array(fit.run.objectives))
        self.log_likelihood_ = sum(each.estimator.log_likelihood_ for each in bound)
        self.path_ = fit.path and replace(fit.path, coefs=joint.split_coef(fit.path.coefs)[0])
        gather(self, {name: each.estimator for name, each in outputs.items()}, reviews)

    def _keep(self, fit: Fit, bound: Bound) -> Review:
        likelihood, run = fit.problem.likelihood, fit.run
        point, expectation, by_rule = run.point, run.state.expectation, fit.path is not None
        review = Reviewer(
            fit.problem, run, bound.names, by_rule, bound.in_time, fit.left_out
        ).review()
        self._keep_state(run.state, likelihood, bound, review)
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


def _start(coef_init: Any, bound: Bound) -> Any:
    if coef_init is None:
        return None
    coef = in_column_order("coef_init", coef_init, bound.terms)
    return read_coef(coef, bound.likelihood.n_features, bound.likelihood.dtype)
