"""Yes or no, by the sign of a normal response."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from lqem._core.arrays import Array, Index
from lqem._core.data import Data
from lqem._core.response import Response
from lqem._responses.classes import Classified, YesOrNo
from lqem._responses.normal import Normal


class Probit(YesOrNo):
    """y has two values, and is "yes" where b + xᵀθ + η > 0, for a standard normal η.

    "Yes" is the larger value, or the later category. `predict` is its probability.

    Attributes
    ----------
    classes_ : "no" and "yes".
    """

    def _response(self, data: Data) -> Response:
        return _Probit(data, *self._read(data))

    def _chances(self, predictor: Array, variance: Any) -> Array:
        return ndtr(np.outer(predictor / np.sqrt(1 + variance), [-1, 1]))


class _Probit(Classified, Normal):
    has_noise = False

    def __init__(self, data: Data, codes: Index, labels: Array) -> None:
        bounds = np.where(codes, 0, -np.inf), np.where(codes, np.inf, 0)
        super().__init__(replace(data, evaluating=True), *bounds, noise_var=1.0)
        self._codes, self._labels = codes, labels
        self.y, self.scale = np.sqrt(np.pi / 2) * (2.0 * codes - 1), 1.0
