"""A model for the logarithm of y."""

from typing import Any

from lqem._core.data import Accepts
from lqem._core.parts import Model


class LogScale(Model):
    """The model holds for log y, so a term multiplies y by exp(θ) for each of its units.

    Add it to `Censored`, `Quantized`, `Interval` or `StudentT`, or use it alone. y, its limits,
    the predictions and the log-likelihood stay in the units of y. `predict` is the mean of y;
    with `StudentT`, under which there is none, it is the median.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it
        Of log y.
    """

    _accepts = Accepts(sparse=True)

    def __init__(self, noise_var: Any = None) -> None:
        self.noise_var = noise_var
