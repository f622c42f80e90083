"""What a worker computes from one chunk of X, less its `centre`, and those rows of a vector."""

from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index, abs2, weighted_square
from lqem._core.moments import Moments


def dot(chunk: Array, centre: Array, coef: Array) -> Array:
    return (chunk - centre) @ coef


def tdot(chunk: Array, centre: Array, values: Array) -> Array:
    return (values.conj() @ (chunk - centre)).conj()


def squares(chunk: Array, centre: Array, weights: Array) -> Array:
    return weights @ abs2(chunk - centre)


def gram(chunk: Array, centre: Array, weights: Array, rows: Index, cols: Index) -> Array:
    left, right = chunk[:, rows] - centre[rows], chunk[:, cols] - centre[cols]
    return left.conj().T @ (right * weights[:, None])


def whole_gram(chunk: Array, centre: Array, weights: Array) -> Array:
    return weighted_square(chunk - centre, weights)


def mixed(chunk: Array, mixer: Any, centre: Array, cols: Index) -> Array:
    return np.asarray(mixer @ columns(chunk, centre, cols))


def columns(chunk: Array, centre: Array, cols: Index) -> Array:
    return chunk[:, cols] - centre[cols]


def moments(chunk: Array, centre: Array, y: Array, weights: Array) -> Moments:
    columns = np.empty((centre.size + 1, len(chunk)), chunk.dtype)
    np.subtract(chunk.T, centre[:, None], out=columns[:-1])
    columns[-1] = y
    columns[:, weights == 0] = 0  # such a row may have gaps
    return Moments.of(columns, weights)
