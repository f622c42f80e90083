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
from lqem._core.arrays import Array, Index, Mask, nonzero
from lqem._core.threads import in_threads
from lqem._smoothers.evidence import NEGLIGIBLE, BlockFilter, Evidence
from lqem._smoothers.grid_kernels import DEEP, SHALLOW, Cuts, Filtered, Samples, backward, forward
from lqem._smoothers.lattice import Lattice
from lqem._smoothers.simd import BAND, aligned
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
    """For `Evidence` or regressors: each sample's posterior, and the table at its points."""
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


class _Forward(NamedTuple):
    """The filtered rows, the message that they pass on, and what `forward` returns."""

    rows: Filtered
    past: Array
    log_likelihood: float
    sharpest: float
    worst: float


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
    """`coef` is for a lattice of regressors."""

    def __init__(
        self,
        lattice: Lattice,
        chain: Chain,
        samples: Samples | Evidence,
        with_cross: bool,
        coef: Array | None = None,
    ) -> None:
        self._lattice, self._chain, self._samples, self._coef = lattice, chain, samples, coef
        self._steps, self._with_cross = lattice.transitions(chain), with_cross
        self._size = self._steps.beyond.size - BAND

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
                    past = self._filter(part, DEEP, past, lattice.is_first[part]).past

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
        rows, onward, log, sharpest, worst = self._filter(part, cuts, past, lattice.is_first[part])
        future = self._guess_future(part.stop, cuts, onward) if ends is None else ends.future
        back, gain, moments, (cross, extent, rarest) = self._smooth(
            rows, cuts, future, lattice.is_last[part]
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
            self._points(rows, part),
        )

    def _guess_past(self, start: int, cuts: Cuts) -> Array:
        lattice, past = self._lattice, np.zeros(self._size)
        if not lattice.is_first[start]:
            rows = slice(start - lattice.lead, start)
            is_first = np.append(True, lattice.is_first[rows][1:])
            past = self._filter(rows, cuts, past, is_first).past
        return past

    def _guess_future(self, stop: int, cuts: Cuts, past: Array) -> Array:
        lattice, future = self._lattice, np.zeros((2, self._size))
        if not lattice.is_last[stop - 1]:
            part = slice(stop, min(stop + lattice.lead, lattice.is_last.size))
            rows = self._filter(part, cuts, past, lattice.is_first[part]).rows
            is_last = np.append(lattice.is_last[part][:-1], True)
            future = self._smooth(rows, cuts, future, is_last)[0]
        return future

    def _filter(self, part: slice, cuts: Cuts, past: Array, is_first: Mask) -> _Forward:
        points, samples, message = self._lattice.points, self._samples, aligned(past)
        rows, found = None, []
        for block, given in self._lattice.tables(part):
            table = given if self._coef is None else _combined(given, self._coef)
            rows = rows or Filtered.empty(is_first.size, points.size, table.dtype)
            start, stop = block.start - part.start, block.stop - part.start
            firsts, out = is_first[start:stop], rows.rows(start, stop)
            if isinstance(samples, Evidence):
                blocks = BlockFilter(samples, self._chain, points, self._steps, cuts)
                found.append(blocks.run(block, firsts, table, message, out))
            else:
                some, whole = Samples(*(values[block] for values in samples)), (0, points.size)
                found.append(
                    forward(table, some, firsts, self._steps, cuts, whole, 1.0, message, out)
                )
        assert rows is not None
        logs, sharpest, worst = zip(*found, strict=True)
        return _Forward(rows, message, sum(logs), max(sharpest), min(worst))

    def _smooth(
        self, rows: Filtered, cuts: Cuts, future: Array, is_last: Mask
    ) -> tuple[Array, Array, Array, tuple[float, float, float]]:
        """The future before these rows, and what `backward` fills and returns."""
        gain, moments = np.empty(is_last.size, rows.gain.dtype), np.empty((is_last.size, 3))
        points, message = self._lattice.points, aligned(future)
        found = backward(
            points, is_last, self._steps, cuts, self._with_cross, message, rows, gain, moments
        )
        return message, gain, moments, found

    def _points(self, smoothed: Filtered, part: slice) -> tuple[Array, Index, Array] | None:
        """The share, the row and the table's entries at each point with any posterior mass."""
        if self._coef is None and isinstance(self._samples, Samples):
            return None
        rows = np.repeat(np.arange(part.start, part.stop), np.diff(smoothed.ends))
        places = nonzero(smoothed.mass[: rows.size] > NEGLIGIBLE)
        shares, rows = smoothed.mass[places], rows[places]
        if self._coef is None:
            return shares, rows, smoothed.gain[places]
        entries = []
        for block, table in self._lattice.tables(part):
            own = slice(*np.searchsorted(rows, [block.start, block.stop]))
            cells = (rows[own] - block.start) * table.shape[2] + smoothed.kept[places[own]]
            entries.append(table.reshape(len(table), -1).take(cells, axis=1))
        return shares, rows, np.hstack(entries)

    def _joined(self, pieces: list[_Piece]) -> Smoothed:
        every: Any = _Piece._make(zip(*pieces, strict=True))
        nodes = None
        if every.points[0] is not None:
            shares, owners, entries = map(np.hstack, zip(*every.points, strict=True))
            nodes = Nodes(shares, owners), entries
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


def _combined(regressors: Array, coef: Array) -> Array:
    return (coef @ regressors.reshape(coef.size, -1)).reshape(regressors.shape[1:])
