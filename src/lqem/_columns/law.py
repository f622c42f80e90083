"""A normal law for the rows of the true X, and the law of each row given what was seen of it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from lqem._core.arrays import Array, Index

MOST_DENSE_COLUMNS = 500
"""Beyond these, the law comes from a few factors."""


@dataclass(frozen=True)
class DenseLaw:
    mean: Array
    covariance: Array


@dataclass(frozen=True)
class FactorLaw:
    """Covariance L Lᵀ + diag(`unique`), where the `loadings` L have few columns."""

    mean: Array
    loadings: Array
    unique: Array


Law = DenseLaw | FactorLaw


class Conditional(ABC):
    """Row i of the true X is N(`mean`[i], C_i), given what was seen of it."""

    mean: Array

    @abstractmethod
    def times(self, coef: Array) -> Array:
        """The (n, p) matrix whose rows are C_i θ."""

    @abstractmethod
    def variances(self) -> Array:
        """The (n, p) matrix whose rows are the diagonals of the C_i."""

    def total_variances(self, weights: Array) -> Array:
        """The diagonal of Σ w_i C_i."""
        return weights @ self.variances()

    @abstractmethod
    def total(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        """Σ w_i C_i[rows, cols], where None means every row."""
