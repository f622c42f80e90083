"""Lag matrices of FIR and ARX systems, their free-run simulation, and their transfer functions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from lqem._core import checks
from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem.signals._operator import LagOperator
from lqem.signals._records import read_signals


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

        Without output lags, y may have a column for each of several outputs.

        The first samples, whose past is unknown, give no rows, unless the system was
        `at_rest`: then all before them is zero. Names come from frames and Series.

        Several records are given as lists in `u` and `y`, or end to end with their `lengths`.
        No lag reaches from one into another. The index of X is the place of each sample.
        """
        inputs, names, outputs, (name, *others), sizes = read_signals(u, y, lengths)
        if (others and self._order) or len(outputs) != len(inputs):
            raise ValueError(
                f"y must have the {len(inputs)} samples of u, got shape {outputs.shape}."
                + " Several outputs can only share a model without output lags." * bool(others)
            )
        sources = [(name, outputs[:, 0], range(1, self._order + 1))]
        sources += zip(names, inputs.T, self._lags(len(names)), strict=True)
        k, rows = sample_numbers(sizes), self._rows(sizes, at_rest)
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
        return pd.DataFrame(np.array(columns).T, index, labels, copy=False), outputs[
            rows, slice(None) if others else 0
        ]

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
        if hasattr(fitted, "outputs_"):
            return np.column_stack([self.simulate(x, u, lengths=lengths) for x in fitted.outputs_])
        inputs, _, outputs, _, sizes = signals = read_signals(u, y, lengths)
        signals.check_inputs()
        pole = np.abs(np.roots(self._polynomials(fitted, inputs.shape[1])[0])).max(initial=0)
        if pole > 1 and pole ** min(sizes.max(), 1 / np.log(pole)) > 2:
            warnings.warn(
                f"The fitted model is unstable, with a pole of size {pole:.5f}, so its free run "
                "grows without bound.",
                stacklevel=2,
            )
        if sizes.size > 1 and y is not None and len(outputs) != len(inputs):
            raise ValueError(f"With several records, y must have all {len(inputs)} samples of u.")
        cuts = np.cumsum(sizes)[:-1]
        records = zip(np.split(inputs, cuts), np.split(outputs[:, 0], cuts), strict=True)
        return np.concatenate(
            [self._run(fitted, each, None if y is None else known) for each, known in records]
        )

    def _rows(self, sizes: Index, at_rest: bool) -> Index:
        """The samples that give a row."""
        skipped = sizes - self.row_lengths(sizes, at_rest=at_rest)
        return np.flatnonzero(sample_numbers(sizes) >= np.repeat(skipped, sizes))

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
        if hasattr(fitted, "outputs_"):
            raise ValueError("This fit has several outputs. Pass one of its outputs_.")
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

    def operator(self, u: Any, *, at_rest: bool = False, lengths: Any = None) -> LagOperator:
        """The X of `matrix` as a SciPy `LinearOperator`, which takes no more memory than `u`.

        Its `rows` are the samples that give a row, so fit it to `y[X.rows]`.
        """
        inputs, _, _, _, sizes = signals = read_signals(u, None, lengths)
        signals.check_inputs()
        lags, rows = self._lags(inputs.shape[1]), self._rows(sizes, at_rest)
        if not any(lags):
            raise ValueError("There must be at least one lag.")
        # A system at rest has zeros before each record.
        gap = self._memory(inputs.shape[1]) * at_rest
        places = np.arange(len(inputs)) + gap * np.repeat(np.arange(1, sizes.size + 1), sizes)
        padded = np.zeros((inputs.shape[1], places[-1] + 1), inputs.dtype)
        padded[:, places] = inputs.T
        return LagOperator(padded, places[rows], lags, rows)
