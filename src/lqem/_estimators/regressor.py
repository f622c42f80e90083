"""`SparseRegressor`: any model, prior and solver behind the scikit-learn interface."""

from typing import Any

from lqem._core.arrays import Array
from lqem._estimators.predicting import PredictsMeans
from lqem._estimators.sparse import SparseEstimator


class SparseRegressor(PredictsMeans, SparseEstimator):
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
        Threads for large E-steps; by default one for each core. If it is given, so many folds are
        also fitted at a time. The result does not depend on it.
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
        return self._mean(X, lengths, groups, offset, observed=False)
