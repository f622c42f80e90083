"""Small dense solves that do not depend on the units of the unknowns."""

import numpy as np
from scipy.linalg import get_lapack_funcs

from lqem._core.arrays import Array, Index

COLLINEAR = 1e-13
"""A column is a combination of others when they leave less than this share of its square."""


def cholesky(matrix: Array) -> Array | None:
    """The lower factor of a Hermitian matrix, or None unless it is safely positive definite."""
    if matrix.size == 0:
        return matrix
    factor, failed = get_lapack_funcs("potrf", (matrix,))(matrix, lower=True)
    if failed or not (factor.diagonal().real ** 2 > COLLINEAR * matrix.diagonal().real).all():
        return None
    return factor


def damped_cholesky(matrix: Array) -> Array:
    """A factor of `matrix`, its diagonal raised by as little as makes it definite."""
    diagonal = np.abs(matrix.diagonal())
    factor, damping = cholesky(matrix), 100 * COLLINEAR
    while factor is None:
        if damping > 1 / COLLINEAR:
            raise FloatingPointError(
                "The fit overflowed: rescale X and y, with any setting in their units."
            )
        factor = cholesky(matrix + np.diag(np.where(diagonal > 0, damping * diagonal, 1.0)))
        damping *= 100
    return factor


def solve(factor: Array, right: Array) -> Array:
    """A⁻¹ `right`, given the lower Cholesky factor of A."""
    if right.size == 0:
        return right
    return get_lapack_funcs("potrs", (factor, right))(factor, right, lower=True)[0]


def inverse(factor: Array) -> Array:
    """A⁻¹, given the lower Cholesky factor of A."""
    if factor.size == 0:
        return factor
    root = get_lapack_funcs("trtri", (factor,))(factor, lower=True)[0]
    return np.asarray(root.conj().T @ root)


def independent(gram: Array) -> Index:
    """The columns that are no combination of earlier ones."""
    if cholesky(gram) is not None:
        return np.arange(len(gram))
    factor = np.zeros_like(gram)
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j].conj()
        if rest[0].real > 10 * COLLINEAR * gram[j, j].real:
            factor[j:, j] = rest / np.sqrt(rest[0].real)
    return np.flatnonzero(factor.diagonal())
