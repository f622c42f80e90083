"""What a hiding part must do, and what all likelihoods take from their response."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.records import Residuals
from lqem._core.response import Edges, Response
from lqem._core.surrogate import Surrogate

_LONGEST_STEP = 1.0  # of a parameter that is updated by scoring
_RESOLVED = 1e-7  # the least share of the misfit that the surrogate gives to many digits


@dataclass(frozen=True)
class Signal:
    """The law of xᵀθ for new rows: normal, unless it has `draws`, each with its probability."""

    mean: Array
    means: Callable[[Array], Array]
    """The mean under other coefficients, which are the columns of its argument."""
    variance: Any = 0.0
    draws: Callable[[], Iterator[tuple[float, Array]]] | None = None


class Hiding(ABC):
    """A way in which the signal xᵀθ is hidden."""

    @abstractmethod
    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        """Check the parameters against `data`, and join this to `response`."""

    @abstractmethod
    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        """For new rows. X is `observed` as the fitted one was, or else as exact as can be."""


@dataclass(frozen=True)
class Extras:
    """The gradient of the hiding part's own entries of ψ, their information, and their M-step."""

    slope: Array = field(default_factory=lambda: np.empty(0))
    solve: Callable[[Array], Array] = lambda slope: slope
    """Multiplies by the inverse of their complete information."""
    update: Callable[[], Array] = lambda: np.empty(0)

    @classmethod
    def of_state(cls, state: Any, psi: Array, sums: Any) -> "Extras":
        """For a state's entries `psi`, from its smoother's `sums`; or with None, to hold them."""
        if sums is None:
            return cls(np.zeros(psi.size), update=lambda: psi)
        slope, information = state._score(psi, sums)
        return cls(slope, lambda vector: vector / information, lambda: state._update(psi, sums))


class ResponseLikelihood(Likelihood):
    """ψ holds the response's parameters, and then those of what is hidden."""

    def __init__(self, data: Data, response: Response) -> None:
        self.response, self.offset = response, data.offset
        self.weights, self.fit_intercept = data.weights, data.fit_intercept
        self.y, self.dtype = response.y - data.offset, data.X.dtype
        self.response_scale = response.scale
        self.psi_lower, self.psi_upper = response.psi_lower.copy(), response.psi_upper.copy()
        self.n_own = self.psi_lower.size
        self._scored = 1 + np.flatnonzero(self.psi_lower[1:] < self.psi_upper[1:])
        self._bounds = response.bounds
        self.overshoots = not response.bounds or bool(self._scored.size)
        self.multimodal = self.multimodal or not response.concave

    @cached_property
    def precisions(self) -> Array:
        """The weight of each row, with what is known of its noise beside that of the others."""
        return self.weights if self._even else self.weights * self.response.precisions

    def add_psi(self, lower: Array, upper: Array) -> None:
        self.psi_lower = np.append(self.psi_lower, lower)
        self.psi_upper = np.append(self.psi_upper, upper)

    def floor_noise(self, share: float) -> None:
        """Keep a learned noise above this share of the response's scale."""
        if self.learns_noise:
            self.psi_lower[0] = max(self.psi_lower[0], 2 * np.log(share * self.response_scale))

    def guess(self, coef: Array, signal: Array, rest: Any = ()) -> Point:
        """`coef`, the response's guesses for its `signal`, and the `rest` of ψ."""
        intercept, own = self.response.guess(signal + self.offset, self.fit_intercept)
        psi = np.clip(np.append(own, rest), self.psi_lower, self.psi_upper)
        return Point(coef, intercept, psi)

    def psi_steps(
        self, point: Point, surrogate: Surrogate, slope: Array, information: Array, extras: Extras
    ) -> dict[str, Any]:
        """The fields of an `Expectation` that concern ψ.

        `slope` is that of the response's entries, and `information` that of the learned ones
        among them after the first. They take a step of scoring; the noise has an exact M-step.
        """
        half, scored = self.parts * self.n_observations / 2, self._scored

        def solve(vector: Array) -> Array:
            own = np.zeros(self.n_own)
            own[0] = vector[0] / half
            if scored.size:
                own[scored] = linalg.solve(linalg.damped_cholesky(information), vector[scored])
            return np.concatenate([own, extras.solve(vector[self.n_own :])])

        def update(coef: Array, intercept: complex) -> Array:
            psi = np.concatenate([point.psi[: self.n_own], extras.update()])
            if scored.size:
                step = solve(np.append(slope, 0 * extras.slope))[scored]
                psi[scored] += step / max(np.abs(step).max() / _LONGEST_STEP, 1)
            if not self.learns_noise:
                return psi
            rise, size = surrogate.rise(coef, intercept - point.intercept)
            # The expected misfit at the new coefficients, relative to the present variance.
            ratio, least = 1 + (slope[0] + rise) / half, _RESOLVED * (1 + size / half)
            if not self._bounds:
                ratio = float(np.clip(ratio, 0.01, 100))
            elif ratio < least and not self.stochastic:
                psi[0] += np.log(min(least, 1))
                closer = Point(coef, intercept, np.clip(psi, self.psi_lower, self.psi_upper))
                at_floor = psi[0] <= self.psi_lower[0]
                return psi if at_floor else self.e_step(closer).psi_update(coef, intercept)
            psi[0] += np.log(max(ratio, min(least, 1e-3)))
            return psi

        return {
            "psi_slope": np.concatenate([slope, extras.slope]),
            "psi_solve": solve,
            "psi_update": update,
        }

    def predictor(self, point: Point) -> Array:
        return self.signal(point.coef) + point.intercept + self.offset

    def learned(self, point: Point) -> dict[str, Any]:
        intercept = point.intercept - self.centre @ point.coef
        return self.response.learned(point.psi[: self.n_own], intercept)

    def residuals(self, point: Point) -> Residuals:
        signal, level = self.signal(point.coef), point.intercept + self.offset
        return self.response.residuals(signal, level, point.psi[: self.n_own])

    def failures(self, point: Point) -> list[str]:
        return self.response.failures(self.predictor(point), point.psi[: self.n_own])

    def misfit(self, expectation: Expectation) -> str | None:
        return self.response.misfit(expectation.psi_slope)

    def edges(self) -> Edges | None:
        return self.response.edges()

    @property
    def _even(self) -> bool:
        return np.ndim(self.response.precisions) == 0

    def _forget(self) -> None:
        vars(self).pop("precisions", None)
        self.response = self.response.reweighted(self.weights)
