"""Rows with gaps, and the law of those gaps given the rest of their rows."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from lqem._columns.law import Conditional, DenseLaw
from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask
from lqem._core.likelihood import ImpossiblePoint

if TYPE_CHECKING:
    from lqem._columns.gap_kernels import Layout

_NEARBY = 1024  # rows that stay in the cache together


def kernels() -> Any:
    """Imported late, so that models without gaps do not load them."""
    from lqem._columns import gap_kernels

    return gap_kernels


class Inverted(NamedTuple):
    """A normal law, by its precision."""

    mean: Array
    precision: Array
    log_determinant: float
    """Of the covariance."""

    @classmethod
    def of(cls, law: DenseLaw, error: Array | None = None) -> Self:
        """That of the rows as they are measured, with an `error` of this covariance."""
        factor = _factor(law.covariance)  # it must be a law even where errors are added
        if error is not None:
            factor = _factor(law.covariance + error)
        return cls(law.mean, linalg.inverse(factor), 2 * float(np.log(factor.diagonal()).sum()))


def _factor(covariance: Array) -> Array:
    if (factor := linalg.cholesky(covariance)) is None:
        raise ImpossiblePoint("The columns' covariance is singular: leave out dependent columns.")
    return factor


class Blurred:
    """Rows with gaps. A gap may have a reading, of some precision, in place of none.

    `origin` is a row near their mean, from which they are measured to keep their digits.
    """

    def __init__(self, values: Array, origin: Array, readings: Array | None = None) -> None:
        """`readings` holds two tables: the readings and their precisions."""
        self.values, self.origin, self.readings = values, origin, readings

    def part(self, rows: slice) -> "Blurred":
        """It shares the readings, as they change."""
        readings = None if self.readings is None else self.readings[:, rows]
        return Blurred(self.values[rows], self.origin, readings)

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def table(self) -> Array:
        """The rows less the origin, with zero in the gaps, and with a last column of ones."""
        table = np.ones((len(self.values), self.origin.size + 1))
        np.subtract(self.values, self.origin, out=table[:, :-1])
        table[self.cells] = 0
        return table

    @cached_property
    def cells(self) -> tuple[Index, Index]:
        """The row and the column of each gap."""
        rows, cols = np.divmod(np.flatnonzero(self.missing), max(self.origin.size, 1))
        return rows, cols

    @cached_property
    def layout(self) -> "Layout":
        counts = np.bincount(self.cells[0], minlength=len(self.values))
        order = np.lexsort((counts, np.arange(counts.size) // _NEARBY))
        order = order[counts[order] > 0]
        ends = np.append(0, counts.cumsum()), np.append(0, (counts**2).cumsum())
        layout: Layout = kernels().Layout(
            *(each.astype(np.uintp) for each in (self.cells[1], *ends, order))
        )
        return layout


class Gaps(Conditional):
    """C_i is the inverse of the precision's block on the row's gaps, with their readings' added.

    `fills` are the means of the gaps, from the origin. `log_gains` says by how much each row's
    log-density, with its gaps integrated out, exceeds that with the origin in them.
    """

    def __init__(self, law: Inverted, seen: Blurred) -> None:
        self._seen, (rows, cols) = seen, seen.cells
        whitener = np.column_stack([law.precision, law.precision @ (seen.origin - law.mean)])
        pulls = -kernels().products_at_gaps(seen.layout, seen.table, np.ascontiguousarray(whitener))
        own = np.zeros(cols.size)
        if seen.readings is not None:
            readings, own = seen.readings[0][rows, cols], seen.readings[1][rows, cols]
            pulls += own * (readings - seen.origin[cols])
        self.blocks = np.empty(seen.layout.offsets[-1])
        volumes = kernels().invert_blocks(seen.layout, law.precision, own, self.blocks)
        self.fills: Array = kernels().multiply_blocks(seen.layout, self.blocks, pulls)
        self.log_gains = (volumes + kernels().dot_rows(seen.layout, self.fills, pulls)) / 2
        self._moved: tuple[Array, Array] | None = None
        self._summed: tuple[Array, Array] | None = None

    @cached_property
    def mean(self) -> Array:  # type: ignore[override]
        mean, seen = np.array(self._seen.values, order="C"), self._seen
        mean[seen.cells] = self.fills + seen.origin[seen.cells[1]]
        return mean

    def moves(self, coef: Array) -> Array:
        """C_i θ, with one entry for each gap."""
        seen, latest = self._seen, self._moved
        if latest is None or not np.array_equal(latest[0], coef):
            moves = kernels().multiply_blocks(seen.layout, self.blocks, coef.take(seen.cells[1]))
            latest = self._moved = coef.copy(), moves
        return latest[1]

    def times(self, coef: Array) -> Array:
        return self._scatter(self.moves(coef))

    def variances(self) -> Array:
        rows, layout = self._seen.cells[0], self._seen.layout
        starts, offsets = layout.starts.astype(np.intp), layout.offsets.astype(np.intp)
        places = np.arange(rows.size) - starts[rows]
        return self._scatter(self.blocks[offsets[rows] + places * (np.diff(starts)[rows] + 1)])

    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        summed = self._summed
        if summed is None or summed[0] is not weights:
            summed = weights, np.zeros((self._seen.origin.size,) * 2)
            kernels().sum_blocks(self._seen.layout, self.blocks, *summed)
            self._summed = summed
        return summed[1][slice(None) if rows is None else rows[:, None], cols]

    def _scatter(self, values: Array) -> Array:
        table = np.zeros(self._seen.values.shape)
        table[self._seen.cells] = values
        return table
