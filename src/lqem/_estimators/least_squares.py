"""ℓq-penalised least squares with the arguments and the objective of scikit-learn's Lasso."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.model import Accepts
from lqem._core.records import LqPath
from lqem._em.loop import Limits, Status, run_em
from lqem._estimators.assembly import make_problem
from lqem._estimators.validation import read_data, read_X
from lqem._models.gaussian import GaussianLikelihood
from lqem._priors.lq import Lq
from lqem._solvers.working_set import WorkingSet

_ACCEPTS = Accepts(sparse=True)


class LqRegression(RegressorMixin, BaseEstimator):
    """Minimises ‖y − b − Xθ‖²/2n + alpha · Σ|θ_j|^q, on the columns as they are.

    Parameters
    ----------
    alpha : float ≥ 0
    q : float in (0, 2]
        Below 1 the result is a fixed point of coordinate descent, reached from zero.
    fit_intercept, positive, warm_start, max_iter : as in Lasso.
    tol : float
        The change at which the fit stops, relative to its size.
    precompute, copy_X, random_state, selection :
        Accepted so that code written for Lasso runs. They change nothing: X is never
        written to, and the order of the coordinates is fixed.

    Attributes
    ----------
    coef_, intercept_, n_iter_, converged_
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        q: float = 0.5,
        fit_intercept: bool = True,
        precompute: Any = False,
        copy_X: bool = True,
        max_iter: int = 1000,
        tol: float = 1e-8,
        warm_start: bool = False,
        positive: bool = False,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.q = q
        self.fit_intercept = fit_intercept
        self.precompute = precompute
        self.copy_X = copy_X
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.positive = positive
        self.random_state = random_state
        self.selection = selection

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model; with weights, n is their sum."""
        alpha = checks.number("alpha", self.alpha, 0, closed="[")
        limits = Limits(
            checks.number("tol", self.tol, 0, closed="["), checks.count("max_iter", self.max_iter)
        )
        X = read_X(self, X, _ACCEPTS, "LqRegression", reset=True)
        intercept = checks.flag("fit_intercept", self.fit_intercept)
        likelihood = _likelihood(X, y, sample_weight, intercept, "LqRegression")
        problem = make_problem(likelihood, Lq(self.q, positive=self.positive), standardize=False)
        coef = np.zeros(X.shape[1])
        previous = getattr(self, "coef_", coef)
        if self.warm_start and previous.shape == coef.shape:
            coef = np.where(problem.penalty.allowed, previous, 0.0)
        start = likelihood.point_at(np.abs(coef) if self.positive else coef)
        run = run_em(problem.at(alpha / likelihood.unit), WorkingSet(), start, limits)
        self.coef_ = run.point.coef + 0.0
        self.intercept_ = float(run.point.intercept.real - likelihood.centre @ self.coef_)
        self.n_iter_, self.converged_ = max(len(run.coefs) - 1, 1), run.status is Status.CONVERGED
        _warn_unless(self.converged_)
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return read_X(self, X, _ACCEPTS, "LqRegression", reset=False) @ self.coef_ + self.intercept_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def lq_path(X: Any, y: Any, *, q: float = 0.5, alphas: Any = None, tol: float = 1e-8) -> LqPath:
    """Minimise ‖y − Xθ‖²/2n + alpha · Σ|θ_j|^q for each alpha, from the largest down.

    There is no intercept and no scaling. By default there are 50 alphas, along which the
    threshold of entry falls geometrically from the largest useful value to 5% of it.
    Returns `.alphas`, in falling order, and `.coefs` of shape (n_alphas, p).
    """
    limits = Limits(checks.number("tol", tol, 0, closed="["), 1000)
    likelihood = _likelihood(
        read_X(None, X, _ACCEPTS, "lq_path", reset=True), y, None, False, "lq_path"
    )
    problem = make_problem(likelihood, Lq(q), standardize=False)
    state = problem.evaluate(likelihood.null())
    if alphas is None:
        surrogate = state.expectation.surrogate
        top = problem.penalty.entry_strength(surrogate.slope(), surrogate.diagonal()).max()
        alphas = (top or 1.0) * likelihood.unit * np.geomspace(1, 0.05, 50) ** problem.penalty.power
    alphas = -np.sort(-checks.reals("alphas", alphas).ravel())
    coefs = []
    for alpha in alphas:
        run = run_em(problem.at(alpha / likelihood.unit), WorkingSet(), state, limits)
        _warn_unless(run.status is Status.CONVERGED)
        state = run.state
        coefs.append(state.point.coef)
    return LqPath(alphas, np.array(coefs))


def _likelihood(X: Any, y: Any, weights: Any, intercept: bool, owner: str) -> Any:
    data = read_data(X, y, weights, None, _ACCEPTS, owner, intercept)
    variance = float(np.mean(data.y**2)) or 1.0
    likelihood: Any = GaussianLikelihood(data, variance)
    likelihood.unit = variance / likelihood.n_observations
    return likelihood


def _warn_unless(converged: bool) -> None:
    if not converged:
        message = "The fit stopped before it converged. Raise max_iter or alpha, or loosen tol."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
