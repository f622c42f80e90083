"""The parts that hide cells of X, taken together."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqem._columns.law import Law
from lqem._columns.seen import Seen
from lqem._core.arrays import Array, Index
from lqem._core.data import Data
from lqem._core.likelihood import Likelihood
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Hiding, Signal
from lqem._hidden.cells import CellLikelihood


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
        law = self.parts[0].columns_ if data.evaluating else None
        return CellLikelihood(data, response, self._seen(data.X, True), law)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        seen = self._seen(X, observed)
        if not seen.hides:
            return Signal(X @ coef, X.dot)
        rows = seen.given(self.parts[0].columns_)
        return Signal(rows.mean @ coef, rows.mean.dot, np.maximum(rows.times(coef) @ coef, 0))

    def _seen(self, X: Array, observed: bool) -> Seen:
        seen = Seen(X)
        for part in self.parts:
            seen = part._blur(seen, observed)
        return seen
