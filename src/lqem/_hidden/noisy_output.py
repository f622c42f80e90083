"""The part behind `OutputError`: the output that is fed back is the clean one."""

from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.data import Accepts, Data
from lqem._core.likelihood import Likelihood
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Hiding, Signal


class NoisyOutput(Hiding, Model):
    """For an X whose first `lags` columns are y[k−1], y[k−2] and so on, as from `ARX.matrix`.

    `noise_var` is E|v|² and `process_var` is E|w|². Both are given, or both are learned.
    """

    _accepts = Accepts(complex=True, missing_x=True, missing_y=True, ordered=True)

    def __init__(self, lags: int, noise_var: Any = None, process_var: Any = None) -> None:
        self.lags = lags
        self.noise_var = noise_var
        self.process_var = process_var

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        from lqem._hidden.plant import PlantLikelihood  # it loads kernels

        given = None if self.process_var is None else np.array([self.noise_var, self.process_var])
        return PlantLikelihood(data, response, self.lags, given)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        return Signal(X @ coef, X.dot)

    def _describe(self, data: Data) -> str:
        return f"the clean output over {data.y.size} samples"
