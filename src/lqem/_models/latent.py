"""The E-step when the true X is hidden, and normal given what was seen of it.

With x_i ~ N(x̂_i, C_i) before y is used, y_i is normal with mean b + x̂_iᵀθ and variance
v_i = σ² + θᵀC_iθ. Its residual r_i then moves x_i to x̂_i + u_i r_i/v_i, where u_i = C_iθ,
and takes u_i u_iᵀ/v_i from its covariance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lqem._columns.conditionals import Seen
from lqem._columns.estimate import MOST_DENSE_COLUMNS, estimate_law
from lqem._columns.joint import JointLaw
from lqem._columns.law import Conditional, DenseLaw, Law
from lqem._core.arrays import Array, Index
from lqem._core.design import CONSTANT, DenseDesign
from lqem._core.gram import Gram
from lqem._core.likelihood import Expectation, Point
from lqem._core.memory import require_memory
from lqem._core.model import Data
from lqem._core.records import Hidden
from lqem._core.surrogate import RowSurrogate
from lqem._models.linear import LinearLikelihood

_TABLES = 20  # of the size of X, alive at once


@dataclass(frozen=True)
class _Rows:
    """The posterior of the true rows: `mean`, and covariances C_i − u_i u_iᵀ/v_i."""

    before: Conditional
    mean: Array
    u: Array
    v: Array

    def times(self, coef: Array) -> Array:
        return self.before.times(coef) - self.u * (self.u @ coef / self.v)[:, None]

    def variances(self) -> Array:
        return np.maximum(self.before.variances() - self.u**2 / self.v[:, None], 0)

    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        left = self.u if rows is None else self.u[:, rows]
        taken = left.T @ (self.u[:, cols] * (weights / self.v)[:, None])
        return self.before.total(weights, rows, cols) - taken


class _UncertainGram(Gram):
    """Σ w_i E[x_i x_iᵀ]: the Gram matrix of the posterior means, plus the covariances."""

    def __init__(self, rows: _Rows, weights: Array, fit_intercept: bool) -> None:
        cross, total = (weights, float(weights.sum())) if fit_intercept else (None, 0.0)
        super().__init__(DenseDesign(rows.mean), weights, cross, total)
        self._rows = rows

    def _squares(self) -> Array:
        return super()._squares() + self.weights @ self._rows.variances()

    def product(self, step: Array) -> Array:
        return super().product(step) + self.weights @ self._rows.times(step)

    def _entries(self, rows: Index | None, cols: Index) -> Array:
        return super()._entries(rows, cols) + self._rows.total(self.weights, rows, cols)


class LatentLikelihood(LinearLikelihood):
    """ψ is log σ², followed by the law of the columns if that is learned jointly."""

    least_noise = 1e-7

    def __init__(self, data: Data, seen: Seen, noise_var: Any, law: Law | None) -> None:
        """`law` is that of a fitted model; without it, one is estimated."""
        shape = seen.values.shape
        gaps = seen.missing.sum(axis=1) * (shape[1] <= MOST_DENSE_COLUMNS)
        cells = _TABLES * seen.values.size + 4 * float(gaps @ gaps)
        require_memory(8 * cells, f"Modelling X of shape {shape}", "Use fewer rows or columns.")
        centre, scale = column_moments(seen, data.weights)
        super().__init__(replace(data, X=np.where(seen.missing, centre, seen.values)), noise_var)
        self._seen = seen
        self._joint: JointLaw | None = None
        if law is None:
            self.column_scale = scale if data.fit_intercept else np.hypot(scale, centre)
            estimate = estimate_law(seen, data.weights, centre, scale)
            law, hides = estimate.law, seen.missing.any() or np.any(seen.error)
            if isinstance(law, DenseLaw) and estimate.unrestricted and hides:
                self._joint = JointLaw(law, scale == 0)
                self.psi_lower = np.append(self.psi_lower, self._joint.lower_bounds)
                self.psi_upper = np.append(self.psi_upper, self._joint.upper_bounds)
        self._first_law = law
        self._first = seen.given(law)
        self._latest = np.empty(0) if self._joint is None else self._joint.start, self._first

    def e_step(self, point: Point) -> Expectation:
        before, weights, count = self._conditional(point), self.weights, self.n_observations
        u, noise = before.times(point.coef), point.noise_var * self.noise.shape
        v = noise + np.maximum(u @ point.coef, 0)
        centred = before.mean - self.centre
        residual = self.y - point.intercept - centred @ point.coef
        pull, excess = weights * residual / v, weights * (residual**2 / v - 1)
        rows = _Rows(before, centred + u * (residual / v)[:, None], u, v)
        gram = _UncertainGram(rows, self.precisions, self.fit_intercept)
        by_intercept = pull.sum() if self.fit_intercept else 0.0
        surrogate = RowSurrogate(
            point.coef, gram, 1 / point.noise_var, pull, by_intercept, (weights / v) @ u
        )

        of_columns, law_update, law_slope = 0.0, np.empty(0), np.empty(0)
        law_rows = count + self._needs_anchor
        if self._joint is not None:
            of_columns = float(weights @ (before.log_density - self._first.log_density))
            law = self._law_of(rows)
            if self._needs_anchor:
                of_anchor, law = self._joint.anchored(point.psi[1:], law, count)
                of_columns += of_anchor
            law_update = self._joint.pack(law)
            law_slope = self._joint.slope(point.psi[1:], law_update, law_rows)

        def update(coef: Array, intercept: complex) -> Array:
            squares = (self.y - intercept - rows.mean @ coef) ** 2 + rows.times(coef) @ coef
            return np.append(np.log(max(self.precisions @ squares / count, 1e-300)), law_update)

        def solve(slope: Array) -> Array:
            rest = (
                law_slope
                if self._joint is None
                else self._joint.solve(point.psi[1:], slope[1:], law_rows)
            )
            return np.append(2 * slope[0] / count, rest)

        def information(cols: Index) -> Array:
            """By the chain rule through each row's mean and variance."""
            ones, k = np.ones(v.size), cols.size
            of_mean = np.column_stack([centred[:, cols], ones, 0 * ones])
            of_variance = np.column_stack([2 * u[:, cols], 0 * ones, noise * ones])
            mixed = (of_mean.T * (pull / v)) @ of_variance
            matrix = (of_mean.T * (weights / v)) @ of_mean + mixed + mixed.T
            matrix += (of_variance.T * ((excess + weights / 2) / v**2)) @ of_variance
            matrix[:k, :k] -= before.total(excess / v, cols, cols)
            matrix[-1, -1] -= (excess * noise / v).sum() / 2
            return matrix

        return Expectation(
            log_likelihood=of_columns
            - float(weights @ np.log(2 * np.pi * v) + pull @ residual) / 2,
            surrogate=surrogate,
            psi_slope=np.append((excess * noise / v).sum() / 2, law_slope),
            psi_solve=solve,
            psi_update=update,
            hidden=lambda: self._hidden(rows),
            information=information if self._joint is None else None,
            of_columns=of_columns,
            row_scores=pull,
        )

    def point_at(self, coef: Array) -> Point:
        point = super().point_at(coef)
        return (
            point
            if self._joint is None
            else replace(point, psi=np.append(point.psi, self._joint.start))
        )

    def learned(self, point: Point) -> dict[str, Any]:
        law = self._first_law if self._joint is None else self._joint.unpack(point.psi[1:])
        return super().learned(point) | {"columns_": law}

    def is_spike(self, point: Point) -> bool:
        """The rows with no gap in the support can be so few that the noise collapses on them."""
        if not self.learns_noise or point.noise_var > 1e-5 * self.response_scale**2:
            return False
        gaps = self._seen.missing[:, point.coef != 0]
        complete = self.distinct((self.weights > 0) & ~gaps.any(axis=1))
        return bool(gaps.any()) and 0 < complete <= gaps.shape[1] + self.fit_intercept

    def explained_by_doubt(self, point: Point) -> tuple[float, float]:
        """The mean of θᵀC_iθ, and the mean squared residual that it has to fit within."""
        before, shares = self._conditional(point), self.weights / self.n_observations
        residual = self.y - point.intercept - (before.mean - self.centre) @ point.coef
        return float(shares @ before.times(point.coef) @ point.coef), float(shares @ residual**2)

    def _conditional(self, point: Point) -> Conditional:
        vector, conditional = self._latest
        if self._joint is not None and not np.array_equal(vector, point.psi[1:]):
            conditional = self._seen.given(self._joint.unpack(point.psi[1:]))
            self._latest = point.psi[1:], conditional
        return conditional

    def _law_of(self, rows: _Rows) -> DenseLaw:
        shares = self._shares
        mean = shares @ rows.mean
        spread = rows.mean - mean
        covariance = (spread.T * shares) @ spread + rows.total(shares, None, np.arange(mean.size))
        return DenseLaw(mean + self.centre, covariance)

    @cached_property
    def _needs_anchor(self) -> bool:
        gaps = self._seen.missing.any(axis=1)
        return bool(gaps.any()) and self.distinct((self.weights > 0) & ~gaps) <= self.n_features + 2

    @cached_property
    def _shares(self) -> Array:
        return self.weights / self.n_observations

    def _hidden(self, rows: _Rows) -> Hidden:
        sd = np.sqrt(rows.variances())
        return Hidden(
            "X",
            np.where((sd == 0) & ~self._seen.missing, self._seen.values, rows.mean + self.centre),
            sd,
        )

    def _forget(self) -> None:
        super()._forget()
        for name in ("_shares", "_needs_anchor"):
            vars(self).pop(name, None)


def column_moments(seen: Seen, weights: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of the cells seen in each column."""
    counts = np.maximum(weights @ ~seen.missing, 1e-300)
    centre = weights @ np.where(seen.missing, 0.0, seen.values) / counts
    scale = np.sqrt(weights @ np.where(seen.missing, 0.0, seen.values - centre) ** 2 / counts)
    return centre, np.where(scale > 10 * CONSTANT * np.abs(centre), scale, 0.0)
