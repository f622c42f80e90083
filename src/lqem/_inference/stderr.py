"""Standard errors from the observed information on the support."""

from dataclasses import replace

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, nonzero, real_matrix
from lqem._core.gram import LARGEST_BLOCK
from lqem._em.frame import Frame
from lqem._em.information import profiled_information
from lqem._em.problem import Problem, State


def standard_errors(problem: Problem, state: State) -> tuple[Array, float]:
    """Of each coefficient (zero off the support) and of the intercept, allowing for ψ.

    They are infinite if the data alone do not determine the support's coefficients. That of
    a complex coefficient is the root of E|error|².
    """
    likelihood, cols = problem.likelihood, nonzero(state.point.coef)
    errors = np.zeros(likelihood.n_features)
    plain = replace(problem, held=None).at(0.0)
    frame = Frame(plain, cols, plain.moving_psi(state))
    factor = (
        linalg.cholesky(profiled_information(frame, state)) if cols.size <= LARGEST_BLOCK else None
    )
    if factor is None:
        errors[cols] = np.inf
        return errors, np.inf if likelihood.fit_intercept else 0.0
    covariance = linalg.inverse(factor)
    # What was estimated beforehand and held has errors of its own, which move the fit.
    others = (replace(plain, likelihood=each) for each in likelihood.alternatives())
    states = filter(None, (other.try_point(state.point) for other in others))
    if slopes := [frame.slope(each)[: frame.n_linear] for each in states]:
        moves = (
            np.array(slopes) - frame.slope(plain.restate(state))[: frame.n_linear]
        ) @ covariance
        covariance = covariance + moves.T @ moves / len(moves)
    errors[cols] = np.sqrt(
        covariance.diagonal()[: frame.n_coef].reshape(-1, likelihood.parts).sum(1)
    )
    errors = np.hypot(errors, np.abs(state.point.coef) * np.sqrt(state.expectation.common_doubt()))
    if not likelihood.fit_intercept:
        return errors, 0.0
    uncentre = real_matrix(np.append(-likelihood.centre[cols], 1)[None])
    return errors, float(np.sqrt(abs(np.trace(uncentre @ covariance @ uncentre.T))))
