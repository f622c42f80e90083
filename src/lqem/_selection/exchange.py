"""Leave a local minimum of J for a lower one, by adding or dropping a term.

The prox judges a term alone and by the complete-data curvature, so it is too reluctant both
ways. Here the promising moves are tried on J itself.
"""

from dataclasses import replace

import numpy as np

from lqem._core.arrays import Array, nonzero
from lqem._em.loop import Limits, Run, Status, run_em
from lqem._em.problem import Problem, State
from lqem._selection.group_moves import moves_around
from lqem._selection.moves import MOST_CELLS, Move
from lqem._solvers.base import Solver
from lqem._solvers.working_set import NewtonOnly

_SEEN, _SEEN_IF_HIDDEN = 0.9, 0.3  # how little of B the curvature of J may be
_TRIES = 3
_MOST_ROUNDS = 25


def lower_objective(problem: Problem, solver: Solver, run: Run, limits: Limits) -> Run:
    """`run`, continued through every single move that lowers J."""
    penalty = problem.penalty
    if not (penalty.selects and penalty.strength):
        return run
    for _ in range(_MOST_ROUNDS):
        cells = np.count_nonzero(run.point.coef) * run.point.coef.size
        if run.status is not Status.CONVERGED or cells > MOST_CELLS:
            break
        better = _better_neighbour(problem, run.state)
        if better is None:
            break
        more = run_em(problem, solver, better, limits)
        if more.status is not Status.CONVERGED:
            break
        run = replace(
            more, coefs=run.coefs + more.coefs, objectives=run.objectives + more.objectives
        )
    return run


def _better_neighbour(problem: Problem, state: State) -> State | None:
    for coef in _promising(problem, state):
        within = replace(problem, penalty=problem.penalty.within(nonzero(coef)))
        start = within.try_point(replace(state.point, coef=coef))
        if start is None:
            continue
        trial = run_em(within, NewtonOnly(), start, Limits(1e-5, 50)).state
        if trial.objective < state.objective - 1e-9 * (1 + abs(state.objective)):
            return trial
    return None


def _promising(problem: Problem, state: State) -> list[Array]:
    """The coefficients after the moves that might lower J, the likeliest first."""
    penalty, coef = problem.penalty, state.point.coef
    moves = moves_around(state.expectation.surrogate, penalty)
    seen = _SEEN_IF_HIDDEN if problem.likelihood.hides else _SEEN
    options = []
    for move in moves.removals():
        cols = np.array(move.drop)
        # A penalised term is not at the peak of the likelihood, which adds to the loss.
        loss = np.vdot(coef[cols], moves.slope[cols]).real - seen * move.gain
        options.append((penalty.value(coef[cols], cols) / max(loss, 1e-300), move))
    curvature = np.where(moves.gain > 0, seen * moves.curvature, 0.0)
    odds = penalty.entry_strength(moves.slope, curvature) / penalty.strength
    for _ in range(_TRIES if odds.size else 0):
        cols = penalty.whole(np.array([odds.argmax()]))
        options.append((odds.max(), Move(0.0, [], cols[coef[cols] == 0].tolist())))
        odds[cols] = 0
    best = sorted(options, key=lambda option: -option[0])[:_TRIES]
    return [moves.after(move.drop, move.add) for chance, move in best if chance > 1]
