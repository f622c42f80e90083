"""A smoother for a scalar state that sizes its own grid.

Each pass reports the narrowest feature that it met and how far out the posterior went. The
grid is refined or widened until both are within bounds, and kept for the next pass.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem._core.quadrature import normal_nodes
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid_kernels import SHARPEST, Samples
from lqem._smoothers.lattice import Gain, Lattice, evaluate_gain
from lqem._smoothers.passes import Pass, Smoothed
from lqem._smoothers.states import Chain

ACCURACY = 1e-6
_MOST_POINTS = 1 << 17
_DEVIATIONS = 7.0  # of the prior, that the grid always covers
_FARTHEST = 8.0  # times that, to which it may grow
_HORIZON = 256  # steps of a random walk that the first grid allows for
_ATTEMPTS = 8
_HEADROOM = 0.85  # a new grid is this much finer than needed, so that it lasts


class _Done(NamedTuple):
    chain: Chain
    samples: Samples
    with_cross: bool
    result: Smoothed
    lattice: Lattice
    """One that suits these samples."""


class GridSmoother:
    def __init__(self, gain: Gain, lengths: Index) -> None:
        self._gain, self._lengths = gain, lengths
        self._longest = int(lengths.max())
        self._lattice: Lattice | None = None
        self._recent: deque[_Done] = deque(maxlen=2)

    def smooth(
        self, chain: Chain, samples: Samples | Evidence, with_cross: bool = False
    ) -> Smoothed:
        """Posterior moments; `with_cross` adds those that learning the state needs."""
        if (known := self._known(chain, samples, with_cross)) is not None:
            self._lattice = known.lattice
            return known.result
        sd = np.sqrt(chain.variance(np.array([min(self._longest, _HORIZON), self._longest])))
        least, most = _DEVIATIONS * sd[0], _FARTHEST * _DEVIATIONS * sd[1]
        widest = np.sqrt(SHARPEST * chain.noise_var / (1 + chain.coef**2))
        lattice = self._lattice
        if lattice is None or lattice.step > widest or not least <= lattice.reach <= 2 * most:
            finest = widest if lattice is None else max(lattice.step, widest / 100)
            lattice = self._make(1.02 * least, min(_HEADROOM * widest, finest))
        for _ in range(_ATTEMPTS):
            self._lattice, result = lattice, Pass(lattice, chain, samples, with_cross).run()
            needed = result.extent + 0.5 * sd[0]
            step = lattice.step * np.sqrt(SHARPEST / result.sharpest)
            too_short = lattice.reach < min(needed, most)
            too_coarse = step < lattice.step and lattice.points.size < _MOST_POINTS / 1.5
            if not (too_short or too_coarse):
                break
            reach = 1.4 * lattice.reach if too_short else lattice.reach
            lattice = self._make(reach, _HEADROOM * step if too_coarse else lattice.step)
        reach = min(lattice.reach, 1.2 * max(least, needed))
        # The kernel strides over needless points, but a law that Python evaluates pays for each.
        slack = 2.5 if isinstance(samples, Samples) else 1.4
        if lattice.points.size > max(2 * slack * reach / (_HEADROOM * step), 200):
            self._lattice = self._make(reach, _HEADROOM * step)
        if isinstance(samples, Samples):
            self._recent.append(_Done(chain, samples, with_cross, result, self._lattice or lattice))
        return result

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

    def error(self, chain: Chain, samples: Samples | Evidence) -> float:
        """How far the moments may be off, judged on a shifted grid and with the deep cuts."""
        result = self.smooth(chain, samples)
        assert self._lattice is not None
        reach, step = self._lattice.reach, self._lattice.step
        if result.surprised or result.extent >= reach - step:
            return np.inf
        shifted = Lattice(self._gain, self._lengths, reach, step, 0.37)
        shifted.strained.update(part.start for part in shifted.parts)
        other = Pass(shifted, chain, samples, False).run()
        state_error = np.abs(other.state - result.state) / np.sqrt(chain.variance(self._longest))
        gain_size = np.sqrt(np.mean(np.abs(result.gain) ** 2 + result.gain_var)) or 1.0
        return float(max(state_error.max(), np.abs(other.gain - result.gain).max() / gain_size))

    def _known(self, chain: Chain, samples: Samples | Evidence, with_cross: bool) -> _Done | None:
        """The checks of a fit ask again for its last passes."""
        if isinstance(samples, Samples):
            for done in self._recent:
                same = done.chain == chain and all(map(np.array_equal, done.samples, samples))
                if same and done.with_cross >= with_cross:
                    return done
        return None

    def _make(self, reach: float, step: float) -> Lattice:
        return Lattice(self._gain, self._lengths, reach, max(step, 2 * reach / _MOST_POINTS))
