"""What was seen of X, and the law of the true rows given that."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from lqem._columns.conditionals import ByFactors, Errors
from lqem._columns.gaps import Blurred, Gaps, Inverted
from lqem._columns.law import Conditional, DenseLaw, FactorLaw, Law
from lqem._columns.slabs import Slabs, SlabsInMemory
from lqem._core.arrays import Array, Index, Mask, weighted_square
from lqem._core.moments import Moments, worth_condensing
from lqem._core.tables import CONSTANT, SLAB, stretches
from lqem._core.truncated import truncated_normal

_TYPED = 2e-7  # a cell is at its limit if it equals it to seven digits
_DAMPING = 0.8
_MOST_SWEEPS = 200


@dataclass(eq=False)
class Seen:
    """`values` has NaN wherever a cell is not known, and is otherwise exact or has an `error`.

    That is a vector of variances or a covariance matrix. `sides` is −1 or 1 for a cell that lies
    below or above its column's limit, and `limits` holds the lower limits and the upper ones.
    """

    values: Array
    error: Array | None = None
    sides: Array = field(default_factory=lambda: np.zeros((0, 0), np.int8))
    limits: Array | None = None
    _whole: Blurred | None = field(default=None, init=False)
    _parts: list[tuple[slice, Blurred]] | None = field(default=None, init=False)

    in_memory: ClassVar[bool] = True

    @cached_property
    def missing(self) -> Mask:
        return np.isnan(self.values)

    @cached_property
    def complete(self) -> Mask:
        """The rows with no gap."""
        return ~self.has_gap(slice(None))

    @property
    def hides(self) -> bool:
        return bool(np.any(self.error) or not self.complete.all())

    @property
    def has_separate_errors(self) -> bool:
        return self.error is None or self.error.ndim == 1

    @cached_property
    def error_covariance(self) -> Array | None:
        return (
            np.diag(self.error) if self.error is not None and self.error.ndim == 1 else self.error
        )

    def has_gap(self, cols: Index | slice) -> Mask:
        """For each row, whether one of these columns has."""
        return has_gap(self.values, cols)

    def counts(self, weights: Array) -> Array:
        """The weight of the cells that are known, in each column."""
        return self._total(_powers, weights, 0.0, 0)

    def pairs(self, weights: Array) -> Array:
        """The same for each pair of columns."""
        return self._total(_pairs, weights)

    def censored_at(self, lower: Array, upper: Array) -> Self:
        values, limits = self.values, np.array([lower, upper])
        size = np.fmax.reduce(values, initial=-np.inf) - np.fmin.reduce(values, initial=np.inf)
        slack = np.minimum(_TYPED * np.abs(limits), 1e-5 * np.maximum(size, 0))
        sides = (values >= upper - slack[1]).astype(np.int8) - (values <= lower + slack[0])
        return replace(self, values=np.where(sides, np.nan, values), sides=sides, limits=limits)

    def condensed(self, weights: Array) -> tuple["Seen", Array]:
        """With few rows in place of the complete ones, if that pays; and their weights."""
        rows, kept = self.complete & (weights > 0), ~self.complete & (weights > 0)
        if self.sides.any() or not worth_condensing(rows, weights > 0, self.values.shape[1]):
            return self, weights
        few = Moments.of(self.values[rows].T, weights[rows]).rows()
        shares = np.full(len(few), weights[rows].sum() / len(few))
        return self.followed_by(kept, few), np.r_[weights[kept], shares]

    def followed_by(self, kept: Mask, more: Array) -> "Seen":
        """The `kept` rows, and these `more`. No cell may be censored."""
        return Seen(np.concatenate([self.values[kept], more]), self.error)

    def standardised(self, centre: Array, scale: Array) -> Self:
        """A column of no `scale` becomes zero."""
        unit = np.where(scale > 0, scale, 1.0)
        units = unit**2 if self.has_separate_errors else np.outer(unit, unit)
        return replace(
            self,
            values=np.where(scale > 0, (self.values - centre) / unit, 0.0),
            error=None if self.error is None else self.error / units,
            limits=None if self.limits is None else (self.limits - centre) / unit,
        )

    def honoured(self, mean: Array, sd: Array) -> Array:
        """Posterior means, with exact cells as seen and censored ones past their limits."""
        mean = np.where((sd == 0) & ~self.missing, self.values, mean)
        if self.limits is None or self.error is not None:
            return mean
        below, above = np.minimum(mean, self.limits[0]), np.maximum(mean, self.limits[1])
        return np.choose(self.sides + 1, [below, mean, above])

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of each column on its own; zero for a constant."""
        counts = np.maximum(self.counts(weights), 1e-300)
        centre = self._total(_powers, weights, 0.0, 1) / counts
        variance = self._total(_powers, weights, centre, 2) / counts
        if self.limits is not None and self.sides.any():
            beyond = np.array([weights @ (self.sides == side) for side in (-1, 1)])
            some = beyond.any(axis=0)
            centre[some], variance[some] = _with_tails(
                centre[some], variance[some], counts[some], beyond[:, some], self.limits[:, some]
            )
        scale = np.sqrt(variance)
        return centre, np.where(scale > 10 * CONSTANT * np.abs(centre), scale, 0.0)

    def given(self, law: Law, sweeps: int = _MOST_SWEEPS) -> Conditional:
        """A few `sweeps` will do for censored cells if the last law was much the same."""
        self.match_tails(law, sweeps)
        blurred = self._blurred(law.mean)
        if isinstance(law, FactorLaw):
            return ByFactors(law, blurred, 0.0 if self.error is None else self.error)
        if self.error_covariance is None:
            return Gaps(Inverted.of(law), blurred)
        return Errors(law, self.error_covariance, blurred)

    def filled(self, law: Law) -> Any:
        """The values, with each gap at the mean of its true cell."""
        if self.complete.all():
            return self.values
        return np.where(self.missing, self.given(law).mean, self.values)

    def predicted(self, law: Law) -> tuple[Any, Callable[[Array], Any]]:
        """The means of the true rows, and the variance of each row's xᵀθ as a function of θ."""
        if not self.hides:
            return self.values, lambda _: np.zeros(len(self.values))
        rows = self.given(law)
        return rows.mean, lambda coef: np.maximum(rows.times(coef) @ coef, 0)

    def mixed(self, mixer: Any, law: Law, centre: Array, coef: Array, slope: Array) -> Array:
        """`mixer` times the rows x̂ + `slope` · Cθ, which are measured from `centre`."""
        rows = self.given(law)
        return np.asarray(mixer @ (rows.mean - centre + rows.times(coef) * slope[:, None]))

    def slabs(self, weights: Array, origin: Array) -> Slabs:
        """`origin` is near the mean of the rows."""
        if self._parts is None:
            whole, pieces = (
                self._blurred(origin),
                list(stretches(len(self.values), origin.size, SLAB)),
            )
            self._parts = [(rows, whole.part(rows) if pieces[1:] else whole) for rows in pieces]
        return SlabsInMemory(self._parts, weights)

    def match_tails(self, law: Law, sweeps: int = _MOST_SWEEPS) -> None:
        """Expectation propagation: each censored cell is replaced by a noisy reading of it.

        The reading is the one that gives the cell the mean and variance that its limit would,
        given the rest of the row. That is exact in these two moments for one cell in a row.
        """
        if self.limits is None or not self.sides.any():
            return
        cells, blurred = self.sides.nonzero(), self._blurred(law.mean)
        assert blurred.readings is not None
        readings, precisions = blurred.readings
        sign = self.sides[cells].astype(float)
        limit = self.limits[(sign > 0).astype(np.intp), cells[1]]
        for _ in range(sweeps):
            rows = self._measured(law, blurred)
            mean, variance = rows.mean[cells] - limit, rows.variances()[cells]
            precision = precisions[cells]
            pull = precision * (readings[cells] - limit)
            # Without its own reading, the cell has this law; the limit then cuts it.
            rest = 1 / np.maximum(1 / variance - precision, 1e-9 / variance)
            centre, sd = rest * (mean / variance - pull), np.sqrt(rest)
            tail = truncated_normal(-sign * centre / sd, np.full(sd.size, np.inf))
            target = centre + sign * sd * tail.m1
            narrowed = rest * np.clip(tail.m2 - tail.m1**2, 1e-6, 1 - 1e-9)
            precision += _DAMPING * (1 / narrowed - 1 / rest - precision)
            pull += _DAMPING * (target / narrowed - centre / rest - pull)
            precisions[cells], readings[cells] = precision, limit + pull / precision
            if (
                max(np.abs((target - mean) / sd).max(), np.abs(narrowed / variance - 1).max())
                < 1e-9
            ):
                break

    def _measured(self, law: Law, blurred: Blurred) -> Conditional:
        """The law of the rows with their errors still in."""
        if isinstance(law, FactorLaw):
            unique = law.unique if self.error is None else law.unique + self.error
            return ByFactors(replace(law, unique=unique), blurred, 0.0)
        error = 0.0 if self.error is None else self.error_covariance
        return Gaps(Inverted.of(DenseLaw(law.mean, law.covariance + error)), blurred)

    def _blurred(self, origin: Array) -> Blurred:
        """The first `origin` is kept."""
        if self._whole is None:
            readings = np.zeros((2, *self.values.shape)) if self.sides.any() else None
            self._whole = Blurred(self.values, origin, readings)
        return self._whole

    def _total(self, function: Callable[..., Array], weights: Array, *more: Any) -> Array:
        """Of a `function` of the values that is a sum over their rows."""
        return function(self.values, weights, *more)


def has_gap(values: Array, cols: Index | slice) -> Mask:
    return np.asarray(np.isnan(values[:, cols]).any(axis=1))


def _powers(values: Array, weights: Array, centre: Any, power: int) -> Array:
    return weights @ np.where(np.isnan(values), 0.0, (values - centre) ** power)


def _pairs(values: Array, weights: Array) -> Array:
    return weighted_square(~np.isnan(values), weights)


def _with_tails(
    mean: Array, variance: Array, count: Array, beyond: Array, limits: Array
) -> tuple[Array, Array]:
    """Maximum likelihood by EM, from the moments of the exact cells and the counts `beyond`."""
    sign, whole = np.array([[-1.0], [1.0]]), count + beyond.sum(axis=0)
    gaps = np.where(beyond > 0, limits - mean, 0.0)
    shift, sd = 0.0 * mean, np.sqrt((count * variance + (beyond * gaps**2).sum(axis=0)) / whole)
    for _ in range(500):
        tail = truncated_normal(sign * (gaps - shift) / sd, np.full(gaps.shape, np.inf))
        first = (beyond * sign * tail.m1).sum(axis=0) * sd - count * shift
        second = (beyond * tail.m2).sum(axis=0) * sd**2 + count * (variance + shift**2)
        shift, sd = shift + first / whole, np.sqrt(second / whole - (first / whole) ** 2)
        if (np.abs(first) < 1e-8 * whole * sd).all():
            break
    return mean + shift, sd**2
