"""A Dask X. Every product is summed over its chunks where they lie; X is never gathered.

A pass over the chunks costs far more than anything else, so two things spare most of them. The
first pass takes the moments of X and y, which are all that least squares needs. And the few
columns that a sparse fit uses are held on the client, beside the other vectors of rows.

A chunk that is lost with its worker is recomputed by Dask, and the sums come out the same.
"""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from itertools import compress, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from lqem._core import dask_tasks
from lqem._core.arrays import NO_COLUMNS, Array, Index, abs2, nonzero
from lqem._core.design import CONSTANT, DenseDesign, Design
from lqem._core.moments import MOST_CONDENSED, Moments

_MOST_HELD = 32  # columns, and never more than a quarter of all
_POOLED_AT_ONCE = 8


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


class DaskDesign(Design):
    """`X` is a Dask array in chunks of whole rows, of known lengths."""

    def __init__(self, X: Any, y: Array, weights: Array, centred: bool) -> None:
        (n, p), self.shape, self.dtype = X.shape, X.shape, X.dtype
        self._chunks = X.to_delayed().ravel().tolist()
        self._splits = np.cumsum(X.chunks[0])[:-1]
        self.centre, self._live = np.zeros(p, X.dtype), np.ones(p)
        self._held = NO_COLUMNS, DenseDesign(np.empty((n, 0), X.dtype))
        self._last_dot = np.zeros(p, X.dtype), np.zeros(n, X.dtype)
        self._last_gram: tuple[Array, Array] | None = None
        self._last_moments: tuple[Array, Array, Moments] | None = None
        if centred and p <= MOST_CONDENSED:
            found = self.moments(y, weights)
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
        cols = nonzero(coef)
        if (places := self._hold(cols)) is not None:
            held, design = self._held
            spread = np.zeros(held.size, coef.dtype)
            spread[places] = coef[cols]
            return design.dot(spread)
        last, product = self._last_dot
        if not np.array_equal(coef, last):
            product = np.concatenate(
                _computed(self._jobs(dask_tasks.dot, np.empty(0), coef * self._live))
            )
            self._last_dot = coef.copy(), product
        return product

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        if (places := self._places(cols)) is not None:
            return self._held[1].tdot(values, places)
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
            left, right = self._places(rows), self._places(cols)
            if (known := self._known(weights)) is not None:
                table = np.vstack([known.root, known.mean])[:, :-1]
                cached = weights, known.total * (table.conj().T @ table)
            elif left is not None and right is not None:
                return self._held[1].gram(weights, left, right)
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

    def combined(self, mixer: Any) -> Design:
        edges = np.r_[0, self._splits, self.shape[0]]
        pieces = [sparse.csr_array(mixer[:, start:stop]) for start, stop in pairwise(edges)]
        touched = [nonzero(np.diff(piece.indptr)) for piece in pieces]
        delayed = import_module("dask").delayed(dask_tasks.mixed, pure=False)
        own = zip(self._chunks, pieces, touched, strict=True)
        jobs = [delayed(chunk, self.centre, piece[rows]) for chunk, piece, rows in own]
        total = np.zeros((mixer.shape[0], self.shape[1]))
        for rows, sums in zip(touched, _computed(jobs), strict=True):
            total[rows] += sums
        return DenseDesign(total * self._live)

    def moments(self, y: Array, weights: Array) -> Moments:
        """Of the rows of X, with y as a last column."""
        last = self._last_moments
        if last is None or not (np.array_equal(last[0], y) and np.array_equal(last[1], weights)):
            pool = import_module("dask").delayed(Moments.pooled, pure=False)
            jobs = self._jobs(dask_tasks.moments, np.c_[y, weights])
            jobs = list(compress(jobs, map(np.any, np.split(weights, self._splits))))
            while len(jobs) > 1:
                firsts = range(0, len(jobs), _POOLED_AT_ONCE)
                jobs = [pool(*jobs[first : first + _POOLED_AT_ONCE]) for first in firsts]
            last = self._last_moments = y, weights, _computed(jobs)[0]
        live = np.append(self._live, 1.0)
        return Moments(last[2].total, last[2].mean * live, last[2].root * live)

    def _known(self, weights: Array) -> Moments | None:
        last = self._last_moments
        return last[2] if last is not None and np.array_equal(last[1], weights) else None

    def _places(self, cols: Index | None) -> Index | None:
        """Where these columns are among those held; None unless all are."""
        held = self._held[0]
        if cols is None or not np.isin(cols, held).all():
            return None
        return np.searchsorted(held, cols)

    def _hold(self, cols: Index) -> Index | None:
        """Their places, after a pass to fetch them if need be; None if they are too many."""
        room = min(_MOST_HELD, self.shape[1] // 4)
        if cols.size <= room and self._places(cols) is None:
            both = np.union1d(self._held[0], cols)
            held = both if both.size <= room else cols
            parts = _computed(self._jobs(dask_tasks.columns, np.empty(0), held))
            self._held = held, DenseDesign(np.concatenate(parts) * self._live[held])
        return self._places(cols)

    def _sum(self, task: Callable[..., Array], by_row: Array, *more: Any) -> Array:
        return np.sum(_computed(self._jobs(task, by_row, *more)), axis=0)

    def _jobs(self, task: Callable[..., Any], by_row: Array, *more: Any) -> list[Any]:
        delayed = import_module("dask").delayed(task, pure=False)  # an extra
        pieces = zip(self._chunks, np.split(by_row, self._splits), strict=True)
        return [delayed(chunk, self.centre, piece, *more) for chunk, piece in pieces]


def _computed(jobs: list[Any]) -> list[Any]:
    """One pass."""
    dask = import_module("dask")
    # The vectors of rows travel in the graph, so that a lost worker loses none. Dask would warn.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        return list(dask.compute(*jobs))
