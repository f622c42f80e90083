"""What the likelihoods share in which the true X is hidden, and normal given what was seen of it.

With x_i ~ N(x̂_i, C_i) before y is used, the signal is normal with mean x̂_iᵀθ and variance θᵀu_i,
where u_i = C_iθ. The response's slope s_i and curvature h_i then move x_i to x̂_i + s_i u_i, and
take h_i u_i u_iᵀ from its covariance.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lqem._columns.checks import error_failure
from lqem._columns.estimate import Estimate
from lqem._columns.law import Conditional, Law
from lqem._columns.seen import Seen
from lqem._columns.slabs import Asked, First, Second
from lqem._core import checks
from lqem._core.answer import Answer, total
from lqem._core.arrays import Array, Mask, nonzero
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Point
from lqem._core.records import Residuals
from lqem._core.response import Response
from lqem._hidden.condensed import Condensing
from lqem._hidden.linear import NUDGE

_SELDOM = 0.2  # of the rows
_FAR = 10.0  # times the noise variance
_LEAST_NOISE = 1e-7  # of the scale of y


class CellLikelihood(Condensing):
    def __init__(self, data: Data, response: Response, seen: Seen, estimate: Estimate) -> None:
        self._seen, self._estimate = seen, estimate
        super().__init__(replace(data, X=seen.filled(estimate.law)), response)
        # Noise far below what the errors put into y cannot be told from none.
        self.floor_noise(max(_LEAST_NOISE, 1e-3 * np.sqrt(estimate.error_share)))
        if estimate.moments is not None:
            centre, scale = estimate.moments
            centred = data.fit_intercept and self.centred
            self.column_scale = scale if centred else np.hypot(scale, centre)

    @abstractmethod
    def _law(self, point: Point) -> Law:
        """That of the true columns."""

    @abstractmethod
    def _signal_law(self, point: Point) -> tuple[Array, Array]:
        """The mean and variance of each row's xᵀθ, before y is used."""

    def expectation(self, point: Point, answer: Answer, *others: Any, **more: Any) -> Expectation:
        found = super().expectation(point, answer, *others, **more)
        if not np.any(self._seen.error):
            return found
        slope, weights = found.psi_slope[0], self.weights

        def squares() -> float:
            return float(total(weights, curvature_of(answer) ** 2))

        return replace(found, leap=partial(self._more_noise, point, slope, squares))

    def learned(self, point: Point) -> dict[str, Any]:
        return super().learned(point) | {"columns_": self._law(point)}

    def is_spike(self, point: Point) -> bool:
        """The rows with no gap in the support can be so few that the noise collapses on them."""
        if not self.learns_noise or point.noise_var > 1e-5 * self.response_scale**2:
            return False
        support = nonzero(point.coef)
        gaps = self._seen.has_gap(support)
        complete = self.distinct((self.weights > 0) & ~gaps)
        return bool(gaps.any()) and 0 < complete <= support.size + self.fit_intercept

    def residuals(self, point: Point) -> Residuals:
        level, own = point.intercept + self.offset, point.psi[: self.n_own]
        return self.response.residuals(self._signal_law(point)[0], level, own)

    def failures(self, point: Point) -> list[str]:
        if not (np.any(self._seen.error) and self.learns_noise):
            return super().failures(point)
        shares = self.weights / self.n_observations
        from_errors = float(shares @ self._signal_law(point)[1])
        if point.noise_var > 1e-3 * from_errors:
            return super().failures(point)
        misfit = shares @ self.residuals(point).values ** 2 if self.response.normal else np.inf
        return [error_failure(float(misfit) / from_errors, self.n_observations)]

    def cautions(self, point: Point, stderr: Array) -> list[str]:
        pairs, chosen, found = self._estimate.pairs, point.coef != 0, []
        if pairs is None:
            return []
        apart = chosen & (pairs[:, chosen] == 0).any(axis=1)
        if apart.any():
            found.append(
                f"Some chosen terms are never seen in the same row ({checks.where(apart, 'column')}"
                "), so X says little of their correlation, and their coefficients and intervals "
                "rest on a guess at it. Add rows that have them together, or leave one side out."
            )
        rare = chosen & (pairs.diagonal() < _SELDOM * self.n_observations)
        if rare.any() and not self._estimate.unrestricted:
            found.append(
                f"X is seldom seen in {checks.where(rare, 'column')}, and the law that fills the "
                "gaps had to be fixed beforehand, so false terms get in and the intervals are too "
                "narrow. Leave out columns that repeat others, such as one level of each category."
            )
        return found

    def _more_noise(
        self, point: Point, slope: float, squares: Callable[[], float]
    ) -> tuple[Point, float] | None:
        """A `leap`. Far below what the cells put into y, steps in log σ² are too short to count.

        `slope` is that in log σ², and `squares` gives the sum of the rows' squared curvatures.
        """
        if not self.learns_noise or slope <= 0:
            return None
        step = 2 * slope / (point.noise_var * (squares() or np.inf))  # of scoring, in σ² itself
        if step < _FAR * point.noise_var:
            return None
        psi = np.append(np.log(point.noise_var + step), point.psi[1:])
        return replace(point, psi=psi), slope * step / (2 * point.noise_var)

    def _plain_rows(self, exact: Mask) -> Mask | None:
        return None if self._seen.sides.any() else exact & self._seen.complete

    def _take(self, kept: Mask, rows: Array) -> None:
        self._seen = self._seen.followed_by(kept, rows[np.count_nonzero(kept) :] + self.centre)

    def _ask(
        self, point: Point, signal: Array, variance: Array
    ) -> tuple[Answer, Callable[..., Answer]]:
        """The response's answer; and the same at another ψ, or with more variance."""

        def ask(psi: Array, more: Any = 0.0) -> Answer:
            return self.response.around(signal, variance + more, point.intercept + self.offset, psi)

        return ask(point.psi[: self.n_own]), ask

    def _information(
        self,
        point: Point,
        variance: Array,
        answer: Answer,
        ask: Callable[..., Answer],
        sums: Callable[[Asked], list[Array]],
    ) -> Array:
        """Of the columns that `sums` covers, the intercept and the response's ψ.

        It is the chain rule through each row's mean and variance.
        """
        own = point.psi[: self.n_own]
        step = NUDGE * (variance + self.response.width(own) ** 2) * (variance > 0)
        here, near, far = map(_slopes, (answer, ask(own, step), ask(own, 2 * step)))
        changes = (4 * near - far - 3 * here) / np.where(step > 0, 2 * step, np.inf)
        mixed, of_psi = self.psi_curvatures(answer, ask, own)
        mixed = mixed / np.where(self.weights > 0, self.weights, np.inf)
        linear, *cross = sums(
            [
                Second(answer.curvature, -2 * changes[0], -4 * changes[1], -2 * here[1]),
                *map(First, mixed, -2 * changes[2:]),
            ]
        )
        return np.block([[linear, np.transpose(cross)], [np.array(cross), of_psi]])


def posterior_cells(
    seen: Seen, before: Conditional, coef: Array, slope: Array, curvature: Array
) -> Array:
    """The means and the standard deviations of the true cells, once y is used."""
    u = before.times(coef)
    sd = np.sqrt(np.maximum(before.variances() - u * u * curvature[:, None], 0))
    return np.array([seen.honoured(before.mean + u * slope[:, None], sd), sd])


def curvature_of(answer: Answer) -> Array:
    return np.zeros(answer.slope.size) + (0.0 if answer.curvature is None else answer.curvature)


def _slopes(answer: Answer) -> Array:
    """In the signal's mean, in its variance, and in ψ."""
    by_variance = (answer.slope**2 - answer.curvature) / 2  # the heat equation
    return np.array(np.broadcast_arrays(answer.slope, by_variance, *answer.psi_slope))
