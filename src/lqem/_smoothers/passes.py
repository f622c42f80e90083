"""A smoothing pass over a lattice, a piece of the record at a time.

A state forgets its past. So each piece first guesses the messages at its two ends from a few rows
beyond them, and all pieces can run at once. A piece whose guesses are not what its neighbours then
report is done again from theirs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lqem._core.answer import Nodes
from lqem._core.arrays import Array, Index, Mask
from lqem._core.threads import in_threads
from lqem._smoothers.band import BAND
from lqem._smoothers.evidence import BlockFilter, Evidence, posterior_points
from lqem._smoothers.grid_kernels import DEEP, SHALLOW, Cuts, Filtered, Samples, backward, forward
from lqem._smoothers.lattice import Lattice
from lqem._smoothers.states import Chain, ChainSums

_AGREED = 1e-10  # of the posterior
_UNEXPLAINED = -20.0  # the best log-density of a row, below which the cuts may have hidden a better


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
    surprised: bool = False
    """Whether the state went where even the deep cuts leave too little."""


class _Ends(NamedTuple):
    """The messages between two rows: from the past, and the two from the future."""

    past: Array
    future: Array

    def fit_past(self, past: Array) -> bool:
        return bool(np.abs(self.past - past) @ self.future[0] <= _AGREED * past @ self.future[0])

    def fit_future(self, future: Array) -> bool:
        own, other = (self.past * each[0] for each in (self.future, future))
        return bool(
            np.abs(own * other.sum() - other * own.sum()).sum() <= _AGREED * own.sum() * other.sum()
        )


class _Piece(NamedTuple):
    start: _Ends
    stop: _Ends
    log_likelihood: float
    sharpest: float
    cross: float
    extent: float
    rarest: float
    is_plain: bool
    """Whether the shallow cuts lose nothing."""
    gain: Array
    moments: Array
    points: tuple[Array, Index, Array] | None


class Pass:
    def __init__(
        self, lattice: Lattice, chain: Chain, samples: Samples | Evidence, with_cross: bool
    ) -> None:
        self._lattice, self._chain, self._samples = lattice, chain, samples
        self._steps, self._with_cross = lattice.transitions(chain), with_cross
        self._size = max(self._steps.enter_at.max(), self._steps.leave_at.max()) + BAND

    def run(self) -> Smoothed:
        lattice, parts = self._lattice, self._lattice.parts
        guesses = in_threads(self._careful, parts) if lattice.lead else [None] * len(parts)
        pieces, future, redone = [], np.zeros((2, self._size)), 0
        for part, piece, past in reversed(list(self._forwards(guesses))):
            if piece is None or not (
                lattice.is_last[part.stop - 1] or piece.stop.fit_future(future)
            ):
                # Should it now need the deep cuts, the next piece stays as it is, to about 1e-10.
                piece, redone = self._careful(part, _Ends(past, future)), redone + 1
            pieces.append(piece)
            future = piece.start.future
        if 4 * redone > len(parts):
            lattice.lengthen_lead()
        return self._joined(pieces[::-1])

    def _forwards(
        self, guesses: Sequence[_Piece | None]
    ) -> Iterator[tuple[slice, _Piece | None, Array]]:
        """Each part, its piece if that guessed the past right, and the true past."""
        lattice, past = self._lattice, np.zeros(self._size)
        for part, guess in zip(lattice.parts, guesses, strict=True):
            if guess is not None and (lattice.is_first[part.start] or guess.start.fit_past(past)):
                yield part, guess, past
                past = guess.stop.past
            else:
                yield part, None, past
                if part is not lattice.parts[-1]:
                    past = past.copy()
                    self._filter(part, DEEP, past, lattice.is_first[part])

    def _careful(self, part: slice, ends: _Ends | None = None) -> _Piece:
        """With the shallow cuts, unless they prove too shallow now or did so the last time."""
        strained = self._lattice.strained
        if part.start not in strained and (piece := self._piece(part, SHALLOW, ends)).is_plain:
            return piece
        piece = self._piece(part, DEEP, ends)
        (strained.discard if piece.is_plain else strained.add)(part.start)
        return piece

    def _piece(self, part: slice, cuts: Cuts, ends: _Ends | None) -> _Piece:
        """`ends` holds the past before these rows and the future after them, if they are known."""
        lattice = self._lattice
        past = self._guess_past(part.start, cuts) if ends is None else ends.past
        onward = past.copy()
        table, rows, (log, sharpest, worst) = self._filter(
            part, cuts, onward, lattice.is_first[part]
        )
        future = self._guess_future(part.stop, cuts, onward) if ends is None else ends.future
        back = future.copy()
        gain, moments, (cross, extent, rarest) = self._smooth(
            table, rows, cuts, back, lattice.is_last[part]
        )
        return _Piece(
            _Ends(past, back),
            _Ends(onward, future),
            log,
            sharpest,
            cross,
            extent,
            rarest,
            rarest >= SHALLOW.rare and worst >= _UNEXPLAINED,
            gain,
            moments,
            posterior_points(rows, part, table) if isinstance(self._samples, Evidence) else None,
        )

    def _guess_past(self, start: int, cuts: Cuts) -> Array:
        lattice, past = self._lattice, np.zeros(self._size)
        if not lattice.is_first[start]:
            rows = slice(start - lattice.lead, start)
            self._filter(rows, cuts, past, np.append(True, lattice.is_first[rows][1:]))
        return past

    def _guess_future(self, stop: int, cuts: Cuts, past: Array) -> Array:
        lattice, future = self._lattice, np.zeros((2, self._size))
        if not lattice.is_last[stop - 1]:
            part = slice(stop, min(stop + lattice.lead, lattice.is_last.size))
            table, rows, _ = self._filter(part, cuts, past.copy(), lattice.is_first[part])
            self._smooth(table, rows, cuts, future, np.append(lattice.is_last[part][:-1], True))
        return future

    def _filter(
        self, part: slice, cuts: Cuts, message: Array, is_first: Mask
    ) -> tuple[Array, Filtered, tuple[float, float, float]]:
        """The gains, the filtered rows and what `forward` returns. `message` moves on."""
        points, table = self._lattice.points, self._lattice.table(part)
        cells, samples = is_first.size * points.size, self._samples
        rows = Filtered(
            np.zeros(is_first.size + 1, np.intp),
            np.empty(cells, np.uint32),
            np.empty(cells),
            np.empty(cells),
        )
        if isinstance(samples, Evidence):
            blocks = BlockFilter(samples, self._chain, points, self._steps, cuts)
            return table, rows, blocks.run(part, is_first, table, message, rows)
        some, whole = Samples(*(values[part] for values in samples)), (0, points.size)
        return (
            table,
            rows,
            forward(table, some, is_first, self._steps, cuts, whole, 1.0, message, rows),
        )

    def _smooth(
        self, table: Array, rows: Filtered, cuts: Cuts, future: Array, is_last: Mask
    ) -> tuple[Array, Array, tuple[float, float, float]]:
        gain, moments = np.empty(is_last.size, table.dtype), np.empty((is_last.size, 3))
        points, steps = self._lattice.points, self._steps
        found = backward(
            table, points, is_last, steps, cuts, self._with_cross, future, rows, gain, moments
        )
        return gain, moments, found

    def _joined(self, pieces: list[_Piece]) -> Smoothed:
        every: Any = _Piece._make(zip(*pieces, strict=True))
        nodes = None
        if isinstance(self._samples, Evidence):
            shares, owners, gains = map(np.concatenate, zip(*every.points, strict=True))
            nodes = Nodes(shares, owners), gains
        gain_var, state, state_var = np.concatenate(every.moments).T
        squares, lattice = state**2 + state_var, self._lattice
        total, first, last = squares.sum(), squares[lattice.is_first], squares[lattice.is_last]
        before, after = total - last.sum(), total - first.sum()
        return Smoothed(
            sum(every.log_likelihood),
            np.concatenate(every.gain),
            gain_var,
            state,
            state_var,
            ChainSums(first.size, squares.size, first.sum(), before, after, sum(every.cross)),
            nodes,
            max(every.sharpest),
            max(every.extent),
            min(every.rarest) < DEEP.rare,
        )
