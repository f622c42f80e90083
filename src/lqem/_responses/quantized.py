"""A response of which only the cell is known."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array, Index, as_real
from lqem._core.data import Accepts, Data
from lqem._responses.continuous import Forecast, Recording

_ON_LATTICE = 1e-3  # of a step


class Quantized(Recording):
    """y is any value inside the cell in which b + xᵀθ + η fell, for normal η.

    Complex data are quantised in their real and imaginary parts apart.

    Parameters
    ----------
    step : float
        The width of equal cells without end. They are centred on the values of y if those are
        whole steps apart, and otherwise on the multiples of `step`.
    thresholds : increasing array
        The edges of the cells, of which the outer two are open, as in a converter that
        saturates. A y on an edge belongs to the cell above. Give this or `step`.
    noise_var : float, array of shape (n,), or None to learn it
        Must be given if there is only one threshold.

    Attributes
    ----------
    levels_ : the value recorded for each cell; with `step`, for the cell nearest to zero.
    """

    _accepts = Accepts(complex=True, sparse=True)
    _learns = ("levels_",)
    levels_: Array

    def __init__(
        self, step: float | None = None, thresholds: Any = None, noise_var: Any = None
    ) -> None:
        self.step = step
        self.thresholds = thresholds
        self.noise_var = noise_var

    def _bounds(self, data: Data) -> tuple[Array, Array]:
        if (self.step is None) == (self.thresholds is None):
            raise ValueError("Quantized needs exactly one of step and thresholds.")
        y = as_real(data.y)
        if self.step is None:
            edges = self._edges()
            cells = np.searchsorted(edges, y, side="right") - 1
            lower, upper = edges[cells], edges[cells + 1]
        else:
            step = checks.number("step", self.step, 0)
            level = (self.levels_ if data.evaluating else self._seen(data)["levels_"])[0]
            centres = level + step * np.round((y - level) / step)
            lower, upper = centres - step / 2, centres + step / 2
        return lower.view(data.y.dtype), upper.view(data.y.dtype)

    def _seen(self, data: Data) -> dict[str, Any]:
        y = as_real(data.y)
        if self.step is not None:
            return {"levels_": np.array([_offset(y / self.step) * self.step])}
        edges = self._edges()
        return {"levels_": _levels(edges, np.searchsorted(edges, y, side="right") - 1, y)}

    def _mean_recorded(self, forecast: Forecast) -> Array:
        if self.step is not None:
            return _mean_rounded(forecast, self.step, self.levels_[0])
        rises = zip(np.diff(self.levels_), self._edges()[1:-1], strict=True)
        return self.levels_[0] + sum(rise * forecast.chance_above(edge) for rise, edge in rises)

    def _describe(self, data: Data) -> str:
        if self.step is not None:
            return f"the response, within cells of width {self.step:g}"
        return f"the response, within one of {np.size(self.thresholds) + 1} cells"

    def _edges(self) -> Array:
        return np.r_[-np.inf, checks.increasing("thresholds", self.thresholds), np.inf]


def _offset(steps: Array) -> float:
    """The fraction of a step that all values share, or zero if they share none."""
    offset = float(steps[0] - np.round(steps[0]))
    rest = steps - offset
    on_lattice = np.abs(rest - np.round(rest)).max() < _ON_LATTICE
    return offset if on_lattice and abs(offset) > _ON_LATTICE else 0.0


def _levels(edges: Array, cells: Index, y: Array) -> Array:
    """The mean y of each cell, or its middle if no y fell in it."""
    inner = np.clip(edges, edges[1], edges[-2])
    counts = np.bincount(cells, minlength=edges.size - 1)
    sums = np.bincount(cells, y, minlength=edges.size - 1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), (inner[:-1] + inner[1:]) / 2)


def _mean_rounded(forecast: Forecast, step: float, offset: float) -> Array:
    """E of y rounded to offset + multiples of step. A wide law is not biased by that."""
    nearest = offset + step * np.round((forecast.mean - offset) / step)
    gaps, above = (np.arange(12) + 0.5) * step, forecast.chance_above
    moves = sum(above(nearest + gap) + above(nearest - gap) - 1 for gap in gaps)
    return np.where(forecast.sd > 1.5 * step, forecast.mean, nearest + step * moves)
