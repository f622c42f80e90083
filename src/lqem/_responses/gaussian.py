"""y is seen as it is."""

from typing import Any

from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data
from lqem._responses.continuous import Recording


class Gaussian(Recording):
    """y = b + Xθ + η, with normal noise.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it
        For complex data it is E|η|².
    noise_cov : array of shape (n, n), optional
        The known covariance of η. Give this or `noise_var`, not both.
    """

    _accepts = Accepts(complex=True, sparse=True)

    def __init__(self, noise_var: Any = None, noise_cov: Any = None) -> None:
        self.noise_var = noise_var
        self.noise_cov = noise_cov

    def _bounds(self, data: Data) -> tuple[Array, Array]:
        return data.y, data.y
