"""Lag matrices of FIR and ARX systems, their free-run simulation, and their transfer functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from lqem._core import checks
from lqem._core.arrays import Array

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

    def matrix(self, u: Any, y: Any, *, at_rest: bool = False) -> tuple[pd.DataFrame, Array]:
        """X with named columns, and the y of its rows. `u` is (n,) or (n, n_inputs).

        The first samples, whose past is unknown, give no rows, unless the system was
        `at_rest`: then all before them is zero. Names come from pandas objects.
        """
        inputs, names = _columns(u, "u")
        outputs, (name, *others) = _columns(y, "y")
        if others or len(outputs) != len(inputs):
            raise ValueError(
                f"y must have the {len(inputs)} samples of u, got shape {np.shape(y)}."
            )
        sources = [(name, outputs[:, 0], range(1, self._order + 1))]
        sources += zip(names, inputs.T, self._lags(len(names)), strict=True)
        start = 0 if at_rest else self._memory(len(names))
        if start >= len(outputs):
            raise ValueError(
                f"Lags of up to {start} need more samples than the {len(outputs)} given."
            )
        labels = [
            f"{name}[k-{lag}]" if lag else f"{name}[k]" for name, _, lags in sources for lag in lags
        ]
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(
                "There must be at least one lag, and the signals need different names."
            )
        columns = [_delayed(values, lag)[start:] for _, values, lags in sources for lag in lags]
        rows = pd.RangeIndex(start, len(outputs))
        return pd.DataFrame(np.array(columns).T, rows, labels, copy=False), outputs[start:, 0]

    def simulate(self, fitted: Any, u: Any, y: Any = None) -> Array:
        """The output that a fitted estimator gives for `u`, fed with its own past outputs.

        It starts from rest. Given a measured `y`, it instead copies the first samples, as
        many as the longest lag, and runs free from there.
        """
        inputs = _columns(u, "u")[0]
        if np.isnan(inputs).any():
            raise ValueError(f"u contains NaN in {checks.where(np.isnan(inputs).any(axis=1))}.")
        denominator, numerators = self._polynomials(fitted, inputs.shape[1])
        drive = fitted.intercept_ + sum(
            signal.lfilter(b, [1.0], column) for b, column in zip(numerators, inputs.T, strict=True)
        )
        if y is None:
            return signal.lfilter([1.0], denominator, drive)
        start = self._memory(inputs.shape[1])
        known = _columns(y, "y")[0][:start, 0]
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
        per_input = [np.size(value) for value in (self.input_lags, self.delay) if np.ndim(value)]
        rest = np.size(fitted.coef_) - self._order
        count = per_input[0] if per_input else rest // max(len(self._lags(1)[0]), 1)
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


def _columns(values: Any, letter: str) -> tuple[Array, list[str]]:
    """Signals as the columns of a matrix, and their names."""
    array = np.asarray(values)
    array = (
        array.astype(np.complex128)
        if np.iscomplexobj(array)
        else np.asarray(values, dtype=np.float64)
    )
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{letter} must have shape (n,) or (n, n_signals), got {array.shape}.")
    array = array.reshape(len(array), -1)
    names = getattr(values, "columns", [getattr(values, "name", None)])
    if all(isinstance(name, str) for name in names):
        return array, list(names)
    return array, [letter] if array.shape[1] == 1 else [
        f"{letter}{j}" for j in range(array.shape[1])
    ]


def _delayed(values: Array, lag: int) -> Array:
    return np.pad(values, (lag, 0))[: values.size]
