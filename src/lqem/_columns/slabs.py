"""Sums over some rows with gaps, under a law of what was measured.

Row i is N(x̂_i, C_i) given what was seen, and u_i = C_i θ. Each row has a last entry that is 1.
No table of x̂ or u is formed: a slab sums its seen cells once, and kernels add the gaps.

Dask's workers import this file, so it must not import scikit-learn.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from lqem._columns.gaps import Blurred, Gaps, Inverted, kernels
from lqem._core.arrays import Array, weighted_square
from lqem._core.response import pick
from lqem._core.threads import in_threads

Result = TypeVar("Result")


class First(NamedTuple):
    """Asks for Σ w (`plain` · x̂ + `moved` · u). A field is a number, or has one for each row."""

    plain: Any
    moved: Any = 0.0


class Second(NamedTuple):
    """Asks for Σ w (`plain` · x̂x̂ᵀ + `mixed` · (x̂uᵀ + ux̂ᵀ) + `square` · uuᵀ + `spread` · C)."""

    plain: Any
    mixed: Any = 0.0
    square: Any = 0.0
    spread: Any = 0.0


Asked = Sequence[First | Second]


def for_rows(asked: Asked, rows: slice) -> Asked:
    return [type(each)(*(pick(values, rows) for values in each)) for each in asked]


class Slab:
    """Weighted rows, few enough for one thread or one task."""

    def __init__(self, rows: Blurred, weights: Array) -> None:
        self._rows, self._weights = rows, weights
        self._latest: tuple[Inverted, Gaps] | None = None

    def signal(self, law: Inverted, coef: Array, _: Asked) -> tuple[Array, Array, float]:
        """The mean and variance of each row's xᵀθ, and the log-likelihood of what was seen."""
        table, cols, square = self._rows.table, self._rows.cells[1], self._square
        mean, variance, shift = table @ coef, np.zeros(len(table)), self._rows.origin - law.mean
        misfit = np.vdot(law.precision, square[:-1, :-1]) + shift @ law.precision @ (
            2 * square[-1, :-1] + square[-1, -1] * shift
        )
        log_likelihood = -(misfit + square[-1, -1] * law.log_determinant) / 2
        if cols.size:
            gaps, layout, at_gaps = self._given(law), self._rows.layout, coef.take(cols)
            mean += kernels().dot_rows(layout, gaps.fills, at_gaps)
            variance += kernels().dot_rows(layout, gaps.moves(coef), at_gaps)
            log_likelihood += self._weights @ gaps.log_gains
        return mean, variance, float(log_likelihood)

    def sums(self, law: Inverted, coef: Array, asked: Asked) -> list[Array]:
        table, weights = self._rows.table, self._weights
        gaps = self._given(law) if self._rows.cells[1].size else None
        u = np.empty(0) if gaps is None else gaps.moves(coef)

        def first(factors: Array) -> Array:
            total: Array = factors[0] @ table
            if gaps is not None:
                kernels().sum_entries(self._rows.layout, gaps.fills, u, factors, total)
            return total

        def second(plain: Any, factors: Array) -> Array:
            seen = weighted_square(table, factors[0]) if np.ndim(plain) else plain * self._square
            if gaps is None:
                return seen
            half = kernels().sum_products(
                self._rows.layout, table, gaps.blocks, gaps.fills, u, factors
            )
            return np.asarray(seen + half + half.T)

        def answer(each: First | Second) -> Array:
            factors = np.array([weights * values for values in each])
            return first(factors) if isinstance(each, First) else second(each.plain, factors)

        return [answer(each) for each in asked]

    @cached_property
    def _square(self) -> Array:
        return weighted_square(self._rows.table, self._weights)

    def _given(self, law: Inverted) -> Gaps:
        latest = self._latest
        if latest is None or latest[0] is not law:
            latest = self._latest = law, Gaps(law, self._rows)
        return latest[1]


Task = Callable[[Slab, Inverted, Array, Asked], Result]


class Slabs(Protocol):
    """All the rows, wherever they lie."""

    origin: Array
    weights: Array

    def map(self, task: Task[Result], law: Inverted, coef: Array, asked: Asked) -> list[Result]: ...


class SlabsInMemory:
    def __init__(self, parts: Sequence[tuple[slice, Blurred]], weights: Array) -> None:
        self.origin, self.weights = parts[0][1].origin, weights
        self._slabs = [(rows, Slab(part, weights[rows])) for rows, part in parts]

    def map(self, task: Task[Result], law: Inverted, coef: Array, asked: Asked) -> list[Result]:
        if len(self._slabs) == 1:
            return [task(self._slabs[0][1], law, coef, asked)]
        return in_threads(
            lambda each: task(each[1], law, coef, for_rows(asked, each[0])), self._slabs
        )
