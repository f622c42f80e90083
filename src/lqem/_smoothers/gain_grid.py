"""The grid for a gain: its table, its moments under the prior, and what can go wrong."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem._core.quadrature import normal_nodes
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid import ACCURACY, GridSmoother
from lqem._smoothers.grid_kernels import Samples
from lqem._smoothers.lattice import Gain, evaluate_gain
from lqem._smoothers.states import Chain

_MOST_POINTS = 1 << 17


class GainSmoother(GridSmoother):
    def __init__(self, gain: Gain, lengths: Index) -> None:
        super().__init__(partial(_tabulate, gain, sample_numbers(lengths)), lengths, _MOST_POINTS)
        self._gain = gain

    def failures(self, chain: Chain, samples: Samples | Evidence, at_edge: bool) -> list[str]:
        """`at_edge` says that the state's variance was learned, and ended at its upper bound."""
        if at_edge:
            return [
                "The state's noise_var grew without bound while θ shrank, as the data fix only "
                "their product. Give the state its noise_var, or lower strength. If y has "
                "outliers, add StudentT() to the model."
            ]
        if (error := self.error(chain, samples)) == np.inf:
            return [
                "The data need the state to go, or jump, far beyond what its model allows, so "
                "the grid is not accurate. If y has outliers, add StudentT() to the model. If you "
                "gave noise_var or the state's noise_var, check them, or leave them to be learned."
            ]
        if error > ACCURACY:
            return [
                f"The grid gives the state's moments only to about {error:.0e}. The gain has a "
                "kink or a jump, or the noise is very small: smooth the gain. With "
                "a very small noise, a larger noise_var is a safe approximation."
            ]
        return []

    def prior_draws(self, chain: Chain, signal: Array) -> Iterator[tuple[float, Array]]:
        """Values of gain · `signal` with their probabilities, before any data are seen."""
        k = sample_numbers(self._lengths)[:, None]
        sd = np.sqrt(chain.variance(k))
        # The points are close, since a response can be much sharper than the gain.
        for node, mass in zip(*normal_nodes(20 * max(sd.max(), 1)), strict=True):
            yield mass, evaluate_gain(self._gain, sd * node, k)[:, 0] * signal

    def prior_gain(self, chain: Chain) -> tuple[Array, Array]:
        """E g and E |g|² for each sample, before any data are seen."""
        k = sample_numbers(self._lengths)
        nodes, masses = normal_nodes(2 * float(chain.variance(self._longest)) ** 0.5)
        means, powers = [], []
        for part in np.array_split(k[:, None], 1 + k.size * nodes.size // (1 << 21)):
            sd = np.sqrt(chain.variance(part if chain.coef == 1 else part[:1]))
            values = evaluate_gain(self._gain, sd * nodes, part)
            means.append(np.broadcast_to(values @ masses, len(part)))
            powers.append(np.broadcast_to(np.abs(values) ** 2 @ masses, len(part)))
        return np.concatenate(means), np.concatenate(powers)


def _tabulate(gain: Gain, k: Index, points: Array, rows: slice) -> Array:
    return evaluate_gain(gain, points[None, :], k[rows, None])
