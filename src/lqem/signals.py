"""Lag matrices of FIR and ARX systems, their free-run simulation, and their transfer functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, sparse

from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem._core.frames import as_array, column_labels
from lqem._core.row_order import line_up

__all__ = ["ARX", "FIR"]


@dataclass(frozen=True)
class ARX:
    """y[k] = b + Σ a_i y[k−i] + Σ_inputs Σ c_i u[k−delay−i] + noise.

    Parameters
    ----------
    output_lags : int
        y[k−1] to y[k−output_lags].
    input_lags : int, or one per input
        How many samples of an input count, the first being u[k−delay].
    delay : int, or one per input
    """

    output_lags: int
    input_lags: int | Sequence[int]
    delay: int | Sequence[int] = 1

    def matrix(
        self, u: Any, y: Any, *, at_rest: bool = False, lengths: Any = None
    ) -> tuple[pd.DataFrame, Array]:
        """X with named columns, and the y of its rows. `u` is (n,) or (n, n_inputs).

        The first samples, whose past is unknown, give no rows, unless the system was
        `at_rest`: then all before them is zero. Names come from frames and Series.

        Several records are given as lists in `u` and `y`, or end to end with their `lengths`.
        No lag reaches from one into another. The index of X is the place of each sample.
        """
        inputs, names, outputs, (name, *others), sizes = _signals(u, y, lengths)
        if others or len(outputs) != len(inputs):
            raise ValueError(
                f"y must have the {len(inputs)} samples of u, got shape {outputs.shape}."
            )
        sources = [(name, outputs[:, 0], range(1, self._order + 1))]
        sources += zip(names, inputs.T, self._lags(len(names)), strict=True)
        k = sample_numbers(sizes)
        rows = np.flatnonzero(
            k >= np.repeat(sizes - self.row_lengths(sizes, at_rest=at_rest), sizes)
        )
        labels = [
            f"{name}[k-{lag}]" if lag else f"{name}[k]" for name, _, lags in sources for lag in lags
        ]
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(
                "There must be at least one lag, and the signals need different names."
            )
        columns = [
            np.where(k >= lag, np.roll(values, lag), 0)[rows]
            for _, values, lags in sources
            for lag in lags
        ]
        index = pd.RangeIndex(rows[0], k.size) if sizes.size == 1 else pd.Index(rows)
        return pd.DataFrame(np.array(columns).T, index, labels, copy=False), outputs[rows, 0]

    def row_lengths(self, lengths: Any, *, at_rest: bool = False) -> Index:
        """How many rows `matrix` makes of records of these lengths: the `lengths` of `fit`."""
        sizes = checks.lengths(lengths, None, "samples")
        start = 0 if at_rest else self._memory(self._stated_inputs or 1)
        if (sizes <= start).any():
            place = f" in {checks.where(sizes <= start, 'record')}" * (sizes.size > 1)
            raise ValueError(
                f"Lags of up to {start} need more samples than the {sizes[sizes <= start][0]} "
                f"given{place}."
            )
        return sizes - start

    def simulate(self, fitted: Any, u: Any, y: Any = None, *, lengths: Any = None) -> Array:
        """The output that a fitted estimator gives for `u`, fed with its own past outputs.

        It starts from rest. Given a measured `y`, it instead copies the first samples, as
        many as the longest lag, and runs free from there. Several records, given as for
        `matrix`, each start afresh, and their outputs are returned end to end.
        """
        inputs, _, outputs, _, sizes = _signals(u, y, lengths)
        if np.isnan(inputs).any():
            raise ValueError(f"u contains NaN in {checks.where(np.isnan(inputs).any(axis=1))}.")
        if sizes.size > 1 and y is not None and len(outputs) != len(inputs):
            raise ValueError(f"With several records, y must have all {len(inputs)} samples of u.")
        cuts = np.cumsum(sizes)[:-1]
        records = zip(np.split(inputs, cuts), np.split(outputs[:, 0], cuts), strict=True)
        return np.concatenate(
            [self._run(fitted, each, None if y is None else known) for each, known in records]
        )

    def _run(self, fitted: Any, inputs: Array, y: Array | None) -> Array:
        denominator, numerators = self._polynomials(fitted, inputs.shape[1])
        drive = fitted.intercept_ + sum(
            signal.lfilter(b, [1.0], column) for b, column in zip(numerators, inputs.T, strict=True)
        )
        if y is None:
            return signal.lfilter([1.0], denominator, drive)
        start = self._memory(inputs.shape[1])
        known = y[:start]
        if known.size < start or np.isnan(known).any() or start >= drive.size:
            raise ValueError(
                f"y must begin with {start} measured samples, and u must be longer than that."
            )
        if not self._order:
            return np.append(known, drive[start:])
        past = known[::-1][: self._order]
        memory = [-denominator[i + 1 :] @ past[: self._order - i] for i in range(self._order)]
        return np.append(known, signal.lfilter([1.0], denominator, drive[start:], zi=memory)[0])

    def to_dlti(self, fitted: Any, dt: float = 1.0, input: int = 0) -> Any:
        """The `scipy.signal.dlti` from one input to the output. It leaves out the intercept."""
        rest = np.size(fitted.coef_) - self._order
        count = self._stated_inputs or rest // max(len(self._lags(1)[0]), 1)
        denominator, numerators = self._polynomials(fitted, max(count, 1))
        if checks.count("input", input, 0) >= len(numerators):
            raise ValueError(
                f"input must be below the number of inputs, {len(numerators)}, got {input}."
            )
        a, b = np.trim_zeros(denominator, "b"), np.trim_zeros(numerators[input], "b")
        if not b.size:
            raise ValueError(
                f"Every coefficient of input {input} is zero, so it has no transfer function."
            )
        size = max(a.size, b.size)
        b, a = np.trim_zeros(np.pad(b, (0, size - b.size)), "f"), np.pad(a, (0, size - a.size))
        return signal.dlti(b, a, dt=checks.number("dt", dt, 0))

    @property
    def _order(self) -> int:
        return checks.count("output_lags", self.output_lags, 0)

    @property
    def _stated_inputs(self) -> int:
        """The number of inputs if the lags or delays are given per input, and otherwise 0."""
        return next((np.size(each) for each in (self.input_lags, self.delay) if np.ndim(each)), 0)

    def _lags(self, n_inputs: int) -> list[range]:
        def each(name: str) -> list[int]:
            values = getattr(self, name)
            if np.ndim(values) and len(values) != n_inputs:
                raise ValueError(
                    f"{name} must be one number or one per input ({n_inputs}), got {values!r}."
                )
            return [
                checks.count(name, value, 0)
                for value in (values if np.ndim(values) else [values] * n_inputs)
            ]

        return [
            range(delay, delay + count)
            for delay, count in zip(each("delay"), each("input_lags"), strict=True)
        ]

    def _memory(self, n_inputs: int) -> int:
        return max([self._order, *(lags[-1] for lags in self._lags(n_inputs) if lags)])

    def _polynomials(self, fitted: Any, n_inputs: int) -> tuple[Array, list[Array]]:
        """In powers of the delay operator: the denominator, and each input's numerator."""
        coef, lags = np.asarray(fitted.coef_), self._lags(n_inputs)
        ends = np.cumsum([self._order, *map(len, lags)])
        if coef.shape != (ends[-1],):
            raise ValueError(
                f"{self} with {n_inputs} input(s) has {ends[-1]} terms, not {coef.size}."
            )
        own, *parts = np.split(coef, ends[:-1])
        return np.append(1, -own), [
            np.pad(part, (each.start, 1)) for part, each in zip(parts, lags, strict=True)
        ]


class FIR(ARX):
    """y[k] = b + Σ_inputs Σ c_i u[k−delay−i] + noise, with `taps` terms for each input."""

    def __init__(self, taps: int | Sequence[int], delay: int | Sequence[int] = 0) -> None:
        super().__init__(0, taps, delay)


def _signals(u: Any, y: Any, lengths: Any) -> tuple[Array, list[str], Array, list[str], Index]:
    """The inputs and their names, the outputs and theirs, and the lengths of the records."""
    if not _are_records(u, y):
        u, y = line_up(u, y=y, called="u")
        inputs, names = _columns(u, "u")
        outputs, name = (np.empty((0, 1)), ["y"]) if y is None else _columns(y, "y")
        return inputs, names, outputs, name, checks.lengths(lengths, len(inputs), "samples of u")
    if not isinstance(u, list | tuple) or (y is not None and len(u) != len(y)):
        raise ValueError(
            f"y is a list of {len(y)} records, so u must be one too. A single y has shape (n,)."
        )
    parts = [_signals(each, None if y is None else y[j], None) for j, each in enumerate(u)]
    for j, (inputs, names, outputs, name, _) in enumerate(parts):
        if (names, name) != (parts[0][1], parts[0][3]):
            raise ValueError(
                f"Every record must have the signals {parts[0][1] + parts[0][3]}, in that order, "
                f"but record {j} has {names + name}."
            )
        if y is not None and len(outputs) != len(inputs):
            raise ValueError(
                f"y must have the {len(inputs)} samples of u in record {j}, got {len(outputs)}."
            )
    inputs, outputs, sizes = (np.concatenate([part[i] for part in parts]) for i in (0, 2, 4))
    if lengths is not None and not np.array_equal(lengths, sizes):
        raise ValueError(f"The records have lengths {sizes.tolist()}: leave out lengths.")
    return inputs, parts[0][1], outputs, parts[0][3], sizes


def _are_records(u: Any, y: Any) -> bool:
    """Whether the items of a list are records. Where they could be samples, they are samples."""
    items = u if y is None else y
    if not (isinstance(items, list | tuple) and items and np.ndim(items[0])):
        return False
    shapes = {np.shape(item) for item in items}
    if y is not None:
        return shapes != {(1,)}
    return len(shapes) > 1 or np.ndim(items[0]) == 2


def _columns(values: Any, letter: str) -> tuple[Array, list[str]]:
    """Signals as the columns of a matrix, and their names."""
    array = as_array(values, letter)
    array = array.toarray() if sparse.issparse(array) else array
    array = array.astype(np.complex128 if np.iscomplexobj(array) else np.float64, copy=False)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{letter} must have shape (n,) or (n, n_signals), got {array.shape}.")
    array = array.reshape(len(array), -1)
    names = column_labels(values) or [getattr(values, "name", None)]
    if len(names) == array.shape[1] and all(name and isinstance(name, str) for name in names):
        return array, names
    return array, [letter] if array.shape[1] == 1 else [
        f"{letter}{j}" for j in range(array.shape[1])
    ]
