"""Passes over the chunks of a Dask array of whole rows.

A chunk that is lost with its worker is recomputed by Dask, and the results come out the same.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from lqem._core import dask_tasks
from lqem._core.arrays import Array, nonzero
from lqem._core.moments import Moments

Arguments = Callable[[slice], Sequence[Any]]
"""What a task gets after its chunk, given the rows that this holds."""

_POOLED_AT_ONCE = 8


def is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


class Chunks:
    """The lengths of the chunks of `X` must be known."""

    def __init__(self, X: Any) -> None:
        self._chunks = X.to_delayed().ravel().tolist()
        self.rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *X.chunks[0]]).tolist())]

    def map(self, task: Callable[..., Any], arguments: Arguments) -> list[Any]:
        """One pass."""
        return _computed(self._jobs(task, arguments))

    def mixed(self, task: Callable[..., Array], mixer: Any, arguments: Arguments) -> Array:
        """The product of a sparse `mixer` with a table. `task` gets its own block of it first."""
        blocks = [sparse.csr_array(mixer[:, rows]) for rows in self.rows]
        touched = [nonzero(np.diff(block.indptr)) for block in blocks]
        pieces = zip(self._chunks, self.rows, blocks, touched, strict=True)
        jobs = [
            _delayed(task)(chunk, block[own], *arguments(rows))
            for chunk, rows, block, own in pieces
        ]
        parts = _computed(jobs)
        total = np.zeros((mixer.shape[0], parts[0].shape[1]))
        for own, sums in zip(touched, parts, strict=True):
            total[own] += sums
        return total

    def moments(self, centre: Array, y: Array, weights: Array) -> Moments:
        """Of the rows less `centre`, with y as a last column. They are pooled on the workers."""
        jobs = self._jobs(dask_tasks.moments, lambda rows: [centre, y[rows], weights[rows]])
        jobs = [job for job, rows in zip(jobs, self.rows, strict=True) if weights[rows].any()]
        found: Moments = pooled(jobs, Moments.pooled)
        return found

    def _jobs(self, task: Callable[..., Any], arguments: Arguments) -> list[Any]:
        delayed, pieces = _delayed(task), zip(self._chunks, self.rows, strict=True)
        return [delayed(chunk, *arguments(rows)) for chunk, rows in pieces]


def side_by_side(task: Callable[..., Any], X: Any, *vectors: Any) -> list[Any] | None:
    """A job for each chunk of X, which gets the same rows of the `vectors` too, if all is well.

    None unless they are frames from one source, or else arrays that can be split alike.
    """
    if all(hasattr(each, "to_dask_array") for each in (X, *vectors)):
        if any(_origin(each) != _origin(X) for each in vectors):
            return None
        # One plan for all, since Dask joins the partitions of a narrow selection.
        results = X.map_partitions(task, *vectors, meta=(None, object), enforce_metadata=False)
        return list(results.to_delayed())
    arrays = import_module("dask.array")
    if not all(type(each) in (np.ndarray, arrays.Array) for each in (X, *vectors)):
        return None
    X, others = X.rechunk({1: -1}), [arrays.asarray(each) for each in vectors]
    if all(each.shape == X.shape[:1] for each in others) and not np.isnan(X.shape[0]):
        others = [each.rechunk(X.chunks[:1]) for each in others]
    if any(each.numblocks != X.numblocks[:1] for each in others):
        return None
    # One array again, so that a source which they share is read once.
    operands = [X, "ij", *(x for each in others for x in (each, "i"))]
    results = arrays.blockwise(task, "ij", *operands, meta=np.empty((0, 0)), align_arrays=False)
    return list(results.to_delayed().ravel())


def pooled(jobs: list[Any], pool: Callable[..., Any]) -> Any:
    """The results of the `jobs`, joined on the workers, a few at a time."""
    while len(jobs) > 1:
        firsts = range(0, len(jobs), _POOLED_AT_ONCE)
        jobs = [_delayed(pool)(*jobs[i : i + _POOLED_AT_ONCE]) for i in firsts]
    return _computed(jobs)[0]


def _origin(frame: Any) -> tuple[int, set[str]]:
    return frame.npartitions, {step._name for step in frame.expr.walk() if not step.dependencies()}


def _delayed(task: Callable[..., Any]) -> Any:
    return import_module("dask").delayed(task, pure=False)  # an extra


def _computed(jobs: list[Any]) -> list[Any]:
    dask = import_module("dask")
    # The vectors of rows travel in the graph, so that a lost worker loses none. Dask would warn.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1TB"}
    # If `distributed` were first imported within this block, its settings would be lost after it.
    with dask.config.set(quiet if "distributed" in sys.modules else {}):
        return list(dask.compute(*jobs))
