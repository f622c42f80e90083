"""The grid's forward pass for samples of any law, which Python evaluates a block at a time.

In its deviance residuals any law looks normal, so the kernel for normal samples does the rest.
Evaluating the law is the cost, so each block asks only for the points that the state can reach.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lqem._core.arrays import Array, Index, Mask
from lqem._smoothers.grid_kernels import Cuts, Filtered, Samples, Steps, forward
from lqem._smoothers.simd import BAND
from lqem._smoothers.states import Chain

_BLOCK = 24  # rows
_STRAY = 6.0  # standard deviations of the state's noise over a block
NEGLIGIBLE = 1e-13
"""Of a sample's posterior."""


class Evidence(NamedTuple):
    """`logs` takes a table of gains, and a column of the rows that it is for."""

    logs: Callable[[Array, Index], Array]
    weights: Array
    caution: float
    """The factor on the law's curvature by which the grid is sized."""


class BlockFilter(NamedTuple):
    evidence: Evidence
    chain: Chain
    points: Array
    steps: Steps
    cuts: Cuts

    def run(
        self, part: slice, is_first: Mask, table: Array, message: Array, out: Filtered
    ) -> tuple[float, float, float]:
        """As `forward`, for the rows of `part`. Each row's best log-density counts as zero."""
        total, sharpest = 0.0, 0.0
        for start in range(0, is_first.size, _BLOCK):
            firsts = is_first[start : start + _BLOCK]
            rows = part.start + start + np.arange(firsts.size)
            gains = table[start : start + rows.size] if len(table) > 1 else table
            block = out.rows(start, start + rows.size)
            before, window = message.copy(), self._window(message, firsts)
            gained, curvature = self._block(rows, firsts, gains, window, message, block)
            if self._spills(block, window):
                message[:], window = before, slice(0, self.points.size)
                gained, curvature = self._block(rows, firsts, gains, window, message, block)
            cells = slice(block.ends[0], block.ends[-1])
            owners = np.repeat(np.arange(rows.size) * (len(gains) > 1), np.diff(block.ends))
            out.gain[cells] = gains[owners, out.kept[cells]]
            total, sharpest = total + gained, max(sharpest, curvature)
        return total, sharpest, 0.0

    def _window(self, message: Array, is_first: Mask) -> slice:
        chain, reached = self.chain, self.points[:0]
        if not is_first[0]:
            reached = self.points[message[self.steps.enter_at + BAND // 2] > NEGLIGIBLE]
        if is_first.any():
            reached = np.r_[reached, np.array([-8, 8]) * np.sqrt(chain.first_var)]
        if not reached.size:
            return slice(0, self.points.size)
        centres = np.outer(
            chain.coef ** np.array([0, 1, is_first.size]), [reached.min(), reached.max()]
        )
        stray = _STRAY * np.sqrt(is_first.size * chain.noise_var)
        low, high = np.searchsorted(self.points, [centres.min() - stray, centres.max() + stray])
        return slice(int(low), int(high))

    def _block(
        self,
        rows: Index,
        is_first: Mask,
        gains: Array,
        window: slice,
        message: Array,
        out: Filtered,
    ) -> tuple[float, float]:
        logs = np.maximum(self.evidence.logs(gains[:, window], rows[:, None]), -1e100)
        peaks, weights = logs.max(axis=1), self.evidence.weights[rows]
        residuals = np.zeros((rows.size, self.points.size))
        residuals[:, window] = np.sqrt(2 * (peaks[:, None] - logs))
        samples = Samples(np.ones(rows.size), np.zeros(rows.size), weights)
        bounds = window.start, window.stop
        total, curvature, _ = forward(
            residuals,
            samples,
            is_first,
            self.steps,
            self.cuts,
            bounds,
            self.evidence.caution,
            message,
            out,
        )
        return total + weights @ peaks, curvature

    def _spills(self, block: Filtered, window: slice) -> bool:
        """Whether the data drew the state to an edge of the window."""
        cells, margin = slice(block.ends[0], block.ends[-1]), (window.stop - window.start) // 16
        held = block.kept[cells][block.mass[cells] > NEGLIGIBLE]
        below = window.start > 0 and held.min() <= window.start + margin
        return bool(
            below or (window.stop < self.points.size and held.max() >= window.stop - 1 - margin)
        )
