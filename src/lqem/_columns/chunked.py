"""What was seen of a Dask X. Only sums, and vectors of rows, come back from the workers.

They keep nothing between passes: each task makes a slab of its chunk anew.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from lqem._columns.gaps import Blurred, Inverted
from lqem._columns.law import Law
from lqem._columns.seen import Seen, has_gap
from lqem._columns.slabs import Asked, Result, Slab, Slabs, Task, for_rows
from lqem._core.arrays import Array, Index, Mask
from lqem._core.dask_rows import Chunks


class ChunkedSeen(Seen):
    """`values` is a Dask array in chunks of whole rows. No cell is censored."""

    in_memory = False

    def has_gap(self, cols: Index | slice) -> Mask:
        return np.concatenate(self._chunks.map(has_gap, lambda _: [cols]))

    def condensed(self, weights: Array) -> tuple[Seen, Array]:
        if not self.complete[weights > 0].all():
            return self, weights
        few = self._chunks.moments(np.zeros(self.values.shape[1]), 0 * weights, weights).rows()
        return Seen(few[:, :-1], self.error), np.full(len(few), weights.sum() / len(few))

    def followed_by(self, kept: Mask, more: Array) -> Seen:
        assert not kept.any()
        return Seen(more, self.error)

    def slabs(self, weights: Array, origin: Array) -> Slabs:
        return _SlabsOnWorkers(self._chunks, origin, weights)

    def filled(self, law: Law) -> Any:
        return self.values if self.complete.all() else self._by_chunk(partial(_filled, law=law))

    def predicted(self, law: Law) -> tuple[Any, Callable[[Array], Array]]:
        def variance(coef: Array) -> Array:
            return np.concatenate(self._chunks.map(_variance, lambda _: [self.error, law, coef]))

        return self._by_chunk(partial(_predicted, law=law)), variance

    def mixed(self, mixer: Any, law: Law, centre: Array, coef: Array, slope: Array) -> Array:
        return self._chunks.mixed(
            _mixed, mixer, lambda rows: [self.error, law, centre, coef, slope[rows]]
        )

    def _total(self, function: Callable[..., Array], weights: Array, *more: Any) -> Array:
        return np.sum(self._chunks.map(function, lambda rows: [weights[rows], *more]), axis=0)

    @cached_property
    def _chunks(self) -> Chunks:
        return Chunks(self.values)

    def _by_chunk(self, function: Callable[..., Array]) -> Any:
        values: Any = self.values
        return values.map_blocks(partial(function, error=self.error), meta=np.empty((0, 0)))


@dataclass
class _SlabsOnWorkers:
    chunks: Chunks
    origin: Array
    weights: Array

    def map(self, task: Task[Result], law: Inverted, coef: Array, asked: Asked) -> list[Result]:
        def arguments(rows: slice) -> list[Any]:
            own = for_rows(asked, rows)
            return [self.origin, self.weights[rows], partial(_ask, task, law, coef, own)]

        return self.chunks.map(_on_slab, arguments)


def _on_slab(chunk: Array, origin: Array, weights: Array, job: Callable[[Slab], Result]) -> Result:
    return job(Slab(Blurred(chunk, origin), weights))


def _ask(task: Task[Result], law: Inverted, coef: Array, asked: Asked, slab: Slab) -> Result:
    return task(slab, law, coef, asked)


def _mixed(chunk: Array, mixer: Any, error: Array | None, *more: Any) -> Array:
    return Seen(chunk, error).mixed(mixer, *more)


def _filled(chunk: Array, error: Array | None, law: Law) -> Array:
    return np.asarray(Seen(chunk, error).filled(law))


def _predicted(chunk: Array, error: Array | None, law: Law) -> Array:
    return np.asarray(Seen(chunk, error).predicted(law)[0])


def _variance(chunk: Array, error: Array | None, law: Law, coef: Array) -> Array:
    return np.asarray(Seen(chunk, error).predicted(law)[1](coef))
