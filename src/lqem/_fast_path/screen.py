"""How near each column outside the working set is to entering, from a single-precision X.

That halves the traffic of a pass. The answers are upper bounds, which allow for their rounding
error and only decide which columns to look at exactly, so no digit is lost.
"""

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._fast_path.working_set import Columns
from lqem._priors.lq_kernels import threshold

_SAFE_SQUARES = (1e-25, 1e25)
_FEW = 0.4  # of the columns; gathering more costs as much as a product with all


class Unsuitable(Exception):
    """The columns are too many, too extreme or too alike for this method, or not finite."""


class Screen:
    """A column's pressure is its slope, scaled so that it enters above weight^(1/(2 − q))."""

    def __init__(self, X: Array, q: float, columns: Columns) -> None:
        with np.errstate(all="ignore"):
            self._rough = X.astype(np.float32)
            squares = np.einsum("ij,ij->j", self._rough, self._rough).astype(float)
        empty, (least, most) = squares == 0, _SAFE_SQUARES
        if X[:, empty].any() or not ((least < squares) & (squares < most))[~empty].all():
            raise Unsuitable
        lever = ~empty / (threshold(1.0, q) * (squares + empty) ** ((1 - q) / (2 - q)))
        self._lever, self._columns = lever.astype(np.float32), columns
        self._steepest = (np.sqrt(squares) * lever).astype(np.float32)  # for a residual of length 1
        self._rounding = 2 * (len(X) + 8) * float(np.finfo(np.float32).epsneg)
        self._seen: list[tuple[Array, float, Array]] = []

    def take_out(self, cols: Index) -> Index:
        """Those of `cols` that could still enter. From now on they have no pressure."""
        cols = cols[self._lever[cols] > 0]
        self._lever[cols] = self._steepest[cols] = 0
        return cols

    def scout(self, coef: Array) -> tuple[Array, float]:
        """The pressures at one fit, and the most by which any is too high."""
        sizes, slopes = self._slopes(coef[None], slice(None))
        self._seen.append((coef, sizes[0], slopes[0]))
        bounds = self._bounds(slopes.copy(), self._rounding, slice(None))[0].astype(float)
        return sizes[0] * bounds, 2 * self._rounding * sizes[0] * float(self._steepest.max())

    def shares(self, coefs: Array, levels: Array, near: float) -> Array:
        """The pressures at several fits, over their `levels`.

        They may be far too high, except those above `near` at a fit that has one above 1.
        """
        shares = self._foretold(coefs, levels)
        rows = np.flatnonzero(~(shares.max(axis=1) <= 1))
        if rows.size:
            found = shares[rows]
            cols = np.flatnonzero(~(found.max(axis=0) <= near))
            some = slice(None) if cols.size > _FEW * self._lever.size else cols
            sizes, slopes = self._slopes(coefs[rows], some)
            found[:, some] = self._bounds(slopes, self._rounding, some) * _factors(
                sizes / levels[rows]
            )
            shares[rows] = found
        return shares

    def _foretold(self, coefs: Array, levels: Array) -> Array:
        """With no pass: each residual is a mix of the scouts', and a rest whose length is known."""
        scouts, sizes, slopes = zip(*self._seen, strict=True)
        mixes, rests = self._columns.as_mixes(coefs, scouts)
        mixes = mixes * sizes
        lengths = np.abs(mixes).sum(axis=1) + 1e-300
        mixed = (mixes / lengths[:, None]).astype(np.float32) @ np.array(slopes)
        doubts = _factors(self._rounding + rests / lengths)
        bounds = self._bounds(mixed, doubts, slice(None))
        return np.multiply(bounds, _factors(lengths / levels), out=bounds)

    def _slopes(self, coefs: Array, cols: Index | slice) -> tuple[Array, Array]:
        """The lengths of the residuals, and their products with the columns once they are 1."""
        residuals = self._columns.residuals(coefs)
        sizes = np.sqrt(np.vecdot(residuals, residuals))
        rough = np.empty_like(residuals, np.float32)
        np.multiply(residuals, 1 / (sizes[:, None] + 1e-300), out=rough, casting="same_kind")
        return sizes, rough @ self._rough[:, cols]

    def _bounds(self, slopes: Array, doubts: Array | float, cols: Index | slice) -> Array:
        """In place, where the residuals may be off by a length of `doubts`."""
        np.abs(slopes, out=slopes)
        slopes *= self._lever[cols]
        slopes += doubts * self._steepest[cols]
        return slopes


def _factors(values: Array) -> Array:
    """As a column that is safe to multiply by in single precision."""
    return np.minimum(values, 1e20).astype(np.float32)[:, None]
