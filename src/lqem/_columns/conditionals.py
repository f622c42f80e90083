"""The law of the true rows, given rows with gaps or with errors of measurement."""

from functools import cached_property

import numpy as np

from lqem._columns.law import Conditional, DenseLaw, FactorLaw, Law
from lqem._core import linalg
from lqem._core.arrays import Array, Index, nonzero
from lqem._core.likelihood import ImpossiblePoint


class Seen:
    """What was seen of X: `values` with NaN in the gaps, or with errors of known covariance.

    `error` is a vector of variances, a covariance matrix, or None.
    """

    def __init__(self, values: Array, error: Array | None = None) -> None:
        self.values, self.error = values, error
        self.missing = np.isnan(values)

    @cached_property
    def layout(self) -> tuple[Array, Index, Index]:
        """The column of each gap, row by row, and where each row's gaps and block start."""
        counts = np.append(0, self.missing.sum(axis=1))
        return self.missing.nonzero()[1].astype(np.uintp), counts.cumsum(), (counts**2).cumsum()

    def given(self, law: Law) -> Conditional:
        if isinstance(law, FactorLaw):
            return _ByFactors(law, self)
        return _Gaps(law, self) if self.error is None else _Errors(law, self.values, self.error)


def _inverse(covariance: Array) -> tuple[Array, float]:
    """The inverse and the log-determinant."""
    factor = linalg.cholesky(covariance)
    if factor is None:
        raise ImpossiblePoint("The columns' covariance is singular: leave out dependent columns.")
    return linalg.solve(factor, np.eye(len(factor))), 2 * float(np.log(factor.diagonal()).sum())


class _Gaps(Conditional):
    """C_i is the inverse of the precision's block on the row's gaps."""

    def __init__(self, law: DenseLaw, seen: Seen) -> None:
        # Imported here, so that models without gaps do not load these kernels.
        from lqem._columns import gap_kernels

        self._kernels, self._missing = gap_kernels, seen.missing
        precision, log_determinant = _inverse(law.covariance)
        self._blocks = (*seen.layout, np.empty(seen.layout[2][-1]))
        log_determinants = gap_kernels.invert_blocks(np.ascontiguousarray(precision), *self._blocks)
        centred = np.where(seen.missing, 0.0, seen.values - law.mean)
        pull = centred @ precision
        centred[seen.missing] = -gap_kernels.multiply_blocks(*self._blocks, pull[seen.missing])
        self.mean = centred + law.mean
        self.log_density = (log_determinants - log_determinant - (centred * pull).sum(axis=1)) / 2
        self._summed: tuple[Array, Array] | None = None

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
        table = np.zeros(self._missing.shape)
        table[self._missing] = values
        return table


class _Errors(Conditional):
    """Every row has the same C = Λ − Λ(Σ + Λ)⁻¹Λ, for an error covariance Λ."""

    def __init__(self, law: DenseLaw, values: Array, error: Array) -> None:
        error = np.diag(error) if error.ndim == 1 else error
        _inverse(law.covariance)
        precision, log_determinant = _inverse(law.covariance + error)
        pull = (values - law.mean) @ precision
        self.mean = values - pull @ error
        self.log_density = -(log_determinant + ((values - law.mean) * pull).sum(axis=1)) / 2
        self._covariance = error - error @ precision @ error

    def times(self, coef: Array) -> Array:
        return np.broadcast_to(self._covariance @ coef, self.mean.shape)

    def variances(self) -> Array:
        return np.broadcast_to(self._covariance.diagonal(), self.mean.shape)

    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        return (
            weights.sum() * self._covariance[slice(None) if rows is None else rows[:, None], cols]
        )


class _ByFactors(Conditional):
    """C_i = diag(u ∘ d_i) + A_i M_i A_iᵀ, with A_i = diag(d_i) L.

    M_i is the covariance of the row's factors, and d_ij the share of the cell's own variance
    u_j that stays in doubt: 0 if it was seen exactly, and 1 if it is missing.
    """

    def __init__(self, law: FactorLaw, seen: Seen) -> None:
        L, error = law.loadings, 0.0 if seen.error is None else seen.error
        self._law, rank = law, L.shape[1]
        self._doubt = np.where(seen.missing, 1.0, error / (law.unique + error))
        trust = (1 - self._doubt) / law.unique
        centred = np.where(seen.missing, 0.0, seen.values - law.mean)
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
