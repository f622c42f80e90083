"""The law of the true rows, given rows with gaps or with errors of measurement."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from lqem._columns.law import Conditional, DenseLaw, FactorLaw
from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask, nonzero
from lqem._core.likelihood import ImpossiblePoint


class Blurred:
    """Rows with gaps. If `read`, a gap may have a reading, of some precision, in place of none."""

    def __init__(self, values: Array, missing: Mask, read: bool) -> None:
        self.values, self.missing, self.read = values, missing, read
        self.readings, self.precisions = np.zeros((2, *(values.shape if read else (0, 0))))

    @cached_property
    def gappy(self) -> Index:
        """The columns that have a gap."""
        return np.flatnonzero(self.missing.any(axis=0))

    @cached_property
    def cells(self) -> Index:
        """The place of each gap in the flat table."""
        return np.flatnonzero(self.missing)

    @cached_property
    def gappy_cells(self) -> Index:
        """The same in the table of the `gappy` columns alone."""
        return np.flatnonzero(self.missing[:, self.gappy])

    @cached_property
    def layout(self) -> tuple[Array, Index, Index]:
        """The column of each gap, row by row, and where each row's gaps and block start."""
        counts = np.append(0, self.missing.sum(axis=1))
        return self.missing.nonzero()[1].astype(np.uintp), counts.cumsum(), (counts**2).cumsum()


def _inverse(covariance: Array) -> tuple[Array, float]:
    """The inverse and the log-determinant."""
    factor = linalg.cholesky(covariance)
    if factor is None:
        raise ImpossiblePoint("The columns' covariance is singular: leave out dependent columns.")
    return linalg.solve(factor, np.eye(len(factor))), 2 * float(np.log(factor.diagonal()).sum())


class Gaps(Conditional):
    """C_i is the inverse of the precision's block on the row's gaps, with their readings' added."""

    def __init__(self, law: DenseLaw, seen: Blurred) -> None:
        # Imported here, so that models without gaps do not load these kernels.
        from lqem._columns import gap_kernels

        self._kernels, self._seen = gap_kernels, seen
        precision, log_determinant = _inverse(law.covariance)
        self._blocks = (*seen.layout, np.empty(seen.layout[2][-1]))
        centred = np.ascontiguousarray(seen.values - law.mean)
        centred.put(seen.cells, 0.0)
        pull = centred @ precision[:, seen.gappy]
        own, pulls = np.zeros(self._blocks[0].size), pull.take(seen.gappy_cells)
        if seen.read:
            own = seen.precisions[seen.missing]
            pulls -= own * (seen.readings - law.mean)[seen.missing]
        precision = np.ascontiguousarray(precision)
        log_determinants = gap_kernels.invert_blocks(precision, own, *self._blocks)
        fills = -gap_kernels.multiply_blocks(*self._blocks, pulls)
        self.mean = np.array(seen.values, order="C")
        self.mean.put(seen.cells, fills + law.mean[self._blocks[0]])

        def log_density() -> Array:
            whole = pull if pull.shape == centred.shape else centred @ precision
            rows = seen.cells // max(centred.shape[1], 1)
            misfit = np.einsum("ij,ij->i", centred, whole) + np.bincount(
                rows, fills * pulls, len(pull)
            )
            return (log_determinants - log_determinant - misfit) / 2

        self._log_density = cache(log_density)
        self._summed: tuple[Array, Array] | None = None

    @property
    def log_density(self) -> Array:
        return self._log_density()

    def times(self, coef: Array) -> Array:
        return self._scatter(self._kernels.multiply_blocks(*self._blocks, coef[self._blocks[0]]))

    def variances(self) -> Array:
        gaps, starts, offsets, blocks = self._blocks
        counts = np.diff(starts)
        places = np.arange(gaps.size) - np.repeat(starts[:-1], counts)
        return self._scatter(
            blocks[np.repeat(offsets[:-1], counts) + places * np.repeat(counts + 1, counts)]
        )

    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        summed = self._summed
        if summed is None or summed[0] is not weights:
            summed = self._summed = weights, np.zeros((self.mean.shape[1],) * 2)
            self._kernels.sum_blocks(*self._blocks, *summed)
        return summed[1][slice(None) if rows is None else rows[:, None], cols]

    def _scatter(self, values: Array) -> Array:
        table = np.zeros(self.mean.shape)
        table.put(self._seen.cells, values)
        return table


class Errors(Conditional):
    """x given its measurement m is N(μ + K(m − μ), R), with K = I − ΛP and R = KΛ.

    Λ is the error's covariance, and P the precision of m. Gaps in m add K C_i Kᵀ to R.
    """

    def __init__(self, law: DenseLaw, error: Array, seen: Blurred) -> None:
        _inverse(law.covariance)
        measured = DenseLaw(law.mean, law.covariance + error)
        precision, log_determinant = _inverse(measured.covariance)
        self._gaps = Gaps(measured, seen) if seen.missing.any() else None
        values = seen.values if self._gaps is None else self._gaps.mean
        pull = (values - law.mean) @ precision
        self.mean = values - pull @ error
        self._log_density = -(log_determinant + ((values - law.mean) * pull).sum(axis=1)) / 2
        self._trust = np.eye(len(error)) - error @ precision
        self._covariance = self._trust @ error

    @property
    def log_density(self) -> Array:
        return self._log_density if self._gaps is None else self._gaps.log_density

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
        if seen.read:
            read, known = seen.precisions > 0, seen.precisions
            self._doubt[read] = ((1 + known * error) / (1 + known * (law.unique + error)))[read]
            centred[read] = (seen.readings - law.mean)[read]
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
