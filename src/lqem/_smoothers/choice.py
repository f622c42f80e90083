"""The smoother that follows each kind of state of a gain."""

from typing import Any

from lqem._core.arrays import Index
from lqem._smoothers.gain_grid import GainSmoother
from lqem._smoothers.lattice import Gain
from lqem._smoothers.markov import MarkovSmoother, MarkovState
from lqem._smoothers.states import ScalarState


def smoother_for(state: Any, gain: Gain, lengths: Index) -> Any:
    if isinstance(state, MarkovState):
        return MarkovSmoother(gain, lengths)
    if isinstance(state, ScalarState):
        return GainSmoother(gain, lengths)
    raise ValueError(
        f"state must be AR1(...), RandomWalk(...) or MarkovState(...), got {state!r}. "
        "For any other state use HiddenRegressors."
    )
