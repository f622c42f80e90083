"""What was seen of X, and the law of the true rows given that."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from lqem._columns.conditionals import ByFactors, Errors
from lqem._columns.gaps import Blurred, Gaps, Inverted
from lqem._columns.law import Conditional, DenseLaw, FactorLaw, Law
from lqem._columns.slabs import Result, Slabs, SlabsInMemory
from lqem._columns.tails import match_readings, with_tails
from lqem._core.arrays import Array, Index, Mask, weighted_square
from lqem._core.moments import Moments, worth_condensing
from lqem._core.tables import CONSTANT, SLAB, stretches
from lqem._core.threads import in_threads

_TYPED = 2e-7  # a cell is at its limit if it equals it to seven digits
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
    _pieces: "list[tuple[slice, Seen]] | None" = field(default=None, init=False)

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
        return self._total(_counts, weights)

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
        centre = self._total(_sums, weights) / counts
        variance = self._total(_squares, weights, centre) / counts
        if self.limits is not None and self.sides.any():
            beyond = np.array([weights @ (self.sides == side) for side in (-1, 1)])
            some = beyond.any(axis=0)
            centre[some], variance[some] = with_tails(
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

        def fill(_: slice, piece: Seen) -> Array:
            return np.where(piece.missing, piece.given(law).mean, piece.values)

        return np.concatenate(self.by_pieces(fill, law))

    def by_pieces(self, function: Callable[[slice, "Seen"], Result], law: Law) -> list[Result]:
        """In threads. Censored cells are matched to a law all at once, so they make one piece."""
        if self.sides.any():
            return [function(slice(None), self)]
        return in_threads(lambda each: function(*each), self._cut(law.mean))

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
        return SlabsInMemory(
            [(rows, piece._blurred(origin)) for rows, piece in self._cut(origin)], weights
        )

    def match_tails(self, law: Law, sweeps: int = _MOST_SWEEPS) -> None:
        """Give each censored cell the reading that stands for it under this law."""
        if self.limits is not None and (blurred := self._blurred(law.mean)).readings is not None:
            given = partial(self._measured, law, blurred)
            match_readings(given, self.sides, self.limits, blurred.readings, sweeps)

    def _measured(self, law: Law, blurred: Blurred) -> Conditional:
        """The law of the rows with their errors still in."""
        if isinstance(law, FactorLaw):
            unique = law.unique if self.error is None else law.unique + self.error
            return ByFactors(replace(law, unique=unique), blurred, 0.0)
        error = 0.0 if self.error is None else self.error_covariance
        return Gaps(Inverted.of(DenseLaw(law.mean, law.covariance + error)), blurred)

    def _cut(self, origin: Array) -> "list[tuple[slice, Seen]]":
        """Into pieces, which share the origin and the readings of the whole."""
        if len(rows := self._stretches) == 1:
            return [(rows[0], self)]
        if self._pieces is None:
            whole = self._blurred(origin)
            pieces = [Seen(self.values[each], self.error) for each in rows]
            for each, piece in zip(rows, pieces, strict=True):
                piece._whole = whole.part(each)
            self._pieces = list(zip(rows, pieces, strict=True))
        return self._pieces

    @cached_property
    def _stretches(self) -> list[slice]:
        return list(stretches(len(self.values), self.values.shape[1], SLAB))

    def _blurred(self, origin: Array) -> Blurred:
        """Any `origin` near the mean will do, so the first one is kept."""
        if self._whole is None:
            readings = np.zeros((2, *self.values.shape)) if self.sides.any() else None
            self._whole = Blurred(self.values, origin, readings)
        return self._whole

    def _total(self, function: Callable[..., Array], weights: Array, *more: Any) -> Array:
        """Of a `function` of the values that is a sum over their rows."""
        parts = in_threads(
            lambda rows: function(self.values[rows], weights[rows], *more), self._stretches
        )
        return np.sum(parts, axis=0)


def has_gap(values: Array, cols: Index | slice) -> Mask:
    return np.asarray(np.isnan(values[:, cols]).any(axis=1))


def _counts(values: Array, weights: Array) -> Array:
    return weights @ ~np.isnan(values)


def _sums(values: Array, weights: Array) -> Array:
    return weights @ np.where(np.isnan(values), 0.0, values)


def _squares(values: Array, weights: Array, centre: Array) -> Array:
    return weights @ np.fmax((values - centre) ** 2, 0.0)


def _pairs(values: Array, weights: Array) -> Array:
    return weighted_square(~np.isnan(values), weights)
