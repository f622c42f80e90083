"""Any likelihood, around a point, as a small regression: −ℓ ≈ ½‖target − Rθ‖² + constant.

R is a square root of the surrogate's curvature, with as many rows as that has rank. Where the
data hide something, that curvature is too large. It is then replaced by the observed information
along the columns that matter most, and scaled by a common share along all the others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh, get_lapack_funcs, pinvh, qr, solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, Index, as_real, nonzero, real_matrix
from lqem._core.memory import require_memory
from lqem._core.surrogate import Surrogate
from lqem._em.frame import Frame
from lqem._em.information import profiled_information
from lqem._em.problem import Problem, State

_BATCH = 128  # columns of the curvature that are fetched at a time
_NOVEL = 1e-11  # a column with less than this share of its square left adds no rank
_LEAST_SEEN = 0.003  # of the common share; less is a flat direction
_LEAST_FOR_SCALE = 0.1  # of the complete information
_APART = 1e-4  # the least sine between a lead and those before it
_CLEAR = 5.0  # median sizes, which is 3.4 standard deviations
_MOST_PROFILED = 30  # entries of ψ; a law of the columns has more, and is taken as known


@dataclass(frozen=True)
class Quadratic:
    """In the real and imaginary parts of θ[cols]. The intercept and ψ are eliminated."""

    root: Array
    residual: Array
    """The target, less `root` times the coefficients of the point."""
    lean: Array
    """The best intercept falls by this times a change of the coefficients."""
    intercept_root: Array
    """A square root of its covariance, given the coefficients."""
    held_doubt: Array
    """A square root, in rows, of the covariance that holding a state's law leaves out."""


def expand(problem: Problem, state: State, cols: Index, leads: Index, sure: int) -> Quadratic:
    """`leads` are the places in `cols` along which the observed information is worked out.

    The first `sure` of them are terms that are in.
    """
    surrogate, parts = state.expectation.surrogate, problem.likelihood.parts
    root, residual = _square_root(surrogate, cols)
    lean = real_matrix(surrogate.lean(cols).conj()[None].astype(root.dtype))
    spread = np.eye(parts) / np.sqrt(surrogate.intercept_curvature or np.inf)
    plain = Quadratic(
        real_matrix(root), as_real(residual), lean, spread, np.empty((0, parts * cols.size))
    )
    if not problem.likelihood.hides:
        return plain
    some = root[:, leads[: len(root)]]
    apart = np.abs(qr(some, mode="r")[0].diagonal()) > _APART * np.linalg.norm(some, axis=0)
    leads, sure = leads[nonzero(apart)], int(apart[:sure].sum())
    moving = problem.moving_psi(state)
    real_leads = (parts * leads[:, None] + np.arange(parts)).ravel()
    own = moving & (np.arange(moving.size) < problem.likelihood.n_own)
    if problem.likelihood.blind_at_zero and sure and (own != moving).any():
        # A gain's law can make up for the scale of θ a little way, but not all the way to zero.
        free, held = (
            _inverse(profiled_information(Frame(problem, cols[leads[:sure]], each), state))
            for each in (moving, own)
        )
        sizes, axes = eigh((free - held)[: parts * sure, : parts * sure])
        doubt = np.zeros((sizes.size, parts * cols.size))
        doubt[:, real_leads[: sizes.size]] = (axes * np.sqrt(sizes.clip(0))).T
        plain, moving = replace(plain, held_doubt=doubt), own
    elif moving.sum() > _MOST_PROFILED:
        moving = own
    information = profiled_information(Frame(problem, cols[leads], moving), state)
    if problem.likelihood.blind_at_zero:
        coef = as_real(state.point.coef[cols])
        least = _LEAST_FOR_SCALE * surrogate.length(state.point.coef) ** 2
        information, share = _with_scale_held(information, coef[real_leads], least)
        plain = replace(plain, held_doubt=np.vstack([plain.held_doubt, share * coef]))
    return _as_observed(plain, real_leads, parts * sure, information)


def _with_scale_held(information: Array, coef: Array, least: float) -> tuple[Array, float]:
    """With at least so much along `coef`; and the relative doubt about its scale that this omits.

    A gain can make up for half of θ, but not for all of it. A quadratic that is flat enough for
    the first would allow the second.
    """
    pull = information[:, : coef.size] @ coef
    seen = float(pull[: coef.size] @ coef)
    if not 0 < seen < least:
        return information, 0.0
    return information + np.outer(pull, pull) * (least - seen) / seen**2, np.sqrt(
        1 / seen - 1 / least
    )


def _inverse(information: Array) -> Array:
    """Whatever the units of its rows, and zero along flat directions."""
    sizes = np.sqrt(np.abs(information.diagonal())).clip(1e-150)
    return pinvh(information / np.outer(sizes, sizes), rtol=1e-6) / np.outer(sizes, sizes)


def _as_observed(plain: Quadratic, leads: Index, sure: int, information: Array) -> Quadratic:
    """`information` is of the real coefficients `leads`, and then of any intercept."""
    k, lean, spread = leads.size, plain.lean.copy(), plain.intercept_root
    own = information[:k, :k]
    if len(information) > k and (factor := linalg.cholesky(information[k:, k:])) is not None:
        lean[:, leads] = linalg.solve(factor, information[k:, :k])
        own = own - information[:k, k:] @ lean[:, leads]
        spread = np.linalg.inv(np.tril(factor)).T
    if not k:
        return replace(plain, lean=lean, intercept_root=spread)
    basis, triangle = qr(plain.root[:, leads], mode="economic")
    inverse = solve_triangular(triangle, np.eye(k))
    seen = inverse.T @ own @ inverse
    common = float(np.median(seen.diagonal()).clip(1e-12))
    shares, axes = eigh(_without_chance(seen, common, sure))
    # A hollow direction tells nothing of its curvature over a step of any size.
    shares = np.where(shares < -_LEAST_SEEN * common, common, shares.clip(_LEAST_SEEN * common))
    basis = basis @ axes

    def scaled(values: Array, power: float) -> Array:
        extra = (shares**power - common**power) * basis
        return common**power * values + extra @ (basis.T @ values)

    return Quadratic(
        scaled(plain.root, 0.5), scaled(plain.residual, -0.5), lean, spread, plain.held_doubt
    )


def _without_chance(seen: Array, common: float, sure: int) -> Array:
    """The shares of the curvature, less the scatter that they owe to the residuals at this point.

    Left in, it adds up over many columns to directions that look flat, and are not a step away.
    """
    extra = seen - common * np.eye(len(seen))
    if len(seen) - sure < 3:
        return seen
    clear = np.abs(extra) > _CLEAR * np.median(np.abs(extra[sure:]))
    clear[:sure, :sure] = True
    return seen - np.where(clear, 0, extra)


def _square_root(surrogate: Surrogate, cols: Index) -> tuple[Array, Array]:
    """R and e, with RᴴR = B and Rᴴe the slope, by Cholesky's method with pivots in batches."""
    scale = np.sqrt(surrogate.diagonal()[cols]).clip(1e-150)
    left, slope = 1.0 * (scale > 1e-150), surrogate.slope()[cols] / scale
    root, residual = np.empty((0, cols.size), slope.dtype), slope[:0]
    while left.max(initial=0) > _NOVEL:
        require_memory(
            64 * (len(root) + _BATCH) * cols.size,
            f"Averaging over {cols.size} terms",
            "Use fewer columns, or SparseRegressor.",
        )
        some = np.argsort(-left, kind="stable")[: min(_BATCH, nonzero(left > _NOVEL).size)]
        rows = surrogate.columns(cols[some])[cols].conj().T / np.outer(scale[some], scale)
        rows -= root[:, some].conj().T @ root
        pivoted = get_lapack_funcs("pstrf", (rows,))
        factor, order, rank, _ = pivoted(rows[:, some], tol=_NOVEL, lower=True)
        chosen, factor = order[:rank] - 1, factor[:rank, :rank]
        rest = slope[some[chosen]] - root[:, some[chosen]].conj().T @ residual
        new = solve_triangular(factor, np.c_[rows[chosen], rest], lower=True)
        root, residual = np.r_[root, new[:, :-1]], np.r_[residual, new[:, -1]]
        left -= (np.abs(new[:, :-1]) ** 2).sum(axis=0)
        left[some] = 0
    return root * scale, residual
