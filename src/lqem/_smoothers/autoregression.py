"""A stationary autoregression e_k = Σ a_i e_(k−i) + η_k, by its reflection coefficients κ.

It is stationary just if every |κ| is below 1, and the κ of a lower order are the first of them.
"""

import numpy as np

from lqem._core.arrays import Array, Index, abs2

LARGEST = 1 - 1e-7
"""Of |κ|."""


def whitening_taps(reflections: Array) -> Array:
    """From κ of shape (..., m), the taps (..., m + 1, m + 1) that leave noise like η.

    Row j is for a sample with j others before it, by Levinson's recursion.
    """
    *batch, m = reflections.shape
    taps = np.zeros((*batch, m + 1, m + 1), reflections.dtype)
    taps[..., 0] = 1
    for j in range(m):
        mirrored = taps[..., j, j::-1].conj()
        taps[..., j + 1, 1 : j + 2] = taps[..., j, 1 : j + 2] - reflections[..., j, None] * mirrored
    kept = np.concatenate([1 - abs2(reflections), np.ones((*batch, 1))], axis=-1)
    return taps * np.sqrt(np.cumprod(kept[..., ::-1], axis=-1)[..., ::-1, None])


def reflections_of(coef: Array) -> Array | None:
    """None if these a_i are not stationary."""
    found = []
    while coef.size:
        found.append(last := coef[-1])
        if not abs(last) < 1:
            return None
        coef = (coef[:-1] + last * coef[-2::-1].conj()) / (1 - abs(last) ** 2)
    return np.array(found[::-1], coef.dtype)


def burg(values: Array, depths: Index, order: int) -> tuple[Array, Array]:
    """Burg's estimate of κ, and the variance of η at each order from 0.

    `depths` says how many samples in a row come before each; it is −1 for a dropped one.
    """
    forward, backward = values.copy(), values.copy()
    reflections, variances = np.zeros(order, values.dtype), np.empty(order + 1)
    variances[0] = abs2(values[depths >= 0]).mean()
    for j in range(order):
        backward = np.roll(backward, 1)
        now, before = forward[depths > j], backward[depths > j]
        size = abs2(now).sum() + abs2(before).sum()
        found = 2 * np.vdot(before, now) / (size or 1.0)
        reflections[j] = found = found * min(LARGEST / (abs(found) or 1.0), 1.0)
        forward, backward = forward - found * backward, backward - np.conj(found) * forward
        variances[j + 1] = variances[j] * (1 - abs(found) ** 2)
    return reflections, variances


def best_order(values: Array, depths: Index, most: int) -> int:
    """By BIC."""
    counts = np.array([np.count_nonzero(depths > j) for j in range(most)])
    gains = -counts * np.log1p(-abs2(burg(values, depths, most)[0]))
    return int(np.argmax(np.cumsum(np.append(0, gains - np.log(values.size)))))
