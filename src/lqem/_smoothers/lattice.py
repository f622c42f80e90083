"""One fixed grid: the gain tabulated on it, and a smoothing pass over it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lqem._core.answer import Nodes
from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem._core.likelihood import ImpossiblePoint
from lqem._smoothers.band import ALIGN, BAND
from lqem._smoothers.evidence import BlockFilter, Evidence, posterior_points
from lqem._smoothers.grid_kernels import Filtered, Samples, Steps, backward, forward
from lqem._smoothers.states import Chain, ChainSums

Gain = Callable[[Array, Index], Array]

_CHUNK_CELLS = 1 << 22  # rows × points filtered at a time; longer records use checkpoints
_TABLE_CELLS = 1 << 25  # a larger table of gains is recomputed, not kept
_COARSE_STEP = 0.47  # in standard deviations of the state's noise


@dataclass(frozen=True)
class Smoothed:
    """Posterior moments for each sample, and how well the grid served."""

    log_likelihood: float
    """For normal samples, without the constants of their density."""
    gain: Array
    gain_var: Array
    state: Array
    state_var: Array
    sums: Any
    """What the M-step of the state needs."""
    nodes: tuple[Nodes, Array] | None
    """For `Evidence`: the posterior of each sample, and the gains at its points."""
    sharpest: float = 0.0
    extent: float = 0.0
    surprise: float = 0.0


def evaluate_gain(gain: Gain, z: Array, k: Index) -> Array:
    """gain(z, k) for a row or matrix z and a column k; one row if it does not depend on k."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(gain(z, k))
        shape = np.broadcast_shapes(values.shape, z.shape)
        np.broadcast_to(values, np.broadcast_shapes(z.shape, k.shape))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"gain must be a NumPy function gain(z, k) that broadcasts, but for z of shape "
            f"{z.shape} and k of shape {k.shape} it failed: {error}"
        ) from error
    dtype = np.complex128 if np.iscomplexobj(values) else np.float64
    values = np.require(
        np.broadcast_to(values, shape) if values.shape != shape else values, dtype, ["C", "W"]
    )
    if not np.isfinite(values).all():
        row, col = np.argwhere(~np.isfinite(values))[0]
        raise ImpossiblePoint(
            f"gain returned {'NaN' if np.isnan(values[row, col]) else 'infinity'} at "
            f"z={z[min(row, len(z) - 1), col]:.4g}, k={k[row, 0]}. It must be finite for every z."
        )
    return values


class Lattice:
    """Points `step` apart that cover ±`reach`, moved by `shift` steps."""

    def __init__(
        self, gain: Gain, lengths: Index, reach: float, step: float, shift: float = 0
    ) -> None:
        half = int(np.ceil(reach / step))
        self.reach, self.step = half * step, step
        self.points = (np.arange(-half, half + 1) + shift) * step
        self._gain, self._k = gain, sample_numbers(lengths)
        self._is_first = self._k == 0
        self._is_last = np.roll(self._is_first, -1)
        n, rows = self._k.size, max(_CHUNK_CELLS // self.points.size, 2)
        self._chunks = [slice(start, min(start + rows, n)) for start in range(0, n, rows)]
        self._tables: dict[int, Array] = {}
        self._steps: tuple[Chain, Steps] | None = None

    def smooth(self, chain: Chain, samples: Samples | Evidence, with_cross: bool) -> Smoothed:
        steps, n, rows = self._transitions(chain), self._k.size, self._chunks[0].stop
        cells = rows * self.points.size
        filtered = Filtered(
            np.zeros(rows + 1, np.intp),
            np.empty(cells, np.uint32),
            np.empty(cells),
            np.empty(cells),
        )

        def filter_rows(part: slice, table: Array, message: Array) -> tuple[float, float]:
            if isinstance(samples, Evidence):
                blocks = BlockFilter(samples, chain, self.points, steps, self._is_first)
                return blocks.run(part, table, message, filtered)
            some, whole = Samples(*(values[part] for values in samples)), (0, self.points.size)
            return forward(table, some, self._is_first[part], steps, whole, 1.0, message, filtered)

        message = np.zeros(max(steps.enter_at.max(), steps.leave_at.max()) + BAND)
        checkpoints, total, sharpest = [], 0.0, 0.0
        for part in self._chunks:
            checkpoints.append(message.copy())
            table = self._table(part)
            log_likelihood, curvature = filter_rows(part, table, message)
            total, sharpest = total + log_likelihood, max(sharpest, curvature)

        gain, moments = np.empty(n, table.dtype), np.empty((n, 3))
        future, cross, extent, surprise = np.zeros((2, message.size)), 0.0, 0.0, 0.0
        pieces = []
        for part, checkpoint in zip(self._chunks[::-1], checkpoints[::-1], strict=True):
            if part.stop < n:
                table = self._table(part)
                filter_rows(part, table, checkpoint)
            pairs, far, odd = backward(
                table,
                self.points,
                self._is_last[part],
                steps,
                with_cross,
                future,
                filtered,
                gain[part],
                moments[part],
            )
            cross, extent, surprise = cross + pairs, max(extent, far), max(surprise, odd)
            if isinstance(samples, Evidence):
                pieces.append(posterior_points(filtered, part, table))
        nodes = None
        if pieces:
            shares, owners, gains = map(np.concatenate, zip(*pieces, strict=True))
            nodes = Nodes(shares, owners), gains
        gain_var, state, state_var = moments.T
        sums = self._sums(state**2 + state_var, cross)
        return Smoothed(
            total, gain, gain_var, state, state_var, sums, nodes, sharpest, extent, surprise
        )

    def _sums(self, squares: Array, cross: float) -> ChainSums:
        total, first, last = squares.sum(), squares[self._is_first], squares[self._is_last]
        before, after = total - last.sum(), total - first.sum()
        return ChainSums(first.size, squares.size, first.sum(), before, after, cross)

    def _table(self, part: slice) -> Array:
        table = self._tables.get(part.start)
        if table is None:
            table = evaluate_gain(self._gain, self.points[None, :], self._k[part, None])
            if sum(kept.size for kept in self._tables.values()) < _TABLE_CELLS:
                self._tables[part.start] = table
        return table

    def _transitions(self, chain: Chain) -> Steps:
        if self._steps is None or self._steps[0] != chain:
            coarse = _COARSE_STEP * np.sqrt(chain.noise_var)
            origin = -self.reach - self.step - (BAND / 2 + ALIGN) * coarse

            def half_step(centres: Array, cell: float) -> tuple[Array, Index]:
                at = ALIGN * np.round(((centres - origin) / coarse - BAND / 2) / ALIGN).astype(
                    np.intp
                )
                gaps = (origin + at * coarse - centres)[:, None] + coarse * np.arange(BAND)
                return cell * _density(gaps, chain.noise_var / 2), at

            first = self.step * _density(self.points, chain.first_var)
            enter = half_step(self.points, self.step)
            leave = half_step(chain.coef * self.points, coarse)
            smoothness = self.step**2 * (1 + chain.coef**2) / chain.noise_var
            self._steps = chain, Steps(first, *enter, *leave, smoothness)
        return self._steps[1]


def _density(values: Array, variance: float) -> Array:
    return np.exp(values**2 / (-2 * variance)) / np.sqrt(2 * np.pi * variance)
