"""A standard normal known only to lie between two bounds."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from lqem._core.arrays import Array

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_OPEN = 40.0  # a bound this much farther out than the other one holds no mass back
_NARROW = 0.2  # over a cell in which the log-density changes less, differences would cancel
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(6)


class Truncated(NamedTuple):
    """The log-probability of the interval, and E z, E z², E z³ and E z⁴ within it."""

    log_mass: Array
    m1: Array
    m2: Array
    m3: Array
    m4: Array


def truncated_normal(lower: Array, upper: Array) -> Truncated:
    """For lower < upper, either of which may be infinite; accurate far into both tails."""
    flip = upper < -lower
    a = np.maximum(np.where(flip, -upper, lower), -_OPEN)  # the bound nearer to zero
    b = np.minimum(np.where(flip, -lower, upper), np.abs(a) + _OPEN)
    # All is relative to the density at a, through Mills' ratio, so nothing underflows.
    fall = np.exp((a - b) * (a + b) / 2)
    near, far = _mills(np.abs(a)), fall * _mills(b)
    log_density = -a * a / 2 - _LOG_ROOT_2PI
    density, in_tail = np.exp(log_density), a > 0
    with np.errstate(divide="ignore", invalid="ignore"):  # narrow cells are redone below
        outside = density * (near + far)
        at_a = np.where(in_tail, 1 / (near - far), density / (1 - outside))
        log_mass = np.where(in_tail, log_density - np.log(at_a), np.log1p(-outside))
        at_b = fall * at_a
        m1 = at_a - at_b
        m2 = 1 + a * at_a - b * at_b
        m3 = 2 * m1 + a * a * at_a - b * b * at_b
        m4 = 3 * m2 + a * a * a * at_a - b * b * b * at_b
    result = Truncated(log_mass, m1, m2, m3, m4)
    narrow = (b - a) * np.maximum(b, 1.0) < _NARROW
    if narrow.any():
        for values, exact in zip(result, _by_quadrature(a[narrow], b[narrow]), strict=True):
            values[narrow] = exact
    sign = np.where(flip, -1.0, 1.0)
    return result._replace(m1=sign * m1, m3=sign * m3)


def _mills(x: Array) -> Array:
    """P(z > x) / φ(x)."""
    return np.sqrt(np.pi / 2) * erfcx(x / np.sqrt(2))


def _by_quadrature(a: Array, b: Array) -> list[Array]:
    middle, half = (a + b) / 2, (b - a) / 2
    offsets = half[:, None] * _NODES
    z = middle[:, None] + offsets
    masses = _NODE_WEIGHTS * np.exp(-offsets * (z + middle[:, None]) / 2)
    total = masses.sum(axis=1)
    log_mass = np.log(np.maximum(half * total, 1e-300)) - middle**2 / 2 - _LOG_ROOT_2PI
    return [log_mass, *((masses * z**power).sum(axis=1) / total for power in (1, 2, 3, 4))]
