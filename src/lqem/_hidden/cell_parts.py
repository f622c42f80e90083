"""The parts that hide cells of X, taken together."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqem._columns.chunked import ChunkedSeen
from lqem._columns.estimate import Estimate, estimate_law
from lqem._columns.law import MOST_DENSE_COLUMNS, Law
from lqem._columns.seen import Seen
from lqem._core.arrays import Array, Index
from lqem._core.dask_rows import is_dask
from lqem._core.data import Data
from lqem._core.likelihood import Likelihood
from lqem._core.memory import require_memory
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Hiding, Signal
from lqem._hidden.noisy_cells import NoisyCells
from lqem._hidden.summed_cells import SummedCells
from lqem._hidden.tabled_cells import TabledCells

_TABLES = 20  # of the size of X, alive at once


class CellPart(Model):
    """A way in which what is seen of X falls short of the true X, whose rows are normal."""

    _learns = ("columns_",)
    columns_: Law

    @abstractmethod
    def _blur(self, seen: Seen, observed: bool) -> Seen:
        """`seen`, with what this part knows of it."""


@dataclass(frozen=True)
class Cells(Hiding):
    parts: Sequence[CellPart]

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        seen = self._seen(data.X, True)
        _check_size(seen)
        known = data.evaluating
        estimate = Estimate(self.parts[0].columns_) if known else estimate_law(seen, data.weights)
        if not data.holds_law and NoisyCells.suits(response, seen, estimate):
            return NoisyCells(data, response, seen, estimate)
        learns_law = estimate.unrestricted and seen.hides and not seen.sides.any()
        kind = SummedCells if learns_law or not seen.in_memory else TabledCells
        return kind(data, response, seen, estimate)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        rows, variance = self._seen(X, observed).predicted(self.parts[0].columns_)
        return Signal(
            np.asarray(rows @ coef), lambda coefs: np.asarray(rows @ coefs), variance(coef)
        )

    def _seen(self, X: Any, observed: bool) -> Seen:
        seen = ChunkedSeen(X) if is_dask(X) else Seen(X)
        for part in self.parts:
            seen = part._blur(seen, observed)
        return seen


def _check_size(seen: Seen) -> None:
    shape = seen.values.shape
    if seen.in_memory:
        gaps = seen.missing.sum(axis=1) * (shape[1] <= MOST_DENSE_COLUMNS)
        cells = _TABLES * seen.values.size + 4 * float(gaps @ gaps)
        suits_dask = shape[1] <= MOST_DENSE_COLUMNS and seen.limits is None
        other = "Use fewer rows or columns" + ", or pass X as a Dask array" * suits_dask + "."
        require_memory(8 * cells, f"Modelling X of shape {shape}", other)
    elif shape[1] > MOST_DENSE_COLUMNS:
        raise ValueError(
            f"A Dask X with missing or noisy cells may have {MOST_DENSE_COLUMNS} columns, but has "
            f"{shape[1]}. Bring it into memory, or use fewer columns."
        )
