"""The E-step when the true X is hidden, and normal given what was seen of it.

With x_i ~ N(x̂_i, C_i) before y is used, the signal is normal with mean x̂_iᵀθ and variance θᵀu_i,
where u_i = C_iθ. The response's slope s_i and curvature h_i then move x_i to x̂_i + s_i u_i, and
take h_i u_i u_iᵀ from its covariance.
"""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from lqem._columns.checks import check_columns, error_failure, error_share
from lqem._columns.estimate import MOST_DENSE_COLUMNS, estimate_law, resampled_laws
from lqem._columns.joint import ANCHOR, JointLaw
from lqem._columns.law import Conditional, DenseLaw, Law
from lqem._columns.seen import Seen
from lqem._core.answer import Answer, total
from lqem._core.arrays import Array, Index, Mask, nonzero, weighted_square
from lqem._core.data import Data
from lqem._core.design import DenseDesign
from lqem._core.gram import Addition
from lqem._core.likelihood import Expectation, ImpossiblePoint, Point
from lqem._core.memory import require_memory
from lqem._core.moments import Moments
from lqem._core.records import Hidden, Residuals
from lqem._core.response import Response
from lqem._hidden.base import Extras
from lqem._hidden.condensed import Condensing
from lqem._hidden.linear import NUDGE

_FEW_SWEEPS = 6
_TABLES = 20  # of the size of X, alive at once
_LEAST_NOISE = 1e-7  # of the scale of y


@dataclass(frozen=True)
class _Covariances(Addition):
    """Σ w_i (C_i − h_i u_i u_iᵀ): what the true rows add to the Gram matrix of their means."""

    before: Conditional
    u: Array
    curvature: Array
    weights: Array

    def squares(self) -> Array:
        return (
            self.before.total_variances(self.weights) - (self.weights * self.curvature) @ self.u**2
        )

    def entries(self, rows: Index | None, cols: Index) -> Array:
        total, u = self.before.total(self.weights, rows, cols), self.u
        rows = np.arange(u.shape[1]) if rows is None else rows
        left, right = nonzero(self._moved[rows]), nonzero(self._moved[cols])
        weights = self.weights * self.curvature
        some = u.take(cols[right], axis=1)
        if np.array_equal(rows, cols):
            total[np.ix_(left, right)] -= weighted_square(some, weights)
        else:
            total[np.ix_(left, right)] -= u[:, rows[left]].T @ (some * weights[:, None])
        return total

    @cached_property
    def _moved(self) -> Mask:
        return np.asarray(self.u.any(axis=0))

    def product(self, step: Array) -> Array:
        taken = (self.weights * self.curvature * (self.u @ step)) @ self.u
        return self.weights @ self.before.times(step) - taken


class CellLikelihood(Condensing):
    """ψ ends with the law of the columns, if that is learned jointly."""

    def __init__(self, data: Data, response: Response, seen: Seen, law: Law | None) -> None:
        """`law` is that of a fitted model; without it, one is estimated."""
        shape = seen.values.shape
        gaps = seen.missing.sum(axis=1) * (shape[1] <= MOST_DENSE_COLUMNS)
        cells = _TABLES * seen.values.size + 4 * float(gaps @ gaps)
        require_memory(8 * cells, f"Modelling X of shape {shape}", "Use fewer rows or columns.")
        least, joint, scale, self._unrestricted = _LEAST_NOISE, None, None, False
        if law is None:
            check_columns(seen, data.weights)
            centre, scale = seen.moments(data.weights)
            # Noise far below what the errors put into y cannot be told from none.
            least = max(least, 1e-3 * np.sqrt(error_share(seen, data.weights, centre, scale)))
            estimate = estimate_law(seen, data.weights, centre, scale)
            law, self._unrestricted = estimate.law, estimate.unrestricted
            if isinstance(law, DenseLaw) and estimate.unrestricted and seen.hides:
                joint = None if seen.sides.any() else JointLaw(law, scale == 0)
        self._seen, self._joint, self._first_law, self._first = seen, joint, law, seen.given(law)
        filled = np.where(seen.missing, self._first.mean, seen.values)
        super().__init__(replace(data, X=filled), response)
        self.floor_noise(least)
        if scale is not None:
            centred = data.fit_intercept and self.centred
            self.column_scale = scale if centred else np.hypot(scale, centre)
        self._start = np.empty(0) if joint is None else joint.start
        self._latest = self._start, self._first
        self._anchored = joint is not None and self._needs_anchor()
        if joint is not None:
            self.add_psi(joint.lower_bounds, joint.upper_bounds)

    def _on_rows(self, point: Point) -> Expectation:
        before, own = self._conditional(point), point.psi[: self.n_own]
        centred, u = before.mean - self.centre, before.times(point.coef)
        variance, level = np.maximum(u @ point.coef, 0), point.intercept + self.offset
        signal = centred @ point.coef
        answer = self.response.around(signal, variance, level, own)
        curvature = np.zeros(signal.size) + (0.0 if answer.curvature is None else answer.curvature)
        mean = centred + u * answer.slope[:, None]
        spread = partial(_Covariances, before, u, curvature)
        surrogate = self.surrogate(point, answer, DenseDesign(mean), spread)
        surrogate.drag = (self.weights * curvature) @ u
        extras, of_columns = self._of_law(point, before, mean, spread(self._shares))

        def information(cols: Index) -> Array:
            def ask(psi: Array, more: Any = 0.0) -> Answer:
                return self.response.around(signal, variance + more, level, psi)

            step = NUDGE * (variance + self.response.width(own) ** 2) * (variance > 0)
            changes = self._by_variance(answer, ask(own, step), ask(own, 2 * step), step)
            return self._information(
                centred[:, cols], u[:, cols], answer, changes, self.psi_curvatures(answer, ask, own)
            ) - np.pad(
                before.total(self.weights * (answer.slope**2 - curvature), cols, cols),
                (0, own.size + 1),
            )

        def hidden() -> Hidden:
            sd = np.sqrt(np.maximum(before.variances() - u**2 * curvature[:, None], 0))
            return Hidden("X", self._seen.honoured(mean + self.centre, sd), sd).before(
                answer.hidden()
            )

        closed_form = answer.level is None and answer.curvature is not None
        return self.expectation(
            point,
            answer,
            surrogate,
            extras,
            log_likelihood=float(total(self.weights, answer.log)) + of_columns,
            hidden=hidden,
            information=information if closed_form else None,
            n_informed=self.n_own,
            of_columns=of_columns,
        )

    def point_at(self, coef: Array) -> Point:
        return self.guess(coef, self.design.dot(coef), self._start)

    def learned(self, point: Point) -> dict[str, Any]:
        joint = self._joint
        law = self._first_law if joint is None else joint.unpack(point.psi[self.n_own :])
        return super().learned(point) | {"columns_": law}

    def alternatives(self) -> Iterator[Self]:
        law = self._first_law
        if not (self._unrestricted and self._seen.sides.any() and isinstance(law, DenseLaw)):
            return
        seen = replace(self._seen)
        for each in resampled_laws(seen, self.weights, law, self.column_scale == 0):
            other = copy.copy(self)
            with suppress(ImpossiblePoint):  # the errors of measurement can leave it no room
                other._latest = self._start, seen.given(each, _FEW_SWEEPS)
                yield other

    def is_spike(self, point: Point) -> bool:
        """The rows with no gap in the support can be so few that the noise collapses on them."""
        if not self.learns_noise or point.noise_var > 1e-5 * self.response_scale**2:
            return False
        gaps = self._seen.missing[:, point.coef != 0]
        complete = self.distinct((self.weights > 0) & ~gaps.any(axis=1))
        return bool(gaps.any()) and 0 < complete <= gaps.shape[1] + self.fit_intercept

    def residuals(self, point: Point) -> Residuals:
        signal = (self._conditional(point).mean - self.centre) @ point.coef
        return self.response.residuals(
            signal, point.intercept + self.offset, point.psi[: self.n_own]
        )

    def failures(self, point: Point) -> list[str]:
        if not (np.any(self._seen.error) and self.learns_noise):
            return super().failures(point)
        from_errors = self._shares @ self._conditional(point).times(point.coef) @ point.coef
        if point.noise_var > 1e-3 * from_errors:
            return super().failures(point)
        misfit = (
            self._shares @ self.residuals(point).values ** 2 if self.response.normal else np.inf
        )
        return [error_failure(misfit / from_errors, self.n_observations)]

    def _plain_rows(self, exact: Mask) -> Mask | None:
        return None if self._seen.sides.any() else exact & self._seen.complete

    def _moments(self, rows: Mask) -> Moments:
        return Moments.of(np.c_[self._seen.values[rows], self.y[rows]], self.weights[rows])

    def _take(self, kept: Mask, more: Array) -> None:
        self._seen = Seen(np.concatenate([self._seen.values[kept], more]), self._seen.error)
        self._first = self._seen.given(self._first_law)
        self._latest = self._start, self._first

    def reweighted(self, weights: Array) -> Self:
        other = super().reweighted(weights)
        other._anchored = self._joint is not None and other._needs_anchor()
        return other

    def _conditional(self, point: Point) -> Conditional:
        (vector, conditional), asked = self._latest, point.psi[self.n_own :]
        if self._joint is not None and not np.array_equal(vector, asked):
            conditional = self._seen.given(self._joint.unpack(asked))
            self._latest = asked, conditional
        return conditional

    def _of_law(
        self, point: Point, before: Conditional, mean: Array, spread: _Covariances
    ) -> tuple[Extras, float]:
        """The law's entries of ψ, and the log-likelihood that X has gained since the start."""
        if (joint := self._joint) is None:
            return Extras(), 0.0
        vector, count = point.psi[self.n_own :], self.n_observations
        gained = float(self.weights @ (before.log_density - self._first.log_density))
        centre = self._shares @ mean
        covariance = weighted_square(mean - centre, self._shares)
        law = DenseLaw(
            centre + self.centre, covariance + spread.entries(None, np.arange(centre.size))
        )
        if self._anchored:
            of_anchor, law = joint.anchored(vector, law, count)
            gained, count = gained + of_anchor, count + ANCHOR
        update = joint.pack(law)
        solve = partial(joint.solve, vector, count=count)
        return Extras(joint.slope(vector, update, count), solve, lambda: update), gained

    @staticmethod
    def _by_variance(answer: Answer, near: Answer, far: Answer, step: Array) -> Array:
        """The derivatives in the signal's variance of the slopes in mean, variance and ψ."""

        def slopes(each: Answer) -> Array:
            by_variance = (each.slope**2 - each.curvature) / 2  # the heat equation
            return np.array(np.broadcast_arrays(each.slope, by_variance, *each.psi_slope))

        change = 4 * slopes(near) - slopes(far) - 3 * slopes(answer)
        return change / np.where(step > 0, 2 * step, np.inf)

    def _information(
        self,
        X: Array,
        u: Array,
        answer: Answer,
        changes: Array,
        psi_curvatures: tuple[Array, Array],
    ) -> Array:
        """The chain rule through each row's mean and variance, but for the latter's curvature."""
        weights, (mixed, own) = self.weights, psi_curvatures
        of_mean, of_variance = np.c_[X, np.ones(len(X))], np.c_[2 * u, np.zeros(len(X))]
        linear = weighted_square(of_mean, weights * answer.curvature)
        cols = nonzero(of_variance.any(axis=0))  # those with a hidden cell, or tied to one
        some = of_variance[:, cols]
        both = of_mean.T @ (some * (weights * changes[0])[:, None])
        linear[:, cols] -= both
        linear[cols] -= both.T
        linear[np.ix_(cols, cols)] -= (some.T * (weights * changes[1])) @ some
        cross = mixed @ of_mean - (weights * changes[2:]) @ of_variance
        return np.block([[linear, cross.T], [cross, own]])

    def _needs_anchor(self) -> bool:
        gaps = self._seen.missing.any(axis=1)
        complete = np.unique(self.patterns()[(self.weights > 0) & ~gaps]).size
        return bool(gaps.any()) and complete <= self.n_features + 2

    @cached_property
    def _shares(self) -> Array:
        return self.weights / self.n_observations

    def _forget(self) -> None:
        super()._forget()
        vars(self).pop("_shares", None)
