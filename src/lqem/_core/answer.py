"""What a response says of each row, and how such answers are averaged over what is hidden."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from lqem._core.arrays import Array, Index, abs2
from lqem._core.records import Hidden


class Level(NamedTuple):
    """Slope and stiffness in the intercept, and the stiffness that couples it to the signal."""

    slope: Any
    cross: Any
    stiffness: Any


class Shared(NamedTuple):
    """Rows with the same code share an effect, which takes (Σ loads · x)² from the curvature."""

    codes: Index
    loads: Array
    scatter: Callable[[], Any] | None = None
    """A sparse S, such that (SX)ᵀSX is the information that the effects' doubt takes away."""

    def mixer(self) -> Any:
        """The sparse matrix that takes those sums."""
        return sparse.csc_array((self.loads, self.codes, np.arange(self.codes.size + 1)))


@dataclass(frozen=True)
class Nodes:
    """Values that something hidden may take, along the first axis, with their posterior shares.

    With `rows`, the nodes of all rows stand in one vector instead, and each names its row.
    """

    shares: Array
    rows: Index | None = None

    def average(self, values: Any) -> Any:
        if np.ndim(values) == 0:
            return values
        if self.rows is None:
            return np.einsum("i...,i...->...", *np.broadcast_arrays(self.shares, values))
        if np.iscomplexobj(values):
            return self.average(values.real) + 1j * self.average(values.imag)
        return np.bincount(self.rows, self.shares * values)

    def variance(self, values: Array, mean: Array) -> Array:
        return self.average(abs2(values - (mean if self.rows is None else mean[self.rows])))


@dataclass(frozen=True)
class Answer:
    """log p(y) of each row, and its derivatives. A field may be one number for all rows."""

    log: Array
    slope: Array
    """In the signal xᵀθ."""
    stiffness: Any
    """The curvature of the surrogate: positive, and if possible such that it is a bound."""
    psi_slope: tuple[Any, ...]
    """In each of the response's own parameters."""
    curvature: Any = None
    """Minus the second derivative in the signal, if it is known."""
    psi_curvatures: Callable[[], tuple[Array, Array]] | None = None
    """The same in (ψ, signal) and in (ψ, ψ). It only spares the differences that give them."""
    level: Level | None = None
    """None where the intercept acts just as the signal does."""
    hidden: Callable[[], Hidden | None] = lambda: None
    shared: Shared | None = None
    psi_information: Array | None = None
    """Of all rows together, where their slopes are not independent."""

    @property
    def of_intercept(self) -> Level:
        return self.level or Level(self.slope, self.stiffness, self.stiffness)

    @property
    def has_information(self) -> bool:
        """Whether it holds all that the observed information needs."""
        is_scattered = self.shared is not None and self.shared.scatter is not None
        return self.curvature is not None and (self.level is None or is_scattered)

    def behind(self, gain: Array) -> Self:
        """The answer in a signal that was multiplied by `gain` before the response saw it."""
        level = self.of_intercept
        return replace(
            self,
            slope=np.conj(gain) * self.slope,
            stiffness=abs2(gain) * self.stiffness,
            level=level._replace(cross=np.conj(gain) * level.cross),
            curvature=None,
        )

    def averaged(self, nodes: Nodes, log: Array) -> "Answer":
        """By Fisher's identity, a slope of the mixture is the posterior mean of the slopes."""
        slope = nodes.average(self.slope)

        def hidden() -> Hidden | None:
            if (record := self.hidden()) is None:
                return None
            mean = nodes.average(record.mean)
            sd = np.sqrt(nodes.average(record.sd**2) + nodes.variance(record.mean, mean))
            return Hidden(record.name, mean, np.where(sd > 1e-13 * np.abs(mean), sd, 0.0))

        known = self.curvature is not None
        return Answer(
            log,
            slope,
            nodes.average(self.stiffness),
            tuple(map(nodes.average, self.psi_slope)),
            nodes.average(self.curvature) - nodes.variance(self.slope, slope) if known else None,
            level=self.level and Level(*map(nodes.average, self.level)),
            hidden=hidden,
        )


def total(weights: Array, values: Any) -> Any:
    """The weighted sum over the rows. A row of no weight may hold anything."""
    if not getattr(values, "ndim", 0):
        return weights.sum() * values
    result = values @ weights
    if result.ndim or cmath.isfinite(result):
        return result
    return values[weights > 0] @ weights[weights > 0]
