"""A weighted Gram matrix whose entries are computed when first asked for, and kept."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lqem._core.answer import Shared
from lqem._core.arrays import NO_COLUMNS, Array, Index, abs2
from lqem._core.design import Design
from lqem._core.linalg import COLLINEAR

LARGEST_BLOCK = 2000
"""No Gram block has more columns than this: a larger job goes block by block."""


class Addition(ABC):
    """A Hermitian matrix to add to a Gram matrix, behind the same three questions."""

    @abstractmethod
    def squares(self) -> Array:
        """The diagonal."""

    @abstractmethod
    def entries(self, rows: Index | None, cols: Index) -> Array:
        """A block, where None means every row."""

    @abstractmethod
    def product(self, step: Array) -> Array: ...


class SharedEffects(Addition):
    """−Σ_g s_g s_gᵀ, where s_g is the sum of `loads` · x over the rows whose code is g."""

    def __init__(self, design: Design, shared: Shared) -> None:
        self._design, self._shared = design, shared
        self._ones = np.ones(shared.codes.max() + 1)

    @cached_property
    def _sums(self) -> Design:
        return self._design.combined(self._shared.mixer())

    def squares(self) -> Array:
        return -self._sums.squares(self._ones)

    def entries(self, rows: Index | None, cols: Index) -> Array:
        return -self._sums.gram(self._ones, rows, cols)

    def product(self, step: Array) -> Array:
        return -self._sums.tdot(self._sums.dot(step))


class Gram:
    """G = Xᴴ diag(w) X − c cᴴ / t: the Gram matrix of X once an intercept is minimised out.

    c = Xᴴ `cross` couples the columns with the intercept, whose own square is t = `total`.
    Without an intercept `cross` is None. Any `additions` are added.
    """

    def __init__(
        self,
        design: Design,
        weights: Array,
        cross: Array | None = None,
        total: float = 0.0,
        additions: Sequence[Addition] = (),
    ) -> None:
        self.design, self.weights, self.total = design, weights, total
        self._cross, self._additions = cross, additions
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

    def lean_of(self, cols: Index | None) -> Array:
        """Its entries at `cols`. A few do not call for a product with all of X."""
        if cols is None:
            return self.lean
        if self._cross is None or "lean" in vars(self) or 4 * cols.size >= self._slot.size:
            return self.lean[cols]
        return self.design.tdot(self._cross, cols) / self.total

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal, exactly zero for a column that the intercept explains."""
        squares = self.design.squares(self.weights)
        rest = squares + sum(each.squares() for each in self._additions)
        rest -= self.total * abs2(self.lean)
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
        product = product + sum(each.product(step) for each in self._additions)
        return product - self.lean * (self.total * np.vdot(self.lean, step))

    def _entries(self, rows: Index | None, cols: Index) -> Array:
        entries = self.design.gram(self.weights, rows, cols)
        for each in self._additions:
            entries += each.entries(rows, cols)
        if self._cross is not None:
            left = self.lean_of(rows)
            right = left if rows is cols else self.lean_of(cols)
            entries -= np.outer(self.total * left, right.conj())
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
