"""The logarithm of a normal mass, for the large tables of the smoothers."""

import math

import numpy as np

from lqem._core.arrays import Array
from lqem._core.jit import kernel

_FAR = 30.0  # standard deviations, beyond which a mass would underflow
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@kernel
def log_masses(lower: Array, upper: Array, means: Array, sds: Array) -> Array:
    """Row k has two bounds, a standard deviation and many means. Equal bounds give a density."""
    logs = np.empty(means.shape)
    for k in range(means.shape[0]):
        for j in range(means.shape[1]):
            a, b = (lower[k] - means[k, j]) / sds[k], (upper[k] - means[k, j]) / sds[k]
            if a == b:
                logs[k, j] = -0.5 * a * a - _LOG_ROOT_2PI - math.log(sds[k])
                continue
            if b < -a:  # so that both lie in the upper tail, where masses keep their digits
                a, b = -b, -a
            if a < _FAR:
                beyond = math.erfc(b * 0.5**0.5) if (b - a) * (b + a) < 80.0 or b < 9.0 else 0.0
                logs[k, j] = math.log(max(0.5 * (math.erfc(a * 0.5**0.5) - beyond), 1e-320))
            else:
                inside = -math.expm1(-0.5 * (b - a) * (b + a)) * (1.0 - 1.0 / (a * a))
                logs[k, j] = -0.5 * a * a - _LOG_ROOT_2PI + math.log(inside / a)
    return logs
