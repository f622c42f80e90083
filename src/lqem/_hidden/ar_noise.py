"""Coloured noise: an autoregression in the order of the rows."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Index, abs2
from lqem._core.data import Accepts, Data
from lqem._core.likelihood import Likelihood
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Hiding, Signal
from lqem._smoothers.autoregression import reflections_of


class ARNoise(Hiding, Model):
    """y_k = b + x_kᵀθ + e_k, where e_k = Σ_i coef[i − 1] · e_(k−i) + η_k is stationary.

    Rows are samples in time, and NaN in y is a dropped sample. It may be added to `Censored`,
    `Quantized`, `Interval` and `LogScale`.

    Parameters
    ----------
    order : int, or None to choose it by BIC
    coef : array of shape (order,), or None to learn it
    noise_var : float, or None to learn it
        E|η|², which is less than the variance of e.

    Attributes
    ----------
    variance_ : that of e.
    """

    _accepts = Accepts(complex=True, missing_y=True, ordered=True)
    _learns = ("variance_",)
    variance_: float

    def __init__(self, order: int | None = None, coef: Any = None, noise_var: Any = None) -> None:
        self.order = order
        self.coef = coef
        self.noise_var = noise_var

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        from lqem._hidden.coloured import ColouredLikelihood  # it loads kernels

        if not np.isin(data.weights, (0, 1)).all():
            raise ValueError(
                "Under ARNoise each row is one sample in time, so sample_weight can only be 1, or "
                "0 for a dropped sample."
            )
        if response.exact_rows() is None:
            raise ValueError("ARNoise takes one noise_var for all rows, got one for each.")
        order = None if self.order is None else checks.count("order", self.order, 0)
        given = None if self.coef is None else self._reflections()
        if given is not None and order not in (None, given.size):
            raise ValueError(f"ARNoise has order={order}, but {given.size} values in coef.")
        if given is not None and np.iscomplexobj(given) and not np.iscomplexobj(data.y):
            raise ValueError("ARNoise coef is complex, but the data are real.")
        if given is None and 3 * (order or 0) > data.weights.sum():
            raise ValueError(f"order={order} is too high for {data.weights.sum():.0f} samples.")
        return ColouredLikelihood(data, response, order, given)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        """What e has beyond the variance of η counts as part of the signal."""
        return Signal(
            X @ coef, X.dot, self.variance_ * (1 - np.prod(1 - abs2(self._reflections())))
        )

    def _describe(self, data: Data) -> str:
        return f"the colour of the noise over {len(data.y)} samples"

    def _reflections(self) -> Array:
        coef = np.atleast_1d(self.coef)
        if coef.ndim != 1 or coef.dtype.kind not in "iufc":
            raise ValueError(f"ARNoise coef must be a vector of numbers, got {self.coef!r}.")
        if (found := reflections_of(coef * 1.0)) is None:
            raise ValueError(
                f"ARNoise coef={self.coef!r} is unstable: the noise would grow without bound. "
                "The signs are those of e[k] = coef[0]·e[k−1] + … + η[k]."
            )
        return found
