"""The E-step of every model in which, given what is hidden, each row is a Gaussian regression.

    response_k = b + gain_k · x_kᵀθ + noise of variance σ² / weight_k

Any of response, gain and weight may be hidden. A model gives their posterior moments, and
the surrogate and the update of σ² follow here. How y is observed (response, weight) is thus
apart from what X hides (gain).
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index, abs2
from lqem._core.gram import Gram
from lqem._core.likelihood import Expectation, Point
from lqem._core.records import Hidden
from lqem._core.surrogate import RowSurrogate
from lqem._models.linear import LinearLikelihood

_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Posterior:
    """The result of an E-step. Each field has one entry per row, or is one number for all.

    Attributes
    ----------
    log_likelihood : log p(y_k | θ, ψ), or log p(y_k | earlier rows) if rows are dependent.
    response, response_var : mean and variance of the underlying response (y and 0 if seen).
    gain, gain_var : mean and variance of the factor on x_kᵀθ.
    weight : the mean of the factor on the row's precision. Where it is random, the other
        moments are weighted by it.
    """

    log_likelihood: Any
    response: Any
    response_var: Any = 0.0
    gain: Any = 1.0
    gain_var: Any = 0.0
    weight: Any = 1.0


@dataclass(frozen=True)
class Curvature:
    """Minus the second derivatives of the weighted log-likelihood, in the rows' means and ψ."""

    mean: Array | None
    """(n,), or None where it is the surrogate's."""
    mean_psi: Array
    """(len(ψ), n)."""
    psi: Array


@dataclass(frozen=True)
class Extras:
    """The gradient, complete information and M-step of the entries of ψ after the first."""

    slope: Array = field(default_factory=lambda: _NOTHING)
    information: Array = field(default_factory=lambda: _NOTHING)
    update: Callable[[], Array] = lambda: _NOTHING


@dataclass(frozen=True)
class RowStep:
    """A posterior whose log-likelihood is the weighted total, with what else a model knows."""

    posterior: Posterior
    hidden: Callable[[], Hidden | None] = lambda: None
    curvature: Callable[[], Curvature] | None = None
    extras: Extras = field(default_factory=Extras)


class RowLikelihood(LinearLikelihood):
    @abstractmethod
    def posterior(self, signal: Array, point: Point) -> RowStep:
        """The moments of what is hidden, where `signal` is Xθ."""

    def e_step(self, point: Point) -> Expectation:
        signal = self.design.dot(point.coef)
        step = self.posterior(signal, point)
        post, extras = step.posterior, step.extras
        precision, count = self.parts / point.noise_var, self.n_observations
        weights = self.precisions * post.weight

        def misfit(signal: Array, intercept: complex) -> tuple[Array, float]:
            """Each row's mean residual, and the expected mean square."""
            residual = post.response - intercept * self.baseline - post.gain * signal
            squares = abs2(residual) + post.response_var
            if np.ndim(post.gain_var) or post.gain_var:
                squares += post.gain_var * abs2(signal)
            return residual, float(weights @ squares) / count

        def update(coef: Array, intercept: complex) -> Array:
            if not self.learns_noise:
                return np.append(point.psi[0], extras.update())
            variance = misfit(self.design.dot(coef), intercept)[1]
            return np.append(np.log(max(variance, 1e-300)), extras.update())

        residual, variance = misfit(signal, point.intercept)
        pulls = precision * weights
        if all(np.ndim(x) == 0 for x in (post.gain, post.gain_var, post.weight)) and (
            post.gain == post.weight == 1 and post.gain_var == 0
        ):
            gram, by_signal = self.gram, pulls * residual
        else:
            gram = self.weighted_gram(weights, post.gain, abs2(post.gain) + post.gain_var)
            by_signal = pulls * (np.conj(post.gain) * residual - post.gain_var * signal)
        by_intercept = np.vdot(pulls * self.baseline, residual) if self.fit_intercept else 0.0
        half = self.parts * count / 2
        information = np.append(half, extras.information)
        return Expectation(
            log_likelihood=float(post.log_likelihood),
            surrogate=RowSurrogate(point.coef, gram, precision, by_signal, by_intercept),
            psi_slope=np.append(half * (variance / point.noise_var - 1), extras.slope),
            psi_solve=lambda vector: vector / information,
            psi_update=update,
            hidden=step.hidden,
            row_scores=by_signal,
            information=step.curvature
            and partial(self._information, step.curvature, gram, precision),
        )

    def _information(
        self, curvature: Callable[[], Curvature], gram: Gram, precision: float, cols: Index
    ) -> Array:
        bend, k = curvature(), cols.size
        matrix = np.empty((k + 1 + len(bend.psi),) * 2)
        if bend.mean is None:
            lean, total = gram.lean[cols], precision * gram.total
            matrix[:k, :k] = precision * gram.block(cols) + np.outer(total * lean, lean)
            matrix[k, :k], matrix[k, k] = total * lean, total
        else:
            matrix[:k, :k] = self.design.gram(bend.mean, cols, cols)
            matrix[k, :k], matrix[k, k] = self.design.tdot(bend.mean, cols), bend.mean.sum()
        for i, row in enumerate(bend.mean_psi, start=k + 1):
            matrix[i, :k], matrix[i, k] = self.design.tdot(row, cols), (row * self.baseline).sum()
        matrix[k + 1 :, k + 1 :] = bend.psi
        matrix[:k, k:], matrix[k, k + 1 :] = matrix[k:, :k].T, matrix[k + 1 :, k]
        return matrix

    def normal_constant(self, point: Point) -> float:
        """The log-likelihood of Gaussian rows that all fit exactly."""
        return self.noise.log_peaks(self.weights, point.noise_var, self.parts)
