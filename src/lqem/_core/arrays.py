"""Array types, and the few operations that let real and complex data share one code."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""float64, or complex128 where the data are complex."""
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

NO_COLUMNS: Index = np.empty(0, dtype=np.intp)

LARGEST, SMALLEST = 1e60, 1e-60
"""Beyond these sizes, products of four values would leave the range of a double."""


def abs2(values: Any) -> Any:
    """|values|², without the square root."""
    if np.iscomplexobj(values):
        return values.real**2 + values.imag**2
    return values * values


def as_real(values: Array) -> Array:
    """A complex vector as interleaved real and imaginary parts; a real one unchanged."""
    return np.ascontiguousarray(values).view(np.float64)


def real_matrix(matrix: Array) -> Array:
    """The real matrix that acts on `as_real(v)` as `matrix` acts on v."""
    if not np.iscomplexobj(matrix):
        return matrix
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0.0, -1.0], [1.0, 0.0]])


def nonzero(values: Array) -> Index:
    """Positions of the non-zero entries of a vector."""
    return values.nonzero()[0]


def count_distinct(codes: Index) -> int:
    """Of small numbers from zero, with no sort."""
    return int(np.count_nonzero(np.bincount(codes)))


def weighted_median(values: Array, weights: Array) -> float:
    """The median of the sample in which each value is repeated by its weight."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def even_shares(rng: np.random.Generator, count: int) -> Array:
    """Evenly spaced numbers between 0 and 1, in random order: uniform draws with less noise."""
    return (rng.permutation(count) + 0.5) / count


def weighted_square(matrix: Array, weights: Array) -> Array:
    """Xᴴ diag(w) X. With no negative weight that is a symmetric product, which costs half."""
    if np.min(weights, initial=0) < 0:
        return (matrix.conj().T * weights) @ matrix
    scaled = matrix * np.sqrt(weights)[:, None]
    return scaled.conj().T @ scaled
