"""A Dask X. Every product is summed over its chunks where they lie; X is never gathered.

Only vectors with one entry per row live on the client. A chunk that is lost with its worker
is recomputed by Dask, and the sums come out the same.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index, abs2
from lqem._core.design import CONSTANT, Design

_WHOLE_GRAM = 256  # up to this many columns, a pass costs so much more than the Gram matrix


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


class DaskDesign(Design):
    """`X` is a Dask array in chunks of whole rows, of known lengths."""

    def __init__(self, X: Any, centre_by: Array | None) -> None:
        self.shape, self.dtype = X.shape, X.dtype
        self._chunks = X.to_delayed().ravel().tolist()
        self._splits = np.cumsum(X.chunks[0])[:-1]
        self.centre, self._live = np.zeros(X.shape[1], X.dtype), np.ones(X.shape[1])
        self._last_dot = np.zeros(X.shape[1], X.dtype), np.zeros(X.shape[0], X.dtype)
        self._last_gram: tuple[Array, Array] | None = None
        if centre_by is not None:
            shares = centre_by / centre_by.sum()
            for _ in range(2):  # the second round removes the rounding error of the first
                self.centre = self.centre + self.tdot(shares).conj()
            self._live = 1.0 * (self._sum(_squares, shares) > CONSTANT**2 * abs2(self.centre))

    def dot(self, coef: Array) -> Array:
        last, product = self._last_dot
        if not np.array_equal(coef, last):
            product = np.concatenate(self._each(_dot, np.empty(0), coef * self._live))
            self._last_dot = coef.copy(), product
        return product

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        product = self._sum(_tdot, values) * self._live
        return product if cols is None else product[cols]

    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        every = np.arange(self.shape[1])
        rows = every if rows is None else rows
        live = np.outer(self._live[rows], self._live[cols])
        if every.size > _WHOLE_GRAM:
            return self._sum(_gram, weights, rows, cols) * live
        cached = self._last_gram
        if cached is None or cached[0] is not weights:
            cached = self._last_gram = weights, self._sum(_gram, weights, every, every)
        return cached[1][np.ix_(rows, cols)] * live

    def squares(self, weights: Array) -> Array:
        if self.shape[1] > _WHOLE_GRAM:
            return self._sum(_squares, weights) * self._live
        return self.gram(weights, None, np.arange(self.shape[1])).diagonal().real

    def _sum(self, task: Callable[..., Array], by_row: Array, *more: Any) -> Array:
        return np.sum(self._each(task, by_row, *more), axis=0)

    def _each(self, task: Callable[..., Array], by_row: Array, *more: Any) -> list[Array]:
        dask = import_module("dask")  # an extra

        pieces = zip(self._chunks, np.split(by_row, self._splits), strict=True)
        jobs = [
            dask.delayed(task, pure=False)(chunk, self.centre, piece, *more)
            for chunk, piece in pieces
        ]
        return list(dask.compute(*jobs))


def _dot(chunk: Array, centre: Array, _: Array, coef: Array) -> Array:
    return (chunk - centre) @ coef


def _tdot(chunk: Array, centre: Array, values: Array) -> Array:
    return (values.conj() @ (chunk - centre)).conj()


def _squares(chunk: Array, centre: Array, weights: Array) -> Array:
    return weights @ abs2(chunk - centre)


def _gram(chunk: Array, centre: Array, weights: Array, rows: Index, cols: Index) -> Array:
    centred = chunk - centre
    return centred[:, rows].conj().T @ (centred[:, cols] * weights[:, None])
