"""A smoother for a scalar state that sizes its own grid.

Each pass reports the narrowest feature that it met and how far out the posterior went. The
grid is refined or widened until both are within bounds, and kept for the next pass.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid_kernels import SHARPEST, Samples
from lqem._smoothers.lattice import Lattice, Tabulate
from lqem._smoothers.passes import Pass, Smoothed
from lqem._smoothers.states import Chain

ACCURACY = 1e-6
_DEVIATIONS = 7.0  # of the prior, that the grid always covers
_FARTHEST = 8.0  # times that, to which it may grow
_HORIZON = 256  # steps of a random walk that the first grid allows for
_ATTEMPTS = 8
_HEADROOM = 0.85  # a new grid is this much finer than needed, so that it lasts


class _Done(NamedTuple):
    chain: Chain
    inputs: tuple[Array | None, ...]
    with_cross: bool
    result: Smoothed
    lattice: Lattice
    """One that suits these samples."""


class GridSmoother:
    def __init__(self, tabulate: Tabulate, lengths: Index, most_points: int) -> None:
        self._tabulate, self._lengths, self._most_points = tabulate, lengths, most_points
        self._longest = int(lengths.max())
        self._lattice: Lattice | None = None
        self._recent: deque[_Done] = deque(maxlen=2)

    def smooth(
        self,
        chain: Chain,
        samples: Samples | Evidence,
        with_cross: bool = False,
        coef: Array | None = None,
    ) -> Smoothed:
        """Posterior moments; `with_cross` adds those that learning the state needs.

        `coef` is for a table of regressors.
        """
        if (known := self._known(chain, samples, with_cross, coef)) is not None:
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
            self._lattice, result = lattice, Pass(lattice, chain, samples, with_cross, coef).run()
            needed = result.extent + 0.5 * sd[0]
            step = lattice.step * np.sqrt(SHARPEST / result.sharpest)
            too_short = lattice.reach < min(needed, most)
            too_coarse = step < lattice.step and lattice.points.size < self._most_points / 1.5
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
            lattice = self._lattice or lattice
            self._recent.append(_Done(chain, (*samples, coef), with_cross, result, lattice))
        return result

    def error(self, chain: Chain, samples: Samples | Evidence, coef: Array | None = None) -> float:
        """How far the moments may be off, judged on a shifted grid and with the deep cuts."""
        result = self.smooth(chain, samples, coef=coef)
        assert self._lattice is not None
        reach, step = self._lattice.reach, self._lattice.step
        if result.surprised or result.extent >= reach - step:
            return np.inf
        shifted = Lattice(self._tabulate, self._lengths, reach, step, 0.37)
        shifted.strained.update(part.start for part in shifted.parts)
        other = Pass(shifted, chain, samples, False, coef).run()
        state_error = np.abs(other.state - result.state) / np.sqrt(chain.variance(self._longest))
        gain_size = np.sqrt(np.mean(np.abs(result.gain) ** 2 + result.gain_var)) or 1.0
        return float(max(state_error.max(), np.abs(other.gain - result.gain).max() / gain_size))

    def _known(
        self, chain: Chain, samples: Samples | Evidence, with_cross: bool, coef: Array | None
    ) -> _Done | None:
        """The checks of a fit ask again for its last passes."""
        if isinstance(samples, Samples):
            for done in self._recent:
                pairs: Any = done.inputs, (*samples, coef)
                same = done.chain == chain and all(map(np.array_equal, *pairs))
                if same and done.with_cross >= with_cross:
                    return done
        return None

    def _make(self, reach: float, step: float) -> Lattice:
        step = max(step, 2 * reach / self._most_points)
        return Lattice(self._tabulate, self._lengths, reach, step)
