"""Ready-made gains, named by strings so that models that use them can be saved."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._smoothers.lattice import Gain

GAINS: dict[str, Gain] = {
    "linear": lambda z, k: 1 + z,
    "exp": lambda z, k: np.exp(z),
    "sine": lambda z, k: np.sin(5 * k / 256 + z),
}


def resolve_gain(gain: Any) -> Gain:
    """The function that a `gain` argument stands for."""
    if callable(gain):
        return gain
    return GAINS[checks.choice("gain, unless it is a function gain(z, k),", gain, GAINS)]
