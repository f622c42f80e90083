"""The library's exp does not vectorise. A series for exp(x/256), squared eight times, does."""

from lqem._core.arrays import Array
from lqem._core.jit import kernel
from lqem._smoothers.simd import larger

LEAST = -70.0
"""A smaller value counts as this one."""
_RECIPROCALS = tuple(1 / k for k in range(12, 0, -1))


@kernel
def exponentiate(values: Array, count: int) -> None:
    """The first `count` values, in place, to a relative 1e-13."""
    for i in range(count):
        x = larger(values[i], LEAST) / 256.0
        y = 1.0
        for term in _RECIPROCALS:
            y = 1.0 + x * term * y
        for _ in range(8):
            y *= y
        values[i] = y
