"""A scalar hidden state scales the regressors: the system of Carvajal et al. (2015)."""

from functools import partial
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.data import Accepts, Data
from lqem._core.likelihood import Likelihood
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Hiding, Signal
from lqem._hidden.gain import GainLikelihood
from lqem._hidden.gains import resolve_gain
from lqem._smoothers.choice import smoother_for
from lqem._smoothers.lattice import Gain


class HiddenGain(Hiding, Model):
    """y_k = b + gain(z_k, k) · x_kᵀθ + η_k, where the scalar state z is never seen.

    Parameters
    ----------
    gain : callable or str
        A NumPy function of z and the sample number k (from 0) that broadcasts; or "linear"
        for 1 + z, "exp" for exp(z), "identity" for z, or "sine" for sin(5k/256 + z).
    state : AR1, RandomWalk or MarkovState
    noise_var : float, array of shape (n,), or None to learn it
    """

    _accepts = Accepts(complex=True, sparse=True, missing_y=True, ordered=True)

    def __init__(self, gain: Gain | str, state: Any, noise_var: Any = None) -> None:
        self.gain = gain
        self.state = state
        self.noise_var = noise_var

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        return GainLikelihood(data, response, resolve_gain(self.gain), self.state)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        smoother = smoother_for(self.state, resolve_gain(self.gain), lengths)
        chain, signal = self.state._known_chain(), np.asarray(X @ coef)
        gain = smoother.prior_gain(chain)[0]
        return Signal(
            gain * signal,
            lambda coefs: gain[:, None] * np.asarray(X @ coefs),
            draws=partial(smoother.prior_draws, chain, signal),
        )

    def _describe(self, data: Data) -> str:
        return f"a state that moves the gain over {data.y.size} samples"
