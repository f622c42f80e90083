"""A state that switches among a few levels, and its exact smoother."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, clone

from lqem._core import checks
from lqem._core.answer import Nodes
from lqem._core.arrays import Array, Index, abs2
from lqem._core.data import sample_numbers
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid_kernels import Samples
from lqem._smoothers.lattice import Gain, evaluate_gain
from lqem._smoothers.markov_kernels import forward_backward
from lqem._smoothers.passes import Smoothed

_FARTHEST = 20.0  # log-odds of a switch against staying
_NEVER = 300.0  # the same for a given probability of zero
_STAYS = (0.95, 0.6)


@dataclass(frozen=True)
class Switches:
    levels: Array
    transition: Array

    @property
    def stationary(self) -> Array:
        return np.maximum(self.fundamental.mean(axis=0), 0)

    @property
    def fundamental(self) -> Array:
        """(I − P + U)⁻¹ for a uniform U. The stationary law is the mean of its rows."""
        count = self.levels.size
        return np.linalg.pinv(np.eye(count) - self.transition + 1 / count)


@dataclass(frozen=True)
class SwitchSums:
    firsts: Array
    """The posterior number of records that start at each level."""
    moves: Array
    """That of the steps from each level to each."""


class MarkovState(BaseEstimator):
    """z_k is one of `levels`, and moves from level i to level j with probability transition[i, j].

    A record starts in the stationary law. With the gain "identity", the levels are the gains.

    Parameters
    ----------
    levels : array of two or more different numbers
    transition : square array whose rows sum to 1, or None to learn it
    """

    def __init__(self, levels: Any, transition: Any = None) -> None:
        self.levels = levels
        self.transition = transition

    def _bounds(self) -> Array:
        """ψ holds the logarithm of each entry of the transition matrix, up to a factor per row."""
        levels = checks.reals("MarkovState levels", self.levels)
        count = levels.size
        if (
            levels.ndim != 1
            or not np.isfinite(levels).all()
            or np.unique(levels).size < max(count, 2)
        ):
            raise ValueError(f"levels must be two or more different numbers, got {self.levels!r}.")
        if self.transition is None:
            return np.outer([-_FARTHEST, _FARTHEST], 1 - np.eye(count).ravel())
        given = checks.reals("MarkovState transition", self.transition)
        if given.shape != (count, count) or (given < 0).any() or not np.allclose(given.sum(1), 1):
            raise ValueError(
                f"transition must be a {count} × {count} matrix of probabilities whose rows sum "
                f"to 1, got {self.transition!r}."
            )
        return np.array([np.log(given.ravel() + np.exp(-_NEVER))] * 2)

    def _guesses(self, n: int) -> list[Array]:
        count = np.size(self.levels)
        stays = _STAYS[: 1 + (self.transition is None)]
        return [
            np.log((1 - stay) / (count - 1) / stay) * (1 - np.eye(count).ravel()) for stay in stays
        ]

    def _chain(self, psi: Array) -> Switches:
        levels = np.asarray(self.levels, float)
        return Switches(levels, softmax(psi.reshape(levels.size, -1), axis=1))

    def _known_chain(self) -> Switches:
        return self._chain(self._bounds()[0])

    def _score(self, psi: Array, sums: SwitchSums) -> tuple[Array, Array]:
        chain, counts = self._chain(psi), self._counts(psi, sums)
        expected = counts.sum(axis=1, keepdims=True) * chain.transition
        information = (
            sums.moves.sum(axis=1, keepdims=True) * chain.transition * (1 - chain.transition)
        )
        return (counts - expected).ravel(), information.ravel() + 1e-6

    def _update(self, psi: Array, sums: SwitchSums) -> Array:
        logs = np.log(np.maximum(self._counts(psi, sums), 0.1 * sums.moves + 1e-300))
        return (logs - logs.diagonal()[:, None]).ravel()

    def _learned(self, psi: Array) -> Self:
        if self.transition is not None:
            return self
        return clone(self).set_params(transition=self._chain(psi).transition)

    def _counts(self, psi: Array, sums: SwitchSums) -> Array:
        """The steps, and what the first samples add to them through the stationary law."""
        chain = self._chain(psi)
        pull = chain.fundamental @ (sums.firsts / chain.stationary.clip(1e-300))
        centred = pull - (chain.transition @ pull)[:, None]
        return sums.moves + chain.stationary[:, None] * chain.transition * centred


class MarkovSmoother:
    def __init__(self, gain: Gain, lengths: Index) -> None:
        self._gain, self._k = gain, sample_numbers(lengths)

    def smooth(self, chain: Switches, samples: Samples | Evidence, _: bool = False) -> Smoothed:
        gains, n = self._gains(chain), self._k.size
        if isinstance(samples, Samples):
            misses = abs2(samples.target[:, None] - gains * samples.signal[:, None])
            logs = -samples.precision[:, None] * misses / 2
        else:
            logs = np.maximum(samples.logs(gains, np.arange(n)[:, None]), -1e100)
            logs *= samples.weights[:, None]
        peaks, is_first = logs.max(axis=1), self._k == 0
        shares = np.exp(logs - peaks[:, None])
        total, moves = forward_backward(shares, is_first, chain.stationary, chain.transition)
        gain, state = (shares * gains).sum(axis=1), shares @ chain.levels
        rows = np.arange(n).repeat(chain.levels.size)
        return Smoothed(
            total + peaks.sum(),
            gain,
            (shares * abs2(gains - gain[:, None])).sum(axis=1),
            state,
            (shares * (chain.levels - state[:, None]) ** 2).sum(axis=1),
            SwitchSums(shares[is_first].sum(axis=0), moves),
            None if isinstance(samples, Samples) else (Nodes(shares.ravel(), rows), gains.ravel()),
        )

    def failures(self, chain: Switches, samples: Samples | Evidence, at_edge: bool) -> list[str]:
        return []

    def prior_gain(self, chain: Switches) -> tuple[Array, Array]:
        gains = self._gains(chain)
        return gains @ chain.stationary, abs2(gains) @ chain.stationary

    def prior_draws(self, chain: Switches, signal: Array) -> Iterator[tuple[float, Array]]:
        return zip(chain.stationary, self._gains(chain).T * signal, strict=True)

    def _gains(self, chain: Switches) -> Array:
        table = evaluate_gain(self._gain, chain.levels[None], self._k[:, None])
        return np.broadcast_to(table, (self._k.size, chain.levels.size))
