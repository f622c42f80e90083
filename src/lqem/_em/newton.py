"""Newton steps on the support, for J itself rather than its surrogate.

EM crawls when much is hidden, because B overstates the curvature. These steps use the true
curvature: the model's closed form where it has one, and otherwise limited-memory BFGS
corrections, learned from the gradients that the E-steps give anyway. Those start from the model's
rough curvature, from one that was found nearby, or from B.
"""

from collections import deque

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array
from lqem._em.frame import Frame
from lqem._em.problem import Problem, State

_MEMORY = 30
_LONGEST_PSI_STEP = 2.0
_TRIALS = 12
_ROUNDING = 1e-14  # of J, relative to the size of its terms
_UNRESOLVED = 1e-10  # a promised gain below this share of J may be lost in the E-step's error
_NEAR = 1e-4  # so may one of a hundredth of a standard error, in that of a quadrature


class Newton:
    """Proposes steps until none is worth taking; `settled` then tells whether J is flat."""

    def __init__(self, problem: Problem) -> None:
        self.settled = False
        self._problem = problem
        self._frame: Frame | None = None
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._last: tuple[Array, Array] | None = None
        self._promised = np.inf

    def step(self, state: State, tol: float) -> State | None:
        """A state with lower J, or None within `tol` standard errors of the minimum."""
        frame = self._frame_at(state)
        slope = frame.slope(state)
        self._remember(frame.position(state.point), slope)
        direction = self._direction(frame, state, slope)
        promised = float(slope @ direction)
        self.settled = promised <= tol**2
        if self.settled:
            return None
        size = abs(state.objective) + self._problem.likelihood.n_observations
        # J cannot show the last digits of progress, but a shrinking gradient can.
        slack = _ROUNDING * size if promised < self._promised / 2 else 0.0
        self._promised = promised
        tiny = promised < _UNRESOLVED * size
        near = tiny or promised < _NEAR
        trials = 1 if tiny else _TRIALS // 3 if near else _TRIALS
        following = self._search(frame, state, direction, promised, slack, trials)
        if following is None:
            self.settled = near
            self._pairs.clear()
        return following

    def _frame_at(self, state: State) -> Frame:
        problem = self._problem
        frame = Frame(problem, problem.penalty.loose(state.point.coef), problem.moving_psi(state))
        if self._frame is None or not frame.same_as(self._frame):
            self._frame, self._last, self._promised = frame, None, np.inf
            self._pairs.clear()
        return self._frame

    def _remember(self, position: Array, slope: Array) -> None:
        if self._last is not None:
            step, change = position - self._last[0], self._last[1] - slope
            if step @ change > 0:
                self._pairs.append((step, change))
        self._last = position, slope

    def _direction(self, frame: Frame, state: State, slope: Array) -> Array:
        hessian = frame.hessian(state)
        factor = None if hessian is None else linalg.cholesky(hessian)
        if factor is not None:
            return linalg.solve(factor, slope)
        inverse = frame.rough_inverse(state)
        rest, shares = slope.copy(), []
        for step, change in reversed(self._pairs):
            shares.append(step @ rest / (step @ change))
            rest -= shares[-1] * change
        direction = inverse(rest)
        if self._pairs:
            step, change = self._pairs[-1]
            direction *= max(step @ change / (change @ inverse(change)), 1.0)
        for (step, change), share in zip(self._pairs, reversed(shares), strict=True):
            direction += step * (share - change @ direction / (step @ change))
        return direction

    def _search(
        self,
        frame: Frame,
        state: State,
        direction: Array,
        promised: float,
        slack: float,
        trials: int,
    ) -> State | None:
        """Back off until J falls; or, while J falls as steeply as at first, press on."""
        reach = np.abs(direction[frame.n_linear :]).max(initial=1e-300)
        longest = _LONGEST_PSI_STEP / reach
        length = min(1.0, longest)
        for _ in range(trials):
            best = self._try(frame, state, length * direction)
            if best is not None and best.objective < state.objective + slack:
                break
            length, longest = length / 3, 0.0
        else:
            return None
        for _ in range(trials - 1):
            if 4 * length > longest or state.objective - best.objective < 0.9 * length * promised:
                break
            length *= 4
            further = self._try(frame, state, length * direction)
            if further is None or further.objective >= best.objective:
                break
            best = further
        return best

    def _try(self, frame: Frame, state: State, step: Array) -> State | None:
        return self._problem.try_point(frame.moved(state.point, step))
