"""A normal signal that a short filter turns into white noise has a banded precision matrix.

That stays banded given independent readings of its samples. Its Cholesky factor then does the work
of a Kalman filter and smoother, for any pattern of gaps. A complex sample is two real ones.
"""

from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from lqem._core.arrays import Array, Index, Mask
from lqem._core.likelihood import ImpossiblePoint
from lqem._smoothers import banded_kernels


class Filter:
    """Sample k becomes Σ_j taps[kinds[k], j] · v[k − j], in real numbers."""

    def __init__(self, taps: Array, kinds: Index) -> None:
        self.taps, self.kinds = np.ascontiguousarray(taps), kinds

    @classmethod
    def of(cls, taps: Array, kinds: Index) -> Self:
        """The same for taps that may be complex, except for the first."""
        if np.iscomplexobj(taps):
            kinds = (2 * kinds[:, None] + np.arange(2)).ravel()
        return cls(real_taps(taps), kinds)

    def apply(self, signals: Array, transposed: bool = False) -> Array:
        """To a signal, or to each row of a matrix, real or complex."""
        rows = np.require(np.atleast_2d(signals), requirements=["C", "W"]).view(float)
        result = banded_kernels.filtered(self.taps, self.kinds, rows, transposed)
        return result.view(signals.dtype).reshape(signals.shape)

    @cached_property
    def squared(self) -> Array:
        return banded_kernels.squared(self.taps, self.kinds)

    def moments(self, mean: Array, covariance: Array | None) -> Array:
        """For each kind, the sum of the second moments of the samples under the taps."""
        band = np.zeros((mean.size, self.taps.shape[1])) if covariance is None else covariance
        return banded_kernels.window_moments(mean, band, self.kinds, len(self.taps))


def real_taps(taps: Array) -> Array:
    """Complex taps of shape (..., kinds, width), as real ones for twice the kinds and width."""
    if not np.iscomplexobj(taps):
        return taps
    *batch, kinds, width = taps.shape
    real = np.zeros((*batch, kinds, 2, 2 * width))
    real[..., ::2] = taps.real[..., None, :]
    real[..., 0, 1:-1:2], real[..., 1, 1::2] = -taps.imag[..., 1:], taps.imag
    return real.reshape(*batch, 2 * kinds, 2 * width)


class BandedNormal:
    """With the precision `band` + diag(`readings`). The samples that are `known` have no doubt."""

    def __init__(self, band: Array, readings: Array, known: Mask | None = None) -> None:
        band, self.readings, self._known = band.copy(), readings, known
        band[:, 0] += readings
        if known is not None:
            for d in range(1, min(band.shape[1], known.size)):
                band[:-d, d] *= ~(known[:-d] | known[d:])
            band[known, 0] = 1.0
        try:
            self._factor = cholesky_banded(
                band.T, overwrite_ab=True, lower=True, check_finite=False
            )
        except LinAlgError:
            raise ImpossiblePoint("The filter leaves some samples undetermined.") from None
        self.log_determinant = 2 * float(np.log(self._factor[0]).sum())

    def solve(self, pulls: Array) -> Array:
        """The covariance times a vector, or times each row of a matrix."""
        solved = cho_solve_banded((self._factor, True), self._free(pulls).T, check_finite=False)
        return np.ascontiguousarray(solved.T)

    @cached_property
    def covariance(self) -> Array:
        """Its band."""
        band = banded_kernels.inverse_band(np.ascontiguousarray(self._factor.T))
        band[:, 0] = self._free(band[:, 0])
        return band

    def draw(self, rng: np.random.Generator) -> Array:
        """About the mean."""
        white = self._free(rng.standard_normal(self._factor.shape[1]))
        return dtbtrs(self._factor, white[:, None], uplo="L", trans="T")[0][:, 0]

    def _free(self, values: Array) -> Array:
        return values if self._known is None else values * ~self._known
