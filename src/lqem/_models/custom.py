"""The base class for models written by users."""

from abc import abstractmethod
from dataclasses import fields, replace
from typing import Any

import numpy as np

from lqem._core.arrays import Array
from lqem._core.likelihood import Likelihood, Point
from lqem._core.model import Accepts, Data, Model
from lqem._core.records import Hidden
from lqem._models.rows import Posterior, RowLikelihood, RowStep


class CustomModel(Model):
    """Subclass this and write `e_step` to add a model with independent rows.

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
        """Each row's log-likelihood and the moments of what it hides; `signal` is Xθ."""

    def _bind(self, data: Data) -> Likelihood:
        return _CustomLikelihood(data, self)

    def _describe(self, data: Data) -> str:
        return f"as defined by {type(self).__name__}"


class _CustomLikelihood(RowLikelihood):
    multimodal = True

    def __init__(self, data: Data, model: CustomModel) -> None:
        self._model = model
        self._name = f"{type(model).__name__}.e_step"
        # Whether the intercept escapes a gain is only known from what the E-step returns.
        scale = float(np.var(data.y)) or 1.0
        trial = self._checked(model.e_step(data.y, np.zeros(data.y.size), 0.0, scale), data.y)
        self.centred = np.ndim(trial.gain) == 0 and trial.gain == 1 and not np.any(trial.gain_var)
        super().__init__(data, model.noise_var)

    def posterior(self, signal: Array, point: Point) -> RowStep:
        noise_var: Any = point.noise_var * self.noise.shape
        post = self._model.e_step(self.y, signal, point.intercept.real, noise_var)
        post = self._checked(post, self.y)
        used = self.weights > 0
        total = self.weights[used] @ post.log_likelihood[used]
        return RowStep(replace(post, log_likelihood=total), lambda: _hidden(post, self.y))

    def _checked(self, post: Any, y: Array) -> Posterior:
        if not isinstance(post, Posterior):
            raise TypeError(f"{self._name} must return lqem.Posterior, got {type(post).__name__}.")
        for name in (field.name for field in fields(post)):
            shape = np.shape(getattr(post, name))
            if shape != y.shape and (shape or name == "log_likelihood"):
                raise ValueError(f"{self._name} gave {name} of shape {shape}, not one per row.")
        return post


def _hidden(post: Posterior, y: Array) -> Hidden | None:
    ones = np.ones(y.size)
    if np.any(post.gain_var):
        return Hidden("gain", post.gain * ones, np.sqrt(post.gain_var * ones))
    if np.any(post.response_var):
        return Hidden("response", post.response * ones, np.sqrt(post.response_var * ones))
    return None
