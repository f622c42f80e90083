"""`SparseRegressor`: any model, prior and solver behind the scikit-learn interface."""

from typing import Any

import numpy as np
from sklearn.base import RegressorMixin

from lqem._core.arrays import Array, abs2
from lqem._core.likelihood import as_bad_input
from lqem._estimators.base import SparseEstimator
from lqem._models.assembly import NewRows


class SparseRegressor(RegressorMixin, SparseEstimator):
    """Sparse regression when the data hide something.

    Finds a local minimum of

        J(θ, ψ) = −log p(y | X, θ, ψ) + strength · Σ_j w_j |θ_j|^q

    where ψ are the model's own parameters. The intercept is not penalised.

    Parameters
    ----------
    model : default Gaussian()
        How y is seen and what is hidden: one part, or a sum such as Censored(0) + LogScale().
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
    hidden_ : posterior `.mean` and `.sd` of what was hidden, or None; see also `.others`.
    n_iter_, converged_, history_ : of the last run; `history_` has `.coef` and `.objective`.
    path_ : `.strengths`, `.coefs` and `.scores`, or None if the strength was given.
    """

    def predict(self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None) -> Array:
        """The mean of y before any clipping or quantising; for yes or no, the chance of yes.

        A hidden state is averaged over its prior, with k counted from 0 in each record. So is a
        random intercept, except in `groups` that the fit has seen.
        """
        assembly, rows = self._new_rows(X, lengths, groups, offset, observed=False)
        with as_bad_input():
            return assembly.predict(rows, observed=False)

    def predict_observed(
        self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None
    ) -> Array:
        """The mean of the y that would be recorded: clipped, quantised, or from a noisy X."""
        assembly, rows = self._new_rows(X, lengths, groups, offset, observed=True)
        with as_bad_input():
            return assembly.predict(rows, observed=True)

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, offset: Any = None
    ) -> float:
        """R² of `predict_observed`; for `Interval`, the mean log-likelihood of a row."""
        assembly = self._fitted()
        data = self._read(assembly, X, y, sample_weight, None, groups, offset, reset=False)
        if assembly.accepts.bounds:
            groups = np.arange(data.weights.size) if groups is None else groups
            whole = self.log_likelihood(X, y, sample_weight, None, groups, data.offset)
            return whole / float(data.weights.sum())
        rows = NewRows(data.X, self.coef_, self.intercept_ + data.offset, data.lengths, data.groups)
        values = assembly.seeing._values(data)
        missed = data.weights @ abs2(values - assembly.predict(rows, observed=True))
        spread = data.weights @ abs2(values - np.average(values, weights=data.weights))
        return float(1 - missed / spread) if spread > 0 else float(missed == 0)
