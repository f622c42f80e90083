"""Cells of X beyond a limit of detection."""

from typing import Any

import numpy as np

from lqem._columns.seen import Seen
from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.data import Data
from lqem._hidden.cell_parts import CellPart


class CensoredCovariates(CellPart):
    """A cell of X at or past its column's limit is known only to lie beyond that limit.

    The columns are taken as jointly normal, so take logarithms of concentrations first.

    Parameters
    ----------
    lower, upper : float, array of shape (p,), or None for no limit
        NaN or infinity marks a column without a limit. A dict or a Series goes by column name,
        and need only name the columns that have one.
    noise_var : float, array of shape (n,), or None to learn it

    Attributes
    ----------
    columns_ : the law of the true columns.
    """

    _by_column = {"lower": np.nan, "upper": np.nan}  # noqa: RUF012

    def __init__(self, lower: Any = None, upper: Any = None, noise_var: Any = None) -> None:
        self.lower = lower
        self.upper = upper
        self.noise_var = noise_var

    def _blur(self, seen: Seen, observed: bool) -> Seen:
        if self.lower is None and self.upper is None:
            raise ValueError("CensoredCovariates needs a limit: give lower, upper or both.")
        p = seen.values.shape[1]
        lower, upper = self._limits("lower", -np.inf, p), self._limits("upper", np.inf, p)
        if (lower >= upper).any():
            raise ValueError(
                "The lower limit of CensoredCovariates must be below the upper one, unlike in "
                f"{checks.where(lower >= upper, 'column')}."
            )
        return seen.censored_at(lower, upper)

    def _bounds_of(self, hidden: str, data: Data) -> Array | None:
        seen = self._blur(Seen(data.X), True)
        if hidden != "X" or seen.limits is None:
            return None
        lowest = np.where(seen.sides > 0, seen.limits[1], -np.inf)
        return np.array([lowest, np.where(seen.sides < 0, seen.limits[0], np.inf)])

    def _describe(self, data: Data) -> str:
        sides = self._blur(Seen(data.X), True).sides != 0
        return f"{sides.sum()} censored cells of X, in {sides.any(axis=0).sum()} columns"

    def _limits(self, name: str, open_end: float, p: int) -> Array:
        try:
            limits = np.asarray(getattr(self, name), dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must hold numbers, got {getattr(self, name)!r}.") from None
        return checks.one_or_each(name, np.where(np.isnan(limits), open_end, limits), p, "column")
