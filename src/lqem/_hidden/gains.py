"""Ready-made gains, named by strings so that models that use them can be saved."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._smoothers.lattice import Gain, evaluate_gain


def _sine(z: Array, k: Index) -> Array:
    """sin(5k/256 + z). For a table, the sum formula spares a sine for every cell."""
    phase = 5 * k / 256
    if np.shape(z)[:-1] != (1,) or np.shape(k)[1:] != (1,):
        return np.sin(phase + z)
    return np.c_[np.sin(phase), np.cos(phase)] @ np.r_[np.cos(z), np.sin(z)]


GAINS: dict[str, Gain] = {
    "identity": lambda z, k: z + 0.0,
    "linear": lambda z, k: 1 + z,
    "exp": lambda z, k: np.exp(z),
    "sine": _sine,
}


def resolve_gain(gain: Any) -> Gain:
    """The function that a `gain` argument stands for."""
    if callable(gain):
        return gain
    return GAINS[checks.choice("gain, unless it is a function gain(z, k),", gain, GAINS)]


def growth_rate(gain: Gain, n: int) -> complex | None:
    """r, if the gain is some f(k) · exp(rz). A shift of the state is then a factor on θ."""
    z = np.array([[0.0, 0.1, -0.37, 0.9]])
    values = evaluate_gain(gain, z, np.arange(min(n, 2))[:, None])
    if not values[:, 0].all() or (np.isrealobj(values) and (values / values[:, :1] <= 0).any()):
        return None
    rate = np.log(values[0, 1] / values[0, 0]) / z[0, 1]
    return rate if np.allclose(values, values[:, :1] * np.exp(rate * z), 1e-9, 0) else None
