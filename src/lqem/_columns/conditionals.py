"""The law of the true rows, given rows with errors of measurement, or under a few factors."""

from typing import Any

import numpy as np

from lqem._columns.gaps import Blurred, Gaps, Inverted
from lqem._columns.law import Conditional, DenseLaw, FactorLaw
from lqem._core.arrays import Array, Index, nonzero


class Errors(Conditional):
    """x given its measurement m is N(μ + K(m − μ), R), with K = I − ΛP and R = KΛ.

    Λ is the error's covariance, and P the precision of m. Gaps in m add K C_i Kᵀ to R.
    """

    def __init__(self, law: DenseLaw, error: Array, seen: Blurred) -> None:
        measured = Inverted.of(law, error)
        self._gaps = Gaps(measured, seen) if seen.missing.any() else None
        values = seen.values if self._gaps is None else self._gaps.mean
        distrust = error @ measured.precision
        self.mean = values - (values - law.mean) @ distrust.T
        self._trust = np.eye(len(error)) - distrust
        self._covariance = self._trust @ error

    def times(self, coef: Array) -> Array:
        product = np.broadcast_to(self._covariance @ coef, self.mean.shape)
        if self._gaps is None:
            return product
        return product + self._gaps.times(coef @ self._trust) @ self._trust.T

    def variances(self) -> Array:
        variances = np.broadcast_to(self._covariance.diagonal(), self.mean.shape)
        if self._gaps is None:
            return variances
        return variances + np.column_stack([self._gaps.times(row) @ row for row in self._trust])

    def total_variances(self, weights: Array) -> Array:
        return self.total(weights, None, np.arange(len(self._trust))).diagonal()

    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        every = np.arange(len(self._trust))
        rows = every if rows is None else rows
        total = weights.sum() * self._covariance[rows[:, None], cols]
        if self._gaps is None:
            return total
        return total + self._trust[rows] @ (
            self._gaps.total(weights, None, every) @ self._trust[cols].T
        )


class ByFactors(Conditional):
    """C_i = diag(u ∘ d_i) + A_i M_i A_iᵀ, with A_i = diag(d_i) L.

    M_i is the covariance of the row's factors, and d_ij the share of the cell's own variance
    u_j that stays in doubt: 0 if it was seen exactly, and 1 if it is missing.
    """

    def __init__(self, law: FactorLaw, seen: Blurred, error: Any) -> None:
        L, self._law, rank = law.loadings, law, law.loadings.shape[1]
        self._doubt = np.where(seen.missing, 1.0, error / (law.unique + error))
        centred = np.where(seen.missing, 0.0, seen.values - law.mean)
        if seen.readings is not None:
            (readings, known), read = seen.readings, seen.readings[1] > 0
            self._doubt[read] = ((1 + known * error) / (1 + known * (law.unique + error)))[read]
            centred[read] = (readings - law.mean)[read]
        trust = (1 - self._doubt) / law.unique
        self._pairs = (L[:, :, None] * L[:, None, :]).reshape(len(L), rank * rank)
        self._factor_cov = np.linalg.inv(
            np.eye(rank) + (trust @ self._pairs).reshape(len(trust), rank, rank)
        )
        expected = self._through_factors(trust * centred @ L)
        self.mean = law.mean + centred + self._doubt * (expected - centred)

    def times(self, coef: Array) -> Array:
        cols = nonzero(coef)
        doubted = self._doubt[:, cols] * coef[cols]
        product = self._doubt * self._through_factors(doubted @ self._law.loadings[cols])
        product[:, cols] += doubted * self._law.unique[cols]
        return product

    def variances(self) -> Array:
        shared = self._factor_cov.reshape(len(self.mean), -1) @ self._pairs.T
        return self._doubt * (self._law.unique + self._doubt * shared)

    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        L = self._law.loadings
        rows = np.arange(len(L)) if rows is None else rows
        doubt, weighted = self._doubt[:, rows], weights[:, None] * self._doubt[:, cols]
        total = (rows[:, None] == cols) * (self._law.unique[cols] * weighted.sum(axis=0))
        for k in range(L.shape[1]):
            total += L[rows, k, None] * (
                doubt.T @ (weighted * (self._factor_cov[:, k] @ L[cols].T))
            )
        return total

    def _through_factors(self, loads: Array) -> Array:
        """Rows L M_i loads_i."""
        return np.einsum("ijk,ik->ij", self._factor_cov, loads) @ self._law.loadings.T
