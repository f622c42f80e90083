"""Heavy-tailed noise."""

from typing import Any

from lqem._core import checks
from lqem._core.data import Accepts, Data
from lqem._core.parts import Model


class StudentT(Model):
    """y = b + xᵀθ + η, where η follows Student's t. Outliers in y lose their weight.

    It may be added to `Censored`, `Quantized` or `Interval`. Complex noise is circular, so that an
    impulse hits both parts of a sample; its y must be exact.

    Parameters
    ----------
    df : float > 0, or None to learn it between 1 and 200
    noise_var : float, array of shape (n,), or None to learn it
        The squared scale of η, which is less than its variance.
    """

    _accepts = Accepts(complex=True, sparse=True)

    def __init__(self, df: float | None = None, noise_var: Any = None) -> None:
        self.df = df
        self.noise_var = noise_var

    def _checked_df(self) -> float | None:
        return None if self.df is None else checks.number("df", self.df, 0, closed="]")

    def _describe(self, data: Data) -> str:
        return "which rows are outliers"
