"""The base class for responses written by users."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from lqem._core.answer import Answer, Level
from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data
from lqem._core.parts import Model
from lqem._core.records import Hidden
from lqem._core.response import ALL, Response, Rows, pick
from lqem._responses.base import Seeing
from lqem._responses.bracketed import Bracketed
from lqem._responses.continuous import Continuous
from lqem._responses.gaussian import Gaussian


@dataclass(frozen=True)
class Posterior:
    """The result of an E-step. Each field has one entry per row, or is one number for all.

    Attributes
    ----------
    log_likelihood : log p(y_k | θ, ψ).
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


class CustomModel(Model, ABC):
    """Subclass this and write `e_step` to add a response. It adds to any hiding part.

    Given what is hidden, each row must be a Gaussian regression:

        response = intercept + gain · xᵀθ + noise of variance noise_var / weight

    As in scikit-learn, `__init__` only stores its arguments. One of them must be `noise_var`,
    which is learned when it is None.
    """

    _accepts = Accepts(sparse=True)

    def __init__(self, noise_var: float | None = None) -> None:
        self.noise_var = noise_var

    @abstractmethod
    def e_step(self, y: Array, signal: Array, intercept: float, noise_var: float) -> Posterior:
        """Each row's log-likelihood and the moments of what it hides; `signal` is Xθ.

        With a hiding part or an offset, the rows may come repeated and in any order, and
        `intercept` may have a value for each.
        """

    def _describe(self, data: Data) -> str:
        return f"as defined by {type(self).__name__}"


@dataclass(frozen=True)
class Custom(Seeing):
    model: CustomModel
    noise_var: Any

    def _response(self, data: Data) -> Response:
        return _Custom(data, self.model, self.noise_var)

    def _is_linear(self, observed: bool) -> bool:
        return True

    def _mean(self, predictor: Array, variance: Any, observed: bool) -> Array:
        return predictor

    def _simulate(self, predictors: Array, noises: Array, rng: np.random.Generator) -> Array:
        """With nothing hidden: a gain and a weight of 1."""
        return Continuous(Gaussian(), self.noise_var, np.inf, False)._simulate(
            predictors, noises, rng
        )


class _Custom(Bracketed):
    concave = False

    def __init__(self, data: Data, model: CustomModel, noise_var: Any) -> None:
        super().__init__(data, data.y, data.y, noise_var)
        self._model, self._name = model, f"{type(model).__name__}.e_step"
        # Whether the intercept escapes a gain is only known from what the E-step returns.
        trial = self._ask(data.y, np.zeros(data.y.size), 0.0, float(np.var(data.y)) or 1.0)
        self.shifts = np.ndim(trial.gain) == 0 and trial.gain == 1 and not np.any(trial.gain_var)
        if self.shifts and np.ndim(trial.weight) == 0 and trial.weight == 1:
            self.precisions = 1 / self.noise.shape

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        noise = float(np.exp(psi[0])) * pick(self.noise.shape, rows)
        post = self._ask(self.y[rows], signal, intercept, noise)
        residual, precision = post.response - intercept - post.gain * signal, post.weight / noise
        square = residual**2 + post.response_var + post.gain_var * signal**2
        return Answer(
            post.log_likelihood,
            precision * (post.gain * residual - post.gain_var * signal),
            precision * (post.gain**2 + post.gain_var),
            ((precision * square - 1) / 2,),
            level=None
            if self.shifts
            else Level(precision * residual, precision * post.gain, precision),
            hidden=lambda: _hidden(post),
        )

    def _ask(self, y: Array, signal: Array, intercept: Any, noise: Any) -> Posterior:
        """The user's E-step, which sees vectors only."""
        shape = np.broadcast_shapes(y.shape, signal.shape, np.shape(intercept))
        flat: list[Any] = [
            np.broadcast_to(each, shape).ravel() if np.ndim(each) else float(each)
            for each in (y, signal, intercept, noise)
        ]
        post = self._model.e_step(*flat)
        if not isinstance(post, Posterior):
            raise TypeError(f"{self._name} must return lqem.Posterior, got {type(post).__name__}.")
        values = {field.name: getattr(post, field.name) for field in fields(post)}
        for name, value in values.items():
            if np.shape(value) != flat[0].shape and (np.ndim(value) or name == "log_likelihood"):
                raise ValueError(
                    f"{self._name} gave {name} of shape {np.shape(value)}, not one per row."
                )
        return Posterior(*(np.reshape(v, shape) if np.ndim(v) else v for v in values.values()))

    def _draw(self, shares: Array, lower: Array, upper: Array, psi: Array) -> Array:
        return lower  # no row has a bracket


def _hidden(post: Posterior) -> Hidden | None:
    ones = np.ones(post.log_likelihood.shape)
    if np.any(post.gain_var):
        return Hidden("gain", post.gain * ones, np.sqrt(post.gain_var * ones))
    if np.any(post.response_var):
        return Hidden("response", post.response * ones, np.sqrt(post.response_var * ones))
    return None
