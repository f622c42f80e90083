"""One Monte Carlo E-step: the response's answers, summed over the paths of a particle smoother."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lqem._core.answer import Answer, Level
from lqem._core.arrays import Array, Index, as_real, nonzero, real_matrix
from lqem._core.likelihood import Point
from lqem._core.response import Response, pick
from lqem._hidden.regressors import regressor_gram
from lqem._hidden.state_system import StateSystem, finite
from lqem._smoothers.particle import Paths, smooth_record
from lqem._smoothers.states import ChainSums

_NUDGE = 1e-6
_CELLS = 1 << 16  # of the regressors that are held at a time, so that they stay in cache


class PathSums(NamedTuple):
    """Posterior means over the paths. f is a row's regressors, followed by a 1.

    They are kept in forms that do not depend on the point, so that E-steps can be averaged. The
    first three are multiplied by the noise variance.
    """

    gram: Array
    """Σ w · stiffness · f̄ fᵀ."""
    cross: Array
    """`gram` times the parameters, plus the gradient in them."""
    energy: float
    """Twice the expected misfit is energy − 2 Re θᴴ`cross` + θᴴ`gram`θ."""
    own_information: Array
    """Of the response's entries of ψ."""
    own_target: Array
    """`own_information` times those entries but the first, plus the gradient in them."""
    information: Array
    """Of the parameters and those entries, as reals, if the paths were known."""
    log_likelihood: float
    chain: Array
    """The last four fields of `ChainSums`."""
    score_cov: Array
    """The covariance of the complete-data score: the information that is missing."""
    state: Array
    state_square: Array
    fewest: float
    """How many particles carry the posterior."""


class PathSampler:
    def __init__(
        self, system: StateSystem, response: Response, offset: Array | float, seed: int
    ) -> None:
        self._system, self._response, self._offset = system, response, offset
        self._rng = np.random.default_rng(seed)

    def draw(self, point: Point, level: complex, m: int) -> PathSums:
        """With `m` particles.

        The intercept is counted from `level`, which keeps the digits of a y far from zero.
        """
        system, weights = self._system, self._response.weights
        p, q = point.coef.size, self._response.psi_lower.size
        totals = _Totals(p, q, m, point.coef.dtype)
        chain, moments, log_likelihood, fewest = np.zeros((4, m)), [], 0.0, np.inf
        for record in system.records:
            paths, constant = self._smooth(record, point, m)
            used = nonzero(weights[record])
            for ks in np.array_split(used, 1 + used.size * m * p // _CELLS):
                if ks.size:
                    f = np.empty((p, ks.size, m), point.coef.dtype)
                    for place, k in enumerate(ks.tolist()):
                        f[:, place] = system.regressors(paths.states[k], record, k).T
                    self._add(totals, f, record.start + ks, point)
            z = paths.states
            if system.chain is not None:
                chain += _chain_sums(z[:, :, 0])
            moments.append([z.mean(axis=1), np.einsum("kmd,kmd->kd", z, z) / m])
            log_likelihood += paths.log_likelihood + constant
            fewest = min(fewest, float(1 / np.mean(1 / paths.effective)), 4 * paths.distinct)
        scores = [as_real(totals.slopes), totals.own_slopes]
        if system.chain is not None:
            scores += list(system.chain._score(point.psi[q:], self.chain_sums(chain))[0])
        linear, own = np.append(point.coef, point.intercept - level), totals.own_slopes.mean(axis=0)
        gram, slope = point.noise_var * totals.gram, point.noise_var * totals.slopes.mean(axis=0)
        parts = 2 if np.iscomplexobj(linear) else 1
        misfit = point.noise_var * (parts * weights.sum() + 2 * own[0])
        state, state_square = np.concatenate(moments, axis=1)
        return PathSums(
            gram,
            gram @ linear + slope,
            misfit + np.vdot(linear, gram @ linear + 2 * slope).real,
            totals.own_information,
            totals.own_information @ np.append(0, point.psi[1:q]) + own,
            totals.information(self._response.normal, parts * weights.sum() / 2),
            log_likelihood,
            chain.mean(axis=1),
            np.cov(np.column_stack(scores).T),
            state,
            state_square,
            fewest,
        )

    def chain_sums(self, values: Array) -> ChainSums:
        return ChainSums(len(self._system.records), self._response.y.size, *values)

    def _smooth(self, record: slice, point: Point, m: int) -> tuple[Paths, float]:
        """The paths, and what their log-likelihood leaves out."""
        system, response = self._system, self._response
        own, level = point.psi[: response.psi_lower.size], point.intercept + self._offset
        dynamics, weights = system.dynamics(point.psi[own.size :]), response.weights[record]

        def signal(z: Array, k: int) -> Array:
            return finite(system.regressors(z, record, k) @ point.coef, k)

        if response.normal:
            exact = response.at(response.y[record], 0.0, own, record)
            target, precision = (response.y - level)[record], weights * exact.stiffness
            paths = smooth_record(dynamics, signal, target, precision, m, self._rng)
            return paths, float(weights @ exact.log)
        peaks = np.zeros(weights.size)

        def deviance_residuals(z: Array, k: int) -> Array:
            """In these, any response looks normal to the filter."""
            row = slice(record.start + k, record.start + k + 1)
            logs = response.log_at(signal(z, k), pick(level, row), own, row)
            peaks[k] = logs.max()
            return np.sqrt(2 * (peaks[k] - logs))

        paths = smooth_record(
            dynamics, deviance_residuals, np.zeros(weights.size), weights, m, self._rng
        )
        return paths, float(weights @ peaks)

    def _add(self, totals: "_Totals", f: Array, rows: Index, point: Point) -> None:
        """`f` holds the regressors of these rows on every path, with shape (p, rows, paths)."""
        response, (p, count, m) = self._response, f.shape
        own, at = point.psi[: response.psi_lower.size], rows[:, None]
        flat, weights = f.reshape(p, count * m), response.weights[at]
        signal = (point.coef @ flat).reshape(count, m)
        intercept = pick(point.intercept + self._offset, at)

        def ask(more_signal: complex, more_intercept: float) -> Answer:
            return response.at(signal + more_signal, intercept + more_intercept, own, at)

        answer = response.at(signal, intercept, own, at)
        level = answer.of_intercept
        totals.gram += regressor_gram(f, weights / m, answer.stiffness, level)
        totals.slopes[:, :p] += np.einsum("pkm,km->pm", f, weights * answer.slope.conj()).conj().T
        totals.slopes[:, p] += weights[:, 0] @ level.slope
        if response.normal:
            totals.own_slopes[:, 0] += weights[:, 0] @ answer.psi_slope[0]
            return
        scores = np.array(np.broadcast_arrays(signal.real, *answer.psi_slope)[1:])
        totals.own_slopes += (weights[:, 0] @ scores).T
        totals.curvatures += regressor_gram(f, weights / m, *self._curvatures(answer, ask))
        # The products of slopes stand in for the second derivatives in ψ.
        weighted = (scores * (weights / m)).reshape(own.size, -1)
        totals.own_information += weighted @ scores.reshape(own.size, -1).T
        totals.mixed[:, :p] += (weighted * answer.slope.ravel()) @ flat.conj().T
        totals.mixed[:, p] += weighted @ level.slope.ravel()

    def _curvatures(
        self, answer: Answer, ask: Callable[[complex, float], Answer]
    ) -> tuple[Any, Level]:
        """The true curvatures, where the stiffness is only a bound on them."""
        if answer.curvature is not None and answer.level is None:
            return answer.curvature, Level(None, answer.curvature, answer.curvature)
        step = _NUDGE * self._response.scale
        curvature = (answer.slope - ask(step, 0).slope).real / step
        if np.iscomplexobj(answer.slope):
            curvature = (curvature + (answer.slope - ask(1j * step, 0).slope).imag / step) / 2
            return curvature, Level(None, curvature, curvature)
        moved, slope = ask(0, step), answer.of_intercept.slope
        cross, own = (answer.slope - moved.slope) / step, (slope - moved.of_intercept.slope) / step
        return curvature, Level(None, cross, own)


class _Totals:
    """The mean curvatures, and each path's own gradient."""

    def __init__(self, p: int, q: int, m: int, dtype: np.dtype[Any]) -> None:
        self.gram, self.curvatures = np.zeros((2, p + 1, p + 1), dtype)
        self.slopes, self.mixed = np.zeros((m, p + 1), dtype), np.zeros((q, p + 1), dtype)
        self.own_information, self.own_slopes = np.zeros((q, q)), np.zeros((m, q))

    def information(self, normal: bool, of_noise: float) -> Array:
        if normal:
            return block_diag(real_matrix(self.gram), of_noise)
        mixed, own = as_real(self.mixed), self.own_information + 1e-9 * np.eye(len(self.mixed))
        return np.block([[real_matrix(self.curvatures), mixed.T], [mixed, own]])


def _chain_sums(z: Array) -> Array:
    first, every = z[0] ** 2, np.einsum("km,km->m", z, z)
    return np.array(
        [first, every - z[-1] ** 2, every - first, np.einsum("km,km->m", z[1:], z[:-1])]
    )
