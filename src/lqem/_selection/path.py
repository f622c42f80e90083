"""Fits along a falling penalty, each started from the one before.

The path is indexed by level = strength × noise variance, and ψ is held during each fit. At
a fixed strength, every term that enters lowers a learned variance, which lets in more terms:
an avalanche that would skip the sparse fits. At a fixed level nothing of the kind happens.
"""

from dataclasses import replace

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, nonzero
from lqem._core.gram import LARGEST_BLOCK
from lqem._core.likelihood import Point
from lqem._core.penalty import Penalty
from lqem._em.loop import Limits, Run, m_step, run_em, tolerance
from lqem._em.problem import ALL_BUT_NOISE, ALL_PSI, Problem, State
from lqem._selection.starts import ROUGH, best_of_starts, rough_limits
from lqem._solvers.working_set import OnSupport, WorkingSet

_FAINTEST = 0.05  # the path ends where a term enters at this many standard errors
_HOPELESS = 5.0  # log-likelihood lost per term of the unpenalised fit
_SETTLING_ROUNDS, _SETBACKS = 100, 3


def entry_level(penalty: Penalty, state: State) -> float:
    """The level below which the next term would enter."""
    surrogate = state.expectation.surrogate
    strengths = penalty.entry_strength(surrogate.slope(), surrogate.diagonal())
    outside = penalty.penalised & (state.point.coef == penalty.anchor)
    return float(strengths[outside].max(initial=0.0)) * state.point.noise_var


def strengths_at(penalty: Penalty, diagonal: Array, z: float) -> Array:
    """The strengths at which the penalised terms would enter at `z` standard errors.

    `diagonal` is that of the surrogate.
    """
    live = penalty.allowed & penalty.penalised & (diagonal > 0)
    return penalty.entry_strength(z * np.sqrt(diagonal), diagonal)[live]


def faintest_strength(penalty: Penalty, diagonal: Array) -> float:
    """Below it, a sparse penalty is too weak to matter."""
    return float(strengths_at(penalty, diagonal, _FAINTEST).min(initial=np.inf))


class PathWalker:
    """The grid of levels of one problem, and the fit at any of them.

    `origin` is the fit from which the walk begins, at place `origin_place` of the grid: the
    empty fit at place 0, or one in mid-path if the likelihood is blind at zero.
    """

    def __init__(self, problem: Problem, step: float) -> None:
        """`step` is the ratio of successive thresholds of entry."""
        self.problem, self._held = problem, replace(problem, held=ALL_PSI)
        penalty, blind = problem.penalty, problem.likelihood.blind_at_zero
        self.ratio = step**penalty.power if penalty.sparse else step**3
        self.origin, self.origin_level = self._pivot() if blind else (self._emptiest(), np.inf)
        self.top = self._top_level(self.origin)
        if blind:
            self.top = self._highest_useful(min(self.origin_level, self.top))
        self.origin_place = self.place_below(self.origin_level)

    def level(self, place: int) -> float:
        return self.top * self.ratio**place

    def place_below(self, level: float) -> int:
        if level >= self.top:
            return 0
        return int(np.ceil(np.log(max(level / self.top, 1e-300)) / np.log(self.ratio)))

    def fit(self, level: float, start: Point | State, limits: Limits | None = None) -> Run:
        """The minimum over θ and the intercept, at the ψ of `start`."""
        point = start if isinstance(start, Point) else start.point
        limits = limits or rough_limits(self.problem)
        return run_em(self._held.at(level / point.noise_var), WorkingSet(), start, limits)

    def advance(self, level: float, state: State) -> State:
        """The fit at `level`, `tuned`. Where nothing is hidden, one M-step does both."""
        if self.problem.likelihood.hides:
            return self.tuned(self.fit(level, state).state)
        problem = self.problem.at(level / state.point.noise_var)
        return problem.evaluate(m_step(problem, WorkingSet(), state, tolerance(state, ROUGH.tol)))

    def tuned(self, state: State, limits: Limits = ROUGH) -> State:
        """`state`, with the ψ that suits its coefficients.

        A hidden state keeps the parameters of the unpenalised fit. Left free, it would grow
        to make up for the shrinkage of θ, and so undo the penalty.
        """
        held = ALL_BUT_NOISE if self.problem.likelihood.blind_at_zero else None
        problem = replace(self.problem.nuisance_only(), held=held)
        return run_em(problem, OnSupport(), state, limits).state

    def settle(self, level: float, state: State, limits: Limits) -> tuple[float, Run]:
        """The strength and fit at `level`, where θ and ψ are each the best for the other.

        Where the noise can vanish there may be no such pair, and the two chase each other. ψ
        then stays as the path left it.
        """
        first = run = self.fit(level, state, limits)
        least, setbacks = np.inf, 0
        for _ in range(_SETTLING_ROUNDS):
            state = self.tuned(run.state, limits)
            gain = state.expectation.log_likelihood - run.state.expectation.log_likelihood
            if gain <= (100 * limits.tol) ** 2 + 1e-14 * abs(state.objective):
                return level / run.point.noise_var, run
            least, setbacks = min(least, gain), setbacks + (gain > least)
            if setbacks > _SETBACKS:
                break
            run = self.fit(level, state, limits)
        return level / first.point.noise_var, first

    def degrees_of_freedom(self, level: float, state: State) -> float:
        """tr B(B + ρ″)⁻¹ over the penalised terms that are in: for q ≤ 1, their number.

        A group lasso shrinks within its groups, and so counts for less.
        """
        penalty, coef = self.problem.penalty.at(level / state.point.noise_var), state.point.coef
        cols = nonzero(penalty.penalised & (coef != penalty.anchor))
        if penalty.selects or (penalty.sparse and penalty.labels is None) or not cols.size:
            return cols.size
        surrogate, stiffness = (
            state.expectation.surrogate,
            1 / penalty.em_terms(coef[cols], cols)[0],
        )
        if cols.size > LARGEST_BLOCK:
            diagonal, n = surrogate.diagonal()[cols], self.problem.likelihood.n_observations
            return 1 / (1 / float((diagonal / (diagonal + stiffness)).sum()) + 1 / n)
        block, signed = surrogate.block(cols), penalty.labels is not None and np.isrealobj(coef)
        values = coef[cols] if signed else np.abs(coef[cols])
        curvature = penalty.hessian(values, cols, convex=True)
        return float(linalg.solve(linalg.damped_cholesky(block + curvature), block).trace().real)

    def is_spent(self, level: float, state: State, terms: float) -> bool:
        """Whether the penalty has become too weak to matter."""
        penalty = self.problem.penalty
        if not penalty.sparse:
            return terms >= 0.999 * int((penalty.allowed & penalty.penalised).sum())
        diagonal = state.expectation.surrogate.diagonal()
        return level / state.point.noise_var < faintest_strength(penalty, diagonal)

    def _emptiest(self) -> State:
        """The fit of the intercept, ψ and any unpenalised terms."""
        penalty, likelihood = self.problem.penalty, self.problem.likelihood
        free = penalty.within(nonzero(~penalty.penalised)).at(0.0)
        start = likelihood.point_at(penalty.anchor.astype(likelihood.dtype))
        problem = (
            replace(self.problem, penalty=free)
            if free.allowed.any()
            else self.problem.nuisance_only()
        )
        return run_em(problem, OnSupport(), start, ROUGH).state

    def _pivot(self) -> tuple[State, float]:
        """The fit of the model's own starts, and the level that would just keep noise out."""
        likelihood, penalty = self.problem.likelihood, self.problem.penalty
        cols = nonzero(
            sum(np.abs(start.coef) for start in likelihood.starts()) + ~penalty.penalised
        )
        free = replace(self.problem, penalty=penalty.within(cols).at(0.0))
        state = best_of_starts(free, OnSupport(), ROUGH).state
        z = np.sqrt(2 * np.log(2 * max(likelihood.n_features, 1)))
        strengths = strengths_at(penalty, state.expectation.surrogate.diagonal(), z)
        middle = float(np.median(strengths)) if strengths.size else np.inf
        return state, middle * state.point.noise_var

    def _highest_useful(self, level: float) -> float:
        """The level at which the fit has become hopeless.

        Above it the state would have to make up for θ, which is slow to fit and of no use.
        """
        state, origin = self.origin, self.origin.expectation.log_likelihood
        while level < self.top and origin - state.expectation.log_likelihood < _HOPELESS * (
            1 + np.count_nonzero(self.origin.point.coef)
        ):
            level *= 2
            state = self.fit(level, state).state
        return min(level, self.top)

    def _top_level(self, state: State) -> float:
        """The level above which no penalised term stays, or for a dense prior, hardly any."""
        surrogate, penalty = state.expectation.surrogate, self.problem.penalty
        diagonal, coef = surrogate.diagonal(), state.point.coef
        cols = nonzero(penalty.allowed & penalty.penalised & (diagonal > 0))
        pull = surrogate.slope() + diagonal * (coef - penalty.anchor)
        if penalty.sparse:
            strengths = 1.001 * penalty.entry_strength(pull, diagonal)[cols]
        else:
            alone = penalty.anchor[cols] + pull[cols] / diagonal[cols]
            variance = penalty.at(1.0).em_terms(alone, cols)[0]
            strengths = 10 * cols.size * (diagonal[cols] * variance)[np.isfinite(variance)]
        return (float(strengths.max(initial=0.0)) or 1.0) * state.point.noise_var
