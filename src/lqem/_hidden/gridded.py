"""The likelihood of `HiddenRegressors` with a scalar state, which a grid follows exactly.

The regressors do not depend on θ, so a grid keeps their table, unless it is huge. Where no grid of
moderate size is accurate, as for a function with a jump, particles take over.
"""

import threading
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from lqem._core.answer import total
from lqem._core.arrays import LARGEST, Array
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, ImpossiblePoint, Likelihood, Point
from lqem._core.records import Hidden
from lqem._core.response import Response, pick
from lqem._core.surrogate import DenseSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.on_grid import LEAST_NOISE, samples_of, warmed
from lqem._hidden.regressors import RegressorLikelihood, regressor_gram
from lqem._hidden.state_system import StateSystem
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid import ACCURACY, GridSmoother
from lqem._smoothers.grid_kernels import Samples
from lqem._smoothers.states import Chain

# The grid takes an E-step for the curvature in each term, where particles give it at once.
_MOST_TERMS, _ROWS_PER_TERM = 40, 8
_MOST_CELLS = 2e6  # rows × terms; each takes about 1 kB, for some 40 points of its posterior
_FIRST_POINTS, _MOST_POINTS = 1 << 12, 1 << 15
_one_call_at_a_time = threading.RLock()


class _Tables:
    """The regressors on a grid, which reaches states that particles would never visit.

    A function need not be defined there. `failed` then stays true, and the fit goes to particles.
    """

    def __init__(self, system: StateSystem) -> None:
        self._system, self.failed = system, False

    def __call__(self, points: Array, rows: slice) -> Array:
        with _one_call_at_a_time, np.errstate(all="ignore"), suppress(Exception):
            if (np.abs(table := self._system.on_grid(points, rows)) < LARGEST).all():
                return table
        self.failed = True
        raise ImpossiblePoint(
            f"regressors fails for some z within ±{points[-1]:.3g}, which the state's grid "
            "has to cover. Define it there, or give the state as a LinearState."
        )


class GriddedLikelihood(RegressorLikelihood):
    def __init__(
        self,
        data: Data,
        response: Response,
        system: StateSystem,
        by_particles: Callable[[], Likelihood],
    ) -> None:
        self._lengths = data.lengths
        self._by_particles, self._evaluating = by_particles, data.evaluating
        super().__init__(data, response, system)
        self.floor_noise(LEAST_NOISE)
        self._learns_state = bool(np.less(*system.bounds).any())

    def is_promising(self) -> bool:
        """Whether the terms are few, and a small grid is accurate where a fit would start."""
        is_tall = self.n_features <= min(_MOST_TERMS, self.n_rows / _ROWS_PER_TERM)
        if self.y.size * (self.n_features + 4) > _MOST_CELLS or not (is_tall or self._evaluating):
            return False
        return self._is_accurate(
            self.starts()[-1], GridSmoother(self._tables, self._lengths, _FIRST_POINTS)
        )

    def e_step(self, point: Point) -> Expectation:
        if self._evaluating and not self._is_accurate(point):
            return self._by_particles().e_step(point)
        weights, own = self.weights, point.psi[: self.n_own]
        smoothed = self._smoother.smooth(*self._task(point), self._learns_state, point.coef)
        assert smoothed.nodes is not None
        nodes, f = smoothed.nodes
        assert nodes.rows is not None
        level = pick(point.intercept + self.offset, nodes.rows)
        answer = self.response.at(point.coef @ f, level, own, nodes.rows)
        masses, by_level = nodes.shares * weights[nodes.rows], answer.of_intercept
        gram = regressor_gram(f[:, None], masses[None], answer.stiffness, by_level)
        slope = np.append((f @ (masses * answer.slope).conj()).conj(), masses @ by_level.slope)
        surrogate = DenseSurrogate.of(point.coef, gram, slope, self.fit_intercept)
        own_slope = np.array([total(masses, each) for each in answer.psi_slope])
        scores = np.reshape([answer.psi_slope[j] for j in self._scored], (-1, masses.size))
        sums = smoothed.sums if self._learns_state else None
        extras = Extras.of_state(self._system.chain, point.psi[self.n_own :], sums)
        peaks = self.response.at(self.response.y, 0.0, own).log if self.response.normal else 0.0
        return Expectation(
            smoothed.log_likelihood + float(total(weights, peaks)),
            surrogate,
            hidden=lambda: Hidden(
                "state", smoothed.state[:, None], np.sqrt(smoothed.state_var)[:, None]
            ),
            **self.psi_steps(point, surrogate, own_slope, (scores * masses) @ scores.T, extras),
        )

    def starts(self) -> list[Point]:
        return [warmed(self, each, self.signal(each.coef)) for each in super().starts()]

    def revised(self, point: Point) -> Likelihood | None:
        return None if self._is_accurate(point) else self._by_particles().reweighted(self.weights)

    def _is_accurate(self, point: Point, smoother: GridSmoother | None = None) -> bool:
        with suppress(ImpossiblePoint):
            error = (smoother or self._smoother).error(*self._task(point), point.coef)
            return error <= ACCURACY and not self._tables.failed
        return False

    def _task(self, point: Point) -> tuple[Chain, Samples | Evidence]:
        assert self._system.chain is not None
        chain = self._system.chain._chain(point.psi[self.n_own :])
        return chain, samples_of(self, np.ones(self.y.size), point)

    def _forget(self) -> None:
        super()._forget()
        self._tables = _Tables(self._system)
        self._smoother = GridSmoother(self._tables, self._lengths, _MOST_POINTS)
