"""A second start for the search: a dense fit, pruned backwards.

The path takes terms in one by one. It goes astray when the true terms help only together: among
strongly correlated columns, or when they are many beside the rows. A dense fit holds them all
at once. With rows to spare it is least squares. Otherwise it is sparse Bayesian learning: each
term has a normal prior whose variance EM learns, and most of the variances fall to zero.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import eigh, solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.penalty import Penalty
from lqem._core.surrogate import Surrogate
from lqem._em.problem import Problem, State

# As shares of the terms that would fit the rows exactly:
_MOST_FOR_LEAST_SQUARES, _MOST_KEPT = 0.75, 0.9
_MOST_TERMS = 1000  # in a dense fit; pruning costs their cube
_ROUNDS = (14, 40)  # of the two stages of sparse Bayesian learning


def cost(penalty: Penalty, capacity: float) -> float:
    """About how many multiplications a round of the dense fit takes; infinite if too large.

    The dense fits know nothing of groups, so those have none.
    """
    p = int(np.count_nonzero(penalty.allowed))
    rank = min(p, capacity)
    return rank * rank * p if rank <= _MOST_TERMS and penalty.labels is None else np.inf


def may_pay(surrogate: Surrogate, penalty: Penalty, capacity: float, half: float) -> bool:
    """Whether y leans on the columns as it would if they explained most of it.

    Noise gives each column a squared z-score of 1 on average, and a signal adds to that. The
    misfit at the origin of `surrogate` is `half`, in the same units.
    """
    origin, diagonal = surrogate.origin, surrogate.diagonal()
    pull, cols = surrogate.slope_at(0 * origin), nonzero(penalty.allowed & (diagonal > 0))
    whole = 2 * half + np.vdot(origin, pull + surrogate.slope()).real
    excess = (abs2(pull[cols]) / diagonal[cols]).sum() / whole - cols.size / capacity
    return bool(excess > max(1 - 2.5 * np.sqrt(2 * cols.size) / capacity, 0.4))


def pruned_fits(
    surrogate: Surrogate, penalty: Penalty, capacity: float, score: Callable[[int, float], float]
) -> Iterator[Array]:
    """The coefficients of each dense fit, pruned to the size that scores lowest.

    `score` takes the number of penalised terms, and the predicted gain in log-likelihood over
    the origin of `surrogate`.
    """
    pull = surrogate.slope_at(np.zeros_like(surrogate.origin))
    cols = nonzero(penalty.allowed & (surrogate.diagonal() > 0))
    most = int(min(_MOST_KEPT * capacity, capacity - 4))
    if cols.size <= _MOST_FOR_LEAST_SQUARES * capacity:
        yield _pruned(surrogate, penalty, cols, score)
    elif most > 1:
        for variances in _learned_variances(*_whitened(surrogate, pull, cols, capacity)):
            variances = np.where(penalty.penalised[cols], variances, np.inf)
            yield _pruned(surrogate, penalty, cols[np.argsort(-variances)[:most]], score)


def essential_terms(problem: Problem, state: State, most_left: float) -> Index:
    """The terms of a nearly exact fit that carry it, where the rest only fit a smooth error.

    No test of significance can tell them apart. So a term must cut the leftover variance
    tenfold, and a leftover under 0.3% of the size of y counts as none. At most `most_left` of
    the variance may be left.
    """
    likelihood, point = problem.likelihood, state.point
    share = point.noise_var / likelihood.response_scale**2
    half = likelihood.parts * likelihood.n_observations / 2

    def score(terms: int, gain: float) -> float:
        left = share * (1 - gain / half)
        return terms + np.log10(max(left, 1e-5)) if left <= most_left else np.inf

    cols = nonzero(point.coef)
    if cols.size > _MOST_TERMS:
        return cols
    coef = _pruned(state.expectation.surrogate, problem.penalty, cols, score)
    return problem.penalty.whole(nonzero(coef)) if coef.any() else cols


def _whitened(surrogate: Surrogate, pull: Array, cols: Index, rank: float) -> tuple[Array, Array]:
    """A with unit columns and few rows, and t, such that the surrogate is ½‖t − Aθ‖² on `cols`."""
    size = np.sqrt(surrogate.diagonal()[cols])
    some = np.argsort(-np.abs(pull[cols]) / size)[: int(1.3 * rank) + 10]
    rows = surrogate.columns(cols[some])[cols].conj().T / np.outer(size[some], size)
    spreads, axes = eigh(rows[:, some])
    kept = spreads > 1e-9 * spreads[-1]
    whitener = (axes[:, kept] / np.sqrt(spreads[kept])).conj().T
    return whitener @ rows, whitener @ (pull[cols] / size)[some]


def _learned_variances(A: Array, target: Array) -> Iterator[Array]:
    """The prior variances of the terms after each stage.

    The first stage's update is a reweighted ℓ1, which suits terms of like size. That of the
    second is EM, which is slower and suits terms of unlike size.
    """
    target = target / (np.linalg.norm(target) or 1.0)
    variances = np.full(A.shape[1], 1 / A.shape[1])
    for stage, rounds in enumerate(_ROUNDS):
        variances = variances + 0.1 * stage * variances.mean()  # so that any term can return
        for _ in range(rounds):
            factor = linalg.damped_cholesky((A * variances) @ A.conj().T)
            white = solve_triangular(factor, np.c_[A, target], lower=True, check_finite=False)
            fit = abs2(white[:, -1].conj() @ white[:, :-1])
            reach = abs2(white[:, :-1]).sum(axis=0) + 1e-300
            factors = 1 + variances * (fit - reach) if stage else np.sqrt(fit / reach)
            variances = np.maximum(variances * factors, 1e-14)
        yield variances


def _pruned(
    surrogate: Surrogate, penalty: Penalty, cols: Index, score: Callable[[int, float], float]
) -> Array:
    """Drop the term that is missed least, again and again, and keep the best of the sequence."""
    origin = surrogate.origin
    cols = cols[np.argsort(penalty.penalised[cols], kind="stable")]
    cols = cols[linalg.independent(surrogate.block(cols))]
    pull = surrogate.slope_at(np.zeros_like(origin))
    factor = linalg.damped_cholesky(surrogate.block(cols))
    inverse = linalg.inverse(factor)
    values = linalg.solve(factor, pull[cols])
    at_origin = np.vdot(origin, pull + surrogate.slope()).real
    gain = (np.vdot(values, pull[cols]).real - at_origin) / 2
    free, inside = int((~penalty.penalised[cols]).sum()), np.ones(cols.size, bool)
    best = np.inf, ~inside, values
    for size in range(cols.size, free - 1, -1):
        wrong = penalty.positive and bool((values[inside] < 0).any())
        here = np.inf if wrong else score(size - free, gain)
        if here <= best[0]:
            best = here, inside.copy(), values
        if size == free:
            break
        spreads = np.maximum(inverse.diagonal().real, 1e-300)
        losses = abs2(values) / (2 * spreads)
        order = losses * np.sign(values) if penalty.positive else losses
        j = free + int(np.where(inside, order, np.inf)[free:].argmin())
        lean, inside[j] = inverse[:, j] / spreads[j], False
        inverse -= lean[:, None] * inverse[j]
        values, gain = (values - lean * values[j]) * inside, gain - losses[j]
    coef = np.zeros_like(origin)
    coef[cols] = (np.abs(best[2]) if penalty.positive else best[2]) * best[1]
    return coef
