"""A response that is known only to lie in an interval."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data
from lqem._responses.continuous import Recording


class Interval(Recording):
    """y is (n, 2): the bounds between which b + xᵀθ + η lies, for normal η.

    The bounds are equal where the response is exact, and infinite where it is open.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it
    """

    _accepts = Accepts(sparse=True, bounds=True)

    def __init__(self, noise_var: Any = None) -> None:
        self.noise_var = noise_var

    def _bounds(self, data: Data) -> tuple[Array, Array]:
        lower, upper = data.y.T
        if (lower > upper).any():
            row = int(np.argmax(lower > upper))
            raise ValueError(
                f"The lower bound is above the upper bound in {checks.where(lower > upper)}: "
                f"{lower[row]:g} > {upper[row]:g}. Each row of y must be (lower, upper)."
            )
        empty = (lower == np.inf) | (upper == -np.inf)
        if empty.any():
            raise ValueError(f"Both bounds are the same infinity in {checks.where(empty)}.")
        return lower, upper

    def _describe(self, data: Data) -> str:
        inexact = np.count_nonzero(data.y[:, 0] < data.y[:, 1])
        return f"the response, between bounds in {inexact} of {len(data.y)} rows"
