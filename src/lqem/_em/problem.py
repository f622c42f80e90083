"""The objective J, and a point at which it has been evaluated."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lqem._core.arrays import NO_COLUMNS, Array, Index, Mask
from lqem._core.likelihood import Expectation, ImpossiblePoint, Likelihood, Point
from lqem._core.penalty import Penalty

ALL_PSI, ALL_BUT_NOISE = slice(None), slice(1, None)


@dataclass(frozen=True)
class State:
    """A point with its E-step and its value of J."""

    point: Point
    expectation: Expectation
    objective: float


@dataclass(frozen=True)
class Curvature:
    """The observed information of (θ[cols], intercept, ψ[moving]) at some point."""

    cols: Index
    moving: Mask
    matrix: Array


@dataclass(frozen=True)
class Problem:
    """J = −log-likelihood + penalty, to be minimised over θ, the intercept and ψ."""

    likelihood: Likelihood
    penalty: Penalty
    held: slice | None = None
    """The entries of ψ that stay as they start."""
    nearby: Curvature | None = None
    """What was found near the minimum, for Newton steps to start from."""

    def at(self, strength: float) -> Self:
        return replace(self, penalty=self.penalty.at(strength))

    def nuisance_only(self) -> Self:
        """The problem in the intercept and ψ, with θ left where it is."""
        frozen = self.penalty.within(NO_COLUMNS).at(0.0)
        frozen.positive = False
        return replace(self, penalty=frozen, held=None)

    def evaluate(self, point: Point) -> State:
        expectation = self.likelihood.e_step(point)
        if not np.isfinite(expectation.log_likelihood):
            raise ImpossiblePoint(
                f"The log-likelihood is {expectation.log_likelihood}: check the model's "
                "parameters. If X or y is extreme, rescale it, with any setting in its units."
            )
        return self.restate(State(point, expectation, 0.0))

    def try_point(self, point: Point) -> State | None:
        """The state at a point that may be out of the model's reach; None if it is."""
        try:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                return self.evaluate(point)
        except ImpossiblePoint:
            return None

    def restate(self, state: State) -> State:
        """A state of the same likelihood, under this penalty."""
        objective = self.penalty.total(state.point.coef) - state.expectation.log_likelihood
        return State(state.point, state.expectation, objective)

    def clip(self, psi: Array) -> Array:
        return np.minimum(np.maximum(psi, self.likelihood.psi_lower), self.likelihood.psi_upper)

    def moving_psi(self, state: State) -> Mask:
        """The entries of ψ that are learned and not pressed against a bound."""
        psi, slope = state.point.psi, state.expectation.psi_slope
        moving = np.where(
            slope > 0, psi < self.likelihood.psi_upper, psi > self.likelihood.psi_lower
        )
        if self.held:
            moving[self.held] = False
        return moving

    def updated_psi(self, state: State, coef: Array, intercept: complex) -> Array:
        """The M-step of ψ."""
        if self.held == ALL_PSI:
            return state.point.psi
        psi = self.clip(state.expectation.psi_update(coef, intercept))
        if self.held:
            psi[self.held] = state.point.psi[self.held]
        return psi
