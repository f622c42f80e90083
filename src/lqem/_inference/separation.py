"""Separation: a move of the coefficients that makes some rows more likely and none less.

It leaves every closed row where it is, and takes rows that are open on one side ever further
into that side. The likelihood then has no maximum. A linear program finds such moves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import linprog

from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask, as_real, nonzero, real_matrix
from lqem._core.gram import LARGEST_BLOCK
from lqem._em.problem import Problem, State

_MARGIN = 1e-6  # of a row of unit length, along a move of about unit length
_BATCH = 500  # rows that join the linear program at a time


@dataclass(frozen=True)
class Separation:
    terms: Index
    """Those that the other rows do not determine."""
    with_intercept: bool
    rows: int
    """How many are fitted better and better, without end."""
    complete: bool
    """True if all are."""


def find_separation(problem: Problem, state: State) -> Separation | None:
    """Among the terms in use at `state`, and the intercept."""
    likelihood, cols = problem.likelihood, nonzero(state.point.coef)
    edges, parts = likelihood.edges(), likelihood.parts
    if edges is None or not 0 < cols.size <= LARGEST_BLOCK:
        return None
    used = likelihood.weights[edges.rows // parts] > 0
    places, sides = edges.rows[used], edges.sides[used]
    closed = np.bincount(places // parts, sides == 0, likelihood.weights.size) == parts
    if not sides.any() or (closed.any() and _determine(problem, closed, cols)):
        return None
    rows = _real_rows(problem, cols)[places]
    linear = rows.shape[1]
    if edges.cuts is not None:
        rows = np.c_[rows, edges.cuts[used]]
    scale = np.sqrt((rows**2).mean(axis=0)).clip(1e-300)
    rows /= scale
    pulls = np.abs(as_real(state.expectation.row_scores()))[places]
    # A term that must stay positive is held by a row of its own.
    bounds = np.eye(cols.size * problem.penalty.positive, rows.shape[1])
    apart = _separated(rows, sides, pulls, bounds)
    if not apart.any():
        return None
    moves = _null_space(rows[~apart])
    if not moves.size:
        return None
    free = np.abs(moves[: parts * cols.size]).reshape(cols.size, -1).max(axis=1) > _MARGIN
    uncentre = real_matrix(np.append(-likelihood.centre[cols], 1)[None])[:, :linear]
    shift = np.abs(uncentre / scale[:linear] @ moves[:linear]).max()
    with_intercept = likelihood.fit_intercept and bool(shift > _MARGIN)
    count = np.unique(places[apart] // parts).size
    return Separation(cols[free], with_intercept, count, bool(apart.all()))


def _determine(problem: Problem, rows: Mask, cols: Index) -> bool:
    """Whether these rows alone fix every term, which is usual and needs no columns gathered."""
    whole = problem.likelihood.column_gram(cols)
    part = problem.likelihood.reweighted(1.0 * rows).column_gram(cols)
    return linalg.cholesky(part - 1e-10 * np.diag(whole.diagonal())) is not None


def _real_rows(problem: Problem, cols: Index) -> Array:
    """The derivatives of each real observation's mean in the real parameters."""
    likelihood = problem.likelihood
    columns = likelihood.columns(cols)
    if likelihood.fit_intercept:
        columns = np.c_[columns, np.ones(len(columns))]
    return real_matrix(columns)


def _separated(rows: Array, sides: Array, pulls: Array, bounds: Array) -> Mask:
    """The rows that some move takes into their open side. Each move found frees the next."""
    moves = _null_space(rows[sides == 0])
    outward = sides[:, None] * (rows @ moves)
    lengths = np.linalg.norm(outward, axis=1)
    left, apart = nonzero(lengths > _MARGIN), np.zeros(len(rows), dtype=bool)
    if not left.size or _balance(outward[left], pulls[left]):
        return apart
    outward /= np.maximum(lengths, _MARGIN)[:, None]
    while left.size:
        margins = outward[left] @ _best_move(outward[left], pulls[left], bounds @ moves)
        if margins.max() <= _MARGIN:
            break
        apart[left[margins > _MARGIN]] = True
        left = left[margins <= _MARGIN]
    return apart


def _balance(outward: Array, pulls: Array) -> bool:
    """Whether positive weights near `pulls` make the rows cancel, which rules out any move."""
    pulls = np.maximum(pulls, 1e-9 * pulls.max())
    factor = linalg.cholesky((outward.T * pulls) @ outward)
    return factor is not None and bool(
        (outward @ linalg.solve(factor, pulls @ outward) < 0.5).all()
    )


def _best_move(outward: Array, pulls: Array, bounds: Array) -> Array:
    """The move with the largest total margin and none negative; rows join as they are violated."""
    held = np.argsort(-pulls)[:_BATCH]
    while True:
        constraints = -np.vstack([outward[held], bounds])
        move = linprog(
            -outward.mean(axis=0), constraints, np.zeros(len(constraints)), bounds=(-1, 1)
        ).x
        if move is None:
            return np.zeros(outward.shape[1])
        margins = outward @ move
        margins[held] = 0
        if margins.min() > -_MARGIN / 10:
            return move
        held = np.append(held, np.argsort(margins)[:_BATCH])


def _null_space(rows: Array) -> Array:
    sizes, axes = eigh(rows.T @ rows)
    return axes[:, sizes <= _MARGIN**2 * max(sizes[-1], 1.0)]
