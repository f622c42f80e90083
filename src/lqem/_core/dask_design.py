"""A Dask X. Every product is summed over its chunks where they lie; X is never gathered.

A pass over the chunks costs far more than anything else, so two things spare most of them. The
first pass takes the moments of X and y, which are all that least squares needs. And the few
columns that a sparse fit uses are held on the client, beside the other vectors of rows.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lqem._core import dask_tasks
from lqem._core.arrays import NO_COLUMNS, Array, Index, Mask, abs2, nonzero
from lqem._core.dask_rows import Chunks
from lqem._core.design import DenseDesign, Design
from lqem._core.moments import MOST_CONDENSED, Moments
from lqem._core.tables import CONSTANT

_MOST_HELD = 32  # columns, and never more than a quarter of all


class _Held:
    """A few columns, on the client. `fetch` takes a pass to get some."""

    def __init__(self, fetch: Callable[[Index], Array], empty: Array, room: int) -> None:
        self._fetch, self._room = fetch, room
        self.cols, self.design = NO_COLUMNS, DenseDesign(empty)

    def places(self, cols: Index | None) -> Index | None:
        """Where these columns are among them; None unless all are."""
        if cols is None or not np.isin(cols, self.cols).all():
            return None
        return np.searchsorted(self.cols, cols)

    def take_in(self, cols: Index) -> bool:
        """False if they are too many."""
        if cols.size <= self._room and self.places(cols) is None:
            both = np.union1d(self.cols, cols)
            wanted = both if both.size <= self._room else cols
            self.design, self.cols = DenseDesign(self._fetch(wanted)), wanted
        return cols.size <= self._room


class DaskDesign(Design):
    """`X` is a Dask array in chunks of whole rows, of known lengths."""

    def __init__(self, X: Any, y: Array, weights: Array, centred: bool) -> None:
        (n, p), self.shape, self.dtype = X.shape, X.shape, X.dtype
        self._chunks = Chunks(X)
        self.centre, self._live = np.zeros(p, X.dtype), np.ones(p)
        self._held = _Held(self._columns, np.empty((n, 0), X.dtype), min(_MOST_HELD, p // 4))
        self._last_dot = np.zeros(p, X.dtype), np.zeros(n, X.dtype)
        self._last_gram: tuple[Array, Array] | None = None
        self._last_moments: tuple[Array, Array, Moments] | None = None
        if centred and p <= MOST_CONDENSED:
            found = self._moments(y, weights)
            self.centre = found.mean[:p]
            self._live = 1.0 * (abs2(found.root[:, :p]).sum(0) > CONSTANT**2 * abs2(self.centre))
            mean = np.append(np.zeros(p), found.mean[p])
            self._last_moments = y, weights, replace(found, mean=mean)
        elif centred:
            shares = weights / weights.sum()
            for _ in range(2):  # the second round removes the rounding error of the first
                self.centre = self.centre + self.tdot(shares).conj()
            self._live = 1.0 * (
                self._sum(dask_tasks.squares, shares) > CONSTANT**2 * abs2(self.centre)
            )

    def dot(self, coef: Array) -> Array:
        if self._held.take_in(nonzero(coef)):
            return self._held.design.dot(coef[self._held.cols])
        last, product = self._last_dot
        if not np.array_equal(coef, last):
            product = self._stacked(dask_tasks.dot, coef * self._live)
            self._last_dot = coef.copy(), product
        return product

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        if (places := self._held.places(cols)) is not None:
            return self._held.design.tdot(values, places)
        known = self._known(values)
        product = (
            self._sum(dask_tasks.tdot, values)
            if known is None
            else known.total * known.mean[:-1].conj()
        )
        return (product * self._live)[slice(None) if cols is None else cols]

    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        every, cached = np.arange(self.shape[1]), self._last_gram
        rows = every if rows is None else rows
        live = np.outer(self._live[rows], self._live[cols])
        if cached is None or cached[0] is not weights:
            left, right = self._held.places(rows), self._held.places(cols)
            if (known := self._known(weights)) is not None:
                table = np.vstack([known.root, known.mean])[:, :-1]
                cached = weights, known.total * (table.conj().T @ table)
            elif left is not None and right is not None:
                return self._held.design.gram(weights, left, right)
            elif every.size > MOST_CONDENSED:
                return self._sum(dask_tasks.gram, weights, rows, cols) * live
            else:
                cached = weights, self._sum(dask_tasks.whole_gram, weights)
            self._last_gram = cached
        return cached[1][np.ix_(rows, cols)] * live

    def squares(self, weights: Array) -> Array:
        if self.shape[1] > MOST_CONDENSED:
            return self._sum(dask_tasks.squares, weights) * self._live
        return self.gram(weights, None, np.arange(self.shape[1])).diagonal().real

    def combined(self, mixer: Any, cols: Index | None = None) -> Design:
        if (places := self._held.places(cols)) is not None:
            return self._held.design.combined(mixer, places)
        cols = np.arange(self.shape[1]) if cols is None else cols
        total = self._chunks.mixed(dask_tasks.mixed, mixer, lambda _: [self.centre, cols])
        return DenseDesign(total * self._live[cols])

    def condensed(self, y: Array, weights: Array, replaced: Mask) -> tuple[Array, Array] | None:
        if weights[~replaced].any():
            return None
        few = self._moments(y, weights).rows()
        return few[:, :-1] * self._live, few[:, -1]

    def _moments(self, y: Array, weights: Array) -> Moments:
        """Of the rows of X, with y as a last column."""
        last = self._last_moments
        if last is None or not (np.array_equal(last[0], y) and np.array_equal(last[1], weights)):
            last = self._last_moments = y, weights, self._chunks.moments(self.centre, y, weights)
        return last[2]

    def _known(self, weights: Array) -> Moments | None:
        last = self._last_moments
        return last[2] if last is not None and np.array_equal(last[1], weights) else None

    def _columns(self, cols: Index) -> Array:
        return self._stacked(dask_tasks.columns, cols) * self._live[cols]

    def _stacked(self, task: Callable[..., Array], argument: Array) -> Array:
        return np.concatenate(self._chunks.map(task, lambda _: [self.centre, argument]))

    def _sum(self, task: Callable[..., Array], by_row: Array, *more: Any) -> Array:
        return np.sum(
            self._chunks.map(task, lambda rows: [self.centre, by_row[rows], *more]), axis=0
        )
