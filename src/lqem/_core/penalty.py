"""What a prior becomes once it knows the columns: strength · Σ ρ_j(θ_j).

Methods take the `values` of some coefficients and their positions `cols`.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator

from lqem._core.arrays import Array, Index, Mask, nonzero

Correlations = Callable[[Index], Array]
"""The correlation matrix of some columns."""


class Penalty(ABC):
    """A sum over terms, or over groups of them, in the units of the data."""

    strength: float = 0.0
    allowed: Mask
    """Coefficients that may differ from zero."""
    penalised: Mask
    anchor: Array
    """Where each term of the penalty has its kink or centre."""
    sparse: bool
    """True if the kink holds coefficients exactly at the anchor."""
    convex: bool
    selects: bool = False
    """True if zero is a local minimum at any strength, so that any support can be kept."""
    positive: bool = False
    power: float = 1.0
    """The strength grows as this power of the slope that a coefficient needs to enter."""
    labels: Index | None = None
    """The group of each term, unless each stands alone."""

    def at(self, strength: float) -> Self:
        other = copy.copy(self)
        other.strength = strength
        return other

    def within(self, cols: Index) -> Self:
        """The same penalty, with every coefficient outside `cols` held at zero."""
        other = copy.copy(self)
        other.allowed = np.zeros_like(self.allowed)
        other.allowed[cols] = self.allowed[cols]
        return other

    def whole(self, cols: Index) -> Index:
        """`cols`, with the terms that go together with them."""
        return cols

    def choices(self, cols: Index) -> int:
        """How many penalised terms, or groups of them, these columns make."""
        return int(self.penalised[cols].sum())

    def batches(self, cols: Index, size: int) -> list[Index]:
        """`cols` in parts of about this `size`, none of which splits a group."""
        return [cols[start : start + size] for start in range(0, cols.size, size)]

    def loose(self, coef: Array) -> Index:
        """The coefficients around which the objective is smooth."""
        if self.positive:
            return nonzero(coef)
        if self.strength and self.sparse:
            return nonzero(self.allowed & ((coef != self.anchor) | ~self.penalised))
        return nonzero(self.allowed)

    def crossed(self, old: Array, new: Array, cols: Index) -> Mask:
        """Which moves from `old` to `new` pass the kink, and so must stop at the anchor."""
        if self.positive:
            return new <= 0
        if not (self.strength and self.sparse):
            return np.zeros(cols.size, dtype=bool)
        anchor = self.anchor[cols]
        return self.penalised[cols] & (((old - anchor).conj() * (new - anchor)).real <= 0)

    def lengths_to_kink(self, old: Array, direction: Array, cols: Index) -> Array:
        """For terms that have `crossed`: after how much of `direction` each does."""
        return -1 / (direction / (old - self.anchor[cols])).real

    def total(self, coef: Array) -> float:
        """The penalty of a whole coefficient vector."""
        cols = nonzero(coef != self.anchor)
        return self.value(coef[cols], cols) if self.strength else 0.0

    @abstractmethod
    def value(self, values: Array, cols: Index) -> float:
        """The penalty of these coefficients, counted from zero at the anchor."""

    @abstractmethod
    def gradient(self, values: Array, cols: Index) -> Array:
        """The derivative, away from the kink."""

    @abstractmethod
    def hessian(self, values: Array, cols: Index, *, convex: bool = False) -> Array:
        """The second derivatives in `as_real(values)`; `convex` drops the negative ones."""

    @abstractmethod
    def em_terms(self, values: Array, cols: Index) -> tuple[Array, Array]:
        """1/K and the skew of the quadratic ½K(θ − anchor)² − skew·θ that lies above."""

    @abstractmethod
    def entry_strength(self, slope: Array, curvature: Array) -> Array:
        """For each coefficient, the strength below which the prox moves it off the anchor."""

    @abstractmethod
    def sweep(
        self, block: Array, slope: Array, values: Array, cols: Index, sweeps: int, tol: float
    ) -> bool:
        """Cyclic descent with the exact prox, which updates `values` and `slope` in place.

        Returns whether a sweep moved nothing by more than `tol` times curvature^(−½).
        """


class Prior(BaseEstimator, ABC):
    """A family of penalties. A parameter that is None is chosen with the strength."""

    _by_column: ClassVar[Mapping[str, Any]] = {}
    """The parameters with a value for each column, and that of a column which is not named."""

    @abstractmethod
    def _bind(
        self, units: Array, usable: Mask, is_complex: bool, correlations: Correlations | None = None
    ) -> Penalty:
        """The penalty on `units` · θ, with only the `usable` coefficients allowed.

        `correlations` are given if it is to measure terms by what they add to the fit.
        """

    def _candidates(self) -> list[Self]:
        """Fully specified priors, among which selection chooses."""
        return [self]
