"""A matrix of lags that is never formed. Its products are convolutions, done by FFT."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.design import Design
from lqem._core.operators import Operator

_FEW = 12  # columns that are quicker to take one by one


class LagOperator(Operator):
    """Row k has signals[i, places[k] − lag] for each input i and each of its `lags`.

    Attributes
    ----------
    rows : the sample that each row stands for, so that `y[X.rows]` goes with X.
    """

    def __init__(self, signals: Array, places: Index, lags: Sequence[range], rows: Index) -> None:
        LinearOperator.__init__(self, signals.dtype, (places.size, sum(map(len, lags))))
        self._signals, self._places, self._lags, self.rows = signals, places, lags, rows

    def astype(self, dtype: Any) -> Operator:
        return LagOperator(self._signals.astype(dtype), self._places, self._lags, self.rows)

    def design(self, centre_by: Array | None) -> "LagDesign":
        return LagDesign(self._signals, self._places, self._lags, centre_by is not None)

    @cached_property
    def _plain(self) -> "LagDesign":
        return self.design(None)

    def _matvec(self, coef: Array) -> Array:
        return self._plain.dot(np.ravel(coef))

    def _rmatvec(self, values: Array) -> Array:
        return self._plain.tdot(np.ravel(values))


class LagDesign(Design):
    def __init__(self, signals: Array, places: Index, lags: Sequence[range], centred: bool) -> None:
        self._lags, self._places = lags, places
        self._input = np.repeat(np.arange(len(lags)), list(map(len, lags)))
        self._lag = np.concatenate([np.array(each, np.intp) for each in lags])
        self.shape, self.dtype = (places.size, self._lag.size), signals.dtype
        means = signals.mean(axis=1) * centred
        self._signals, self.centre = signals - means[:, None], means[self._input]
        self._signals[abs2(self._signals).max(axis=1) <= 1e-28 * abs2(means)] = 0
        self._reach = int(self._lag.max())
        self._size = fft.next_fast_len(signals.shape[1] + self._reach, real=True)
        self._spectra = self._transform(self._signals)
        self._edges: tuple[Array, _Edges | None] | None = None

    def dot(self, coef: Array) -> Array:
        if np.iscomplexobj(coef) and self.dtype.kind != "c":
            return self.dot(coef.real) + 1j * self.dot(coef.imag)
        if (cols := nonzero(coef)).size <= _FEW:
            return sum(
                (coef[j] * self.column(j) for j in cols), np.zeros(self.shape[0], self.dtype)
            )
        taps = np.zeros((len(self._lags), self._reach + 1), self.dtype)
        taps[self._input, self._lag] = coef
        return self._back((self._transform(taps) * self._spectra).sum(axis=0))[self._places]

    def tdot(self, values: Array, cols: Index | None = None) -> Array:
        if np.iscomplexobj(values) and self.dtype.kind != "c":
            return self.tdot(values.real, cols) + 1j * self.tdot(values.imag, cols)
        if cols is not None and cols.size <= _FEW:
            return np.array([np.vdot(self.column(j), values) for j in cols], self.dtype)
        product = self._correlate(values, self._spectra)
        return product if cols is None else product[cols]

    def gram(self, weights: Array, rows: Index | None, cols: Index) -> Array:
        """With nearly equal weights it is the autocorrelation, less what the edges lack."""
        if self._edges is None or self._edges[0] is not weights:
            self._edges = weights, self._edges_for(weights)
        edges, rows = self._edges[1], np.arange(self.shape[1]) if rows is None else rows
        gram = np.empty((rows.size, cols.size), self.dtype)
        for place, j in enumerate(cols):
            if edges is None:
                gram[:, place] = self.tdot(weights * self.column(j), rows)
            else:
                common, short, lacking = edges
                apart = self._lag[rows] - self._lag[j] + self._reach
                whole = self._correlations[self._input[rows], self._input[j], apart]
                gram[:, place] = common * whole - short.tdot(lacking * short.column(j), rows)
        return gram

    def squares(self, weights: Array) -> Array:
        return np.maximum(self._correlate(weights, self._powers).real, 0)

    def column(self, j: int) -> Array:
        signal, first, last = self._signals[self._input[j]], self._places[0], self._places[-1]
        if last - first + 1 == self._places.size:
            return signal[first - self._lag[j] : last + 1 - self._lag[j]]
        return signal[self._places - self._lag[j]]

    @cached_property
    def _powers(self) -> Array:
        return self._transform(abs2(self._signals))

    @cached_property
    def _correlations(self) -> Array:
        """Of each input with each, at differences of lag from −reach to reach."""
        apart = np.arange(-self._reach, self._reach + 1)
        return np.array(
            [self._back(each.conj() * self._spectra)[:, apart] for each in self._spectra]
        )

    def _edges_for(self, weights: Array) -> "_Edges | None":
        """The places that lack the common weight, as a short design; None if they are many."""
        reach, common = self._reach, float(np.median(weights))
        signals = np.pad(self._signals, ((0, 0), (reach, reach)))
        lacking = np.append(np.zeros(reach), np.full(signals.shape[1] - reach, common))
        lacking[self._places + reach] -= weights
        coming = np.append(0, np.cumsum(lacking != 0))
        needed = coming[np.minimum(np.arange(lacking.size) + reach + 1, lacking.size)] > coming[:-1]
        if needed.mean() > 0.5 or not lacking.any():
            return None
        places = nonzero(lacking[needed])
        short = LagDesign(signals[:, needed], places, self._lags, centred=False)
        return common, short, lacking[needed][places]

    def _correlate(self, values: Array, spectra: Array) -> Array:
        spread = np.zeros(self._size, self.dtype)
        spread[self._places] = values
        return self._back(self._transform(spread) * spectra.conj())[self._input, self._lag]

    def _transform(self, values: Array) -> Array:
        return (fft.fft if self.dtype.kind == "c" else fft.rfft)(values, self._size)

    def _back(self, spectra: Array) -> Array:
        return (fft.ifft if self.dtype.kind == "c" else fft.irfft)(spectra, self._size)


_Edges = tuple[float, LagDesign, Array]
