"""What a part that says how y is seen must do."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lqem._core.arrays import Array
from lqem._core.data import Data
from lqem._core.response import Response


class Seeing(ABC):
    """A way of seeing y, with or without data."""

    _shows_intercept = True

    @abstractmethod
    def _response(self, data: Data) -> Response:
        """Check the parameters against `data`, and return its response."""

    @abstractmethod
    def _mean(self, predictor: Array, variance: Any, observed: bool) -> Array:
        """The mean of y for a normal linear predictor: as `observed`, or before it is recorded."""

    @abstractmethod
    def _simulate(self, predictors: Array, noises: Array, rng: np.random.Generator) -> Array:
        """A y, before it is recorded, for each of the (n, draws) `predictors`.

        `noises` multiply the noise variance of each draw, if there is one.
        """

    def _is_linear(self, observed: bool) -> bool:
        """Whether that is the mean of the linear predictor, whatever its law."""
        return False

    def _values(self, data: Data) -> Array:
        """y, on the scale of `_mean`."""
        return data.y

    def _fits_intercept(self, asked: bool) -> bool:
        return asked
