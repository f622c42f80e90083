"""ℓq-penalised least squares with the arguments and the objective of scikit-learn's Lasso."""

import warnings
from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data
from lqem._core.records import LqPath
from lqem._core.row_order import line_up
from lqem._em.loop import Limits, Run, Status, run_em
from lqem._estimators.problems import make_problem
from lqem._estimators.selector import SelectsTerms
from lqem._estimators.validation import read_data, read_X
from lqem._fast_path.path import FastPath
from lqem._fast_path.screen import Unsuitable
from lqem._hidden.rows import RowLikelihood
from lqem._priors.lq import Lq
from lqem._responses.noise import level_and_scale
from lqem._responses.normal import Normal
from lqem._selection.starts import admit
from lqem._solvers.working_set import WorkingSet

_ACCEPTS = Accepts(sparse=True, no_columns=False)
_ALPHAS, _LOWEST_THRESHOLD, _MAX_ITER = 50, 0.05, 1000


class LqRegression(SelectsTerms, RegressorMixin, BaseEstimator):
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
        X, y, sample_weight = line_up(X, y=y, sample_weight=sample_weight)
        X = read_X(self, X, _ACCEPTS, "LqRegression", reset=True)
        intercept = checks.flag("fit_intercept", self.fit_intercept)
        data = read_data(X, y, sample_weight, None, _ACCEPTS, "LqRegression", intercept)
        method, start = _ByEm(data, Lq(self.q, positive=self.positive)), np.zeros(X.shape[1])
        previous = getattr(self, "coef_", start)
        if self.warm_start and previous.shape == start.shape:
            start = previous
        run = method.fit(alpha * float(data.weights.sum()), start, limits)
        self.coef_ = run.point.coef + 0.0
        self.intercept_ = float(run.point.intercept.real - method.likelihood.centre @ self.coef_)
        self.n_iter_, self.converged_ = max(len(run.coefs) - 1, 1), run.status is Status.CONVERGED
        _warn_unless(self.converged_, "Raise max_iter, or loosen tol.")
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        (X,) = line_up(X)
        X = read_X(self, X, _ACCEPTS, "LqRegression", reset=False)
        return np.asarray(X @ self.coef_) + self.intercept_

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R² of `predict`."""
        return super().score(*line_up(X, y=y, sample_weight=sample_weight))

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
    q, tol = checks.number("q", q, 0, 2, closed="]"), checks.number("tol", tol, 0, closed="[")
    if alphas is not None:
        alphas = -np.sort(-checks.reals("alphas", alphas).ravel())
        if not (alphas.size and alphas[-1] >= 0 and alphas[0] < np.inf):
            raise ValueError("alphas must hold at least one number, all finite and not negative.")
    X, y = line_up(X, y=y)
    # The fast method meets every value anyway, so it is left to find those that are not finite.
    X = read_X(None, X, _ACCEPTS, "lq_path", reset=True, check_values=False)
    data = read_data(X, y, None, None, _ACCEPTS, "lq_path", False)
    if isinstance(X, np.ndarray) and q <= 1 and (alphas is None or alphas[-1] > 0):
        with suppress(Unsuitable):
            return _follow(FastPath(X, data.y, q), alphas, len(data.y), q, tol)
    read_X(None, X, _ACCEPTS, "lq_path", reset=True)
    return _follow(_ByEm(data, Lq(q)), alphas, len(data.y), q, tol)


def _follow(
    method: "FastPath | _ByEm", alphas: Array | None, n: int, q: float, tol: float
) -> LqPath:
    if alphas is None:
        top = (1 + 1e-9) * method.largest_weight() / n or 1.0
        alphas = top * np.geomspace(1, _LOWEST_THRESHOLD, _ALPHAS) ** max(2 - q, 1)
    coefs, converged = method.solve(n * alphas, tol)
    _warn_unless(converged, "Leave out the smallest alphas, or loosen tol.")
    return LqPath(alphas, coefs)


class _ByEm:
    """Minimisers of ½‖y − b − Xθ‖² + weight · penalty, as a Gaussian model of fixed variance."""

    def __init__(self, data: Data, prior: Lq) -> None:
        self._variance = level_and_scale(data.y, data.weights, data.fit_intercept)[1] ** 2
        self.likelihood = RowLikelihood(data, Normal(data, data.y, data.y, self._variance))
        self._problem = make_problem(self.likelihood, prior, standardize=False)

    def largest_weight(self) -> float:
        surrogate = self.likelihood.e_step(self.likelihood.null()).surrogate
        return self._variance * float(
            self._problem.penalty.entry_strength(surrogate.slope(), surrogate.diagonal()).max()
        )

    def fit(self, weight: float, coef: Array, limits: Limits) -> Run:
        start = admit(self._problem, self.likelihood.point_at(coef))
        return run_em(self._problem.at(weight / self._variance), WorkingSet(), start, limits)

    def solve(self, weights: Array, tol: float) -> tuple[Array, bool]:
        coefs, converged = [np.zeros(self.likelihood.n_features)], True
        for weight in weights:
            run = self.fit(weight, coefs[-1], Limits(tol, _MAX_ITER))
            coefs.append(run.point.coef)
            converged &= run.status is Status.CONVERGED
        return np.array(coefs[1:]), converged


def _warn_unless(converged: bool, advice: str) -> None:
    if not converged:
        message = f"The fit stopped before it converged. {advice}"
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
