"""One fixed grid: the gain tabulated on it, and the steps of the state across it."""

from collections.abc import Callable, Iterator

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem._core.likelihood import ImpossiblePoint
from lqem._smoothers.grid_kernels import Steps
from lqem._smoothers.simd import ALIGN, BAND, aligned
from lqem._smoothers.states import Chain

Gain = Callable[[Array, Index], Array]
Tabulate = Callable[[Array, slice], Array]
"""Takes points and rows. Gives gains of shape (rows, points), or just one row if all are the same;
or regressors of shape (p, rows, points), which coefficients turn into gains."""

_CHUNK_CELLS = 1 << 21  # rows × points in a piece of the record
_FIRST_LEAD, _LEADS_IN_A_PIECE = 96, 6
_BLOCK_CELLS = 1 << 18  # gains are tabulated so many at a time, which stay in the cache
_TABLE_CELLS = 1 << 25  # a larger table of gains is recomputed, not kept
_COARSE_STEP = 0.47  # in standard deviations of the state's noise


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
    """Points `step` apart that cover ±`reach`, moved by `shift` steps.

    The rows are cut into `parts`. Those that start at a row in `strained` need the deep cuts, and
    `lead` rows make the state forget, or none do if that is zero.
    """

    def __init__(
        self, tabulate: Tabulate, lengths: Index, reach: float, step: float, shift: float = 0
    ) -> None:
        half = int(np.ceil(reach / step))
        self.reach, self.step = half * step, step
        self.points = (np.arange(-half, half + 1) + shift) * step
        self._tabulate, self.is_first = tabulate, sample_numbers(lengths) == 0
        self.is_last = np.roll(self.is_first, -1)
        n = self.is_first.size
        self._rows = -(-n // min(max(round(n * self.points.size / _CHUNK_CELLS), 1), n))
        self.parts = [slice(start, min(start + self._rows, n)) for start in range(0, n, self._rows)]
        self.strained: set[int] = set()
        self.lead = self._affordable(_FIRST_LEAD) if len(self.parts) > 1 else 0
        self._tables: dict[tuple[int, int], Array] = {}
        self._steady: Array | None = None  # the one row of a gain that does not depend on time
        self._steps: tuple[Chain, Steps] | None = None

    def lengthen_lead(self) -> None:
        """Double it, or if that is too much for a piece, give up guessing."""
        self.lead = self._affordable(2 * self.lead)

    def tables(self, rows: slice) -> Iterator[tuple[slice, Array]]:
        """A few of these rows at a time, with their table."""
        if self._steady is not None:
            yield rows, self._steady
            return
        size = max(_BLOCK_CELLS // self.points.size, 2)
        for start in range(rows.start, rows.stop, size):
            block = slice(start, min(start + size, rows.stop))
            if (table := self._tables.get((start, block.stop))) is None:
                table = self._tabulate(self.points, block)
                if table.shape[-2] < block.stop - start:
                    self._steady = table
                elif block.stop * table[..., 0, :].size <= _TABLE_CELLS:
                    self._tables[start, block.stop] = table
            yield block, table

    def transitions(self, chain: Chain) -> Steps:
        if self._steps is None or self._steps[0] != chain:
            coarse = _COARSE_STEP * np.sqrt(chain.noise_var)
            origin = -self.reach - self.step - (BAND / 2 + ALIGN) * coarse

            def half_step(centres: Array, cell: float) -> tuple[Array, Index]:
                at = ALIGN * np.round(((centres - origin) / coarse - BAND / 2) / ALIGN).astype(
                    np.intp
                )
                gaps = (origin + at * coarse - centres)[:, None] + coarse * np.arange(BAND)
                return aligned(cell * _density(gaps, chain.noise_var / 2)), at

            first = self.step * _density(self.points, chain.first_var)
            enter = half_step(self.points, self.step)
            leave = half_step(chain.coef * self.points, coarse)
            smoothness = self.step**2 * (1 + chain.coef**2) / chain.noise_var
            size = max(enter[1].max(), leave[1].max()) + BAND
            beyond = np.searchsorted(enter[1] + BAND, np.arange(size + BAND), side="right")
            self._steps = chain, Steps(first, *enter, *leave, beyond, smoothness)
        return self._steps[1]

    def _affordable(self, lead: int) -> int:
        return lead if lead * _LEADS_IN_A_PIECE <= self._rows else 0


def _density(values: Array, variance: float) -> Array:
    return np.exp(values**2 / (-2 * variance)) / np.sqrt(2 * np.pi * variance)
