"""A weighted Gram matrix whose entries are computed when first asked for, and kept."""

from functools import cached_property

import numpy as np

from lqem._core.arrays import NO_COLUMNS, Array, Index, abs2
from lqem._core.design import Design
from lqem._core.linalg import COLLINEAR

LARGEST_BLOCK = 2000
"""No Gram block has more columns than this: a larger job goes block by block."""


class Gram:
    """G = Xᴴ diag(w) X − c cᴴ / t: the Gram matrix of X once an intercept is minimised out.

    c = Xᴴ `cross` couples the columns with the intercept, whose own square is t = `total`.
    Without an intercept `cross` is None.
    """

    def __init__(
        self, design: Design, weights: Array, cross: Array | None = None, total: float = 0.0
    ) -> None:
        self.design, self.weights, self.total = design, weights, total
        self._cross = cross
        self._known = NO_COLUMNS
        self._slot = np.full(design.shape[1], -1)
        self._block = np.empty((0, 0), design.dtype)
        self._columns: dict[int, Array] = {}

    @cached_property
    def lean(self) -> Array:
        """c / t: the weighted means of the columns."""
        if self._cross is None:
            return np.zeros(self.design.shape[1], self.design.dtype)
        return self.design.tdot(self._cross) / self.total

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal, exactly zero for a column that the intercept explains."""
        squares = self._squares()
        rest = squares - self.total * abs2(self.lean)
        return np.where(rest > 10 * COLLINEAR * squares, rest, 0.0)

    def block(self, cols: Index) -> Array:
        """G[cols, cols]."""
        new = cols[self._slot[cols] < 0]
        if new.size:
            if self._known.size + new.size > max(LARGEST_BLOCK, cols.size):
                self._slot[self._known] = -1
                self._known, new = NO_COLUMNS, cols
            self._extend(new)
        slots = self._slot[cols]
        return self._block[slots[:, None], slots]

    def columns(self, cols: Index) -> Array:
        """G[:, cols]."""
        kept = self._columns
        new = np.array([j for j in cols if j not in kept], dtype=np.intp)
        if new.size:
            kept.update(zip(new.tolist(), self._entries(None, new).T, strict=True))
        self._columns = {j: kept[j] for j in cols.tolist()}
        rows = np.array(list(self._columns.values()), self.design.dtype)
        return rows.reshape(cols.size, self.design.shape[1]).T

    def product(self, step: Array) -> Array:
        """G · step."""
        product = self.design.tdot(self.weights * self.design.dot(step))
        return product - self.lean * (self.total * np.vdot(self.lean, step))

    def _squares(self) -> Array:
        return self.design.squares(self.weights)

    def _entries(self, rows: Index | None, cols: Index) -> Array:
        entries = self.design.gram(self.weights, rows, cols)
        if self._cross is not None:
            left = self.lean if rows is None else self.lean[rows]
            entries -= np.outer(self.total * left, self.lean[cols].conj())
        return entries

    def _extend(self, new: Index) -> None:
        old = self._known.size
        self._known = np.concatenate([self._known, new]) if old else new
        size = self._known.size
        if size > len(self._block):
            room = max(size, min(2 * size, LARGEST_BLOCK, self._slot.size))
            grown = np.empty((room, room), self.design.dtype)
            grown[:old, :old] = self._block[:old, :old]
            self._block = grown
        entries = self._entries(self._known, new)
        self._block[:size, old:size] = entries
        self._block[old:size, :old] = entries[:old].conj().T
        self._slot[new] = np.arange(old, size)
