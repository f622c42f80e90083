"""The paper's system: seven taps of a white input, under a gain that a hidden state moves."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lqem._core.arrays import Array
from lqem._hidden.gains import GAINS
from lqem._hidden.hidden_gain import HiddenGain
from lqem._smoothers.states import AR1

TRUTH = np.array([-0.77, -1.55, 0, 0, 0, 0, 0.46])
SAMPLES = 256
STATE_COEF = 0.9
VARIANCE = 0.1
"""Of the state's noise and of the output's."""


def model() -> HiddenGain:
    return HiddenGain("sine", AR1(STATE_COEF, VARIANCE), VARIANCE)


def simulate(rng: np.random.Generator) -> tuple[Array, Array]:
    """One record: X of shape (256, 7), and y."""
    X = sliding_window_view(rng.standard_normal(SAMPLES + TRUTH.size - 1), TRUTH.size).copy()
    state = np.sqrt(VARIANCE) * rng.standard_normal(SAMPLES)
    state[0] /= np.sqrt(1 - STATE_COEF**2)
    for k in range(1, SAMPLES):
        state[k] += STATE_COEF * state[k - 1]
    gain = GAINS["sine"](state, np.arange(SAMPLES))
    return X, gain * (X @ TRUTH) + np.sqrt(VARIANCE) * rng.standard_normal(SAMPLES)
