"""Cells of X that are missing at random."""

from typing import Any

import numpy as np

from lqem._columns.seen import Seen
from lqem._core.data import Accepts, Data
from lqem._hidden.cell_parts import CellPart


class MissingCovariates(CellPart):
    """NaN marks cells of X that are missing at random.

    The columns are taken as jointly normal, and every row is used.

    Parameters
    ----------
    noise_var : float, array of shape (n,), or None to learn it

    Attributes
    ----------
    columns_ : the law of the columns, by which `predict` fills the gaps of new rows.
    """

    _accepts = Accepts(missing_x=True, chunks=True)

    def __init__(self, noise_var: Any = None) -> None:
        self.noise_var = noise_var

    def _blur(self, seen: Seen, observed: bool) -> Seen:
        return seen  # it has its gaps already

    def _describe(self, data: Data) -> str:
        gaps = np.asarray(np.isnan(data.X).any(axis=1))
        return f"missing cells of X, in {gaps.sum()} of {gaps.size} rows"
