"""A response of which only the cell is known."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from lqem._core import checks
from lqem._core.arrays import Array, Index, as_real
from lqem._core.likelihood import Likelihood, Point
from lqem._core.model import Accepts, Data, Model
from lqem._models.interval import IntervalLikelihood
from lqem._models.noise import noise_sd

_ON_LATTICE = 1e-3  # of a step


class Quantized(Model):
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
    levels_: Array

    def __init__(
        self, step: float | None = None, thresholds: Any = None, noise_var: Any = None
    ) -> None:
        self.step = step
        self.thresholds = thresholds
        self.noise_var = noise_var

    def _bind(self, data: Data) -> Likelihood:
        if (self.step is None) == (self.thresholds is None):
            raise ValueError("Quantized needs exactly one of step and thresholds.")
        y = as_real(data.y)
        if self.step is None:
            edges = self._edges()
            cells = np.searchsorted(edges, y, side="right") - 1
            lower, upper, levels = edges[cells], edges[cells + 1], _levels(edges, cells, y)
        else:
            step = checks.number("step", self.step, 0)
            levels = self.levels_ if data.evaluating else np.array([_offset(y / step) * step])
            centres = levels[0] + step * np.round((y - levels[0]) / step)
            lower, upper = centres - step / 2, centres + step / 2
        likelihood = _QuantizedLikelihood(data, lower, upper, self.noise_var)
        likelihood.levels = levels
        return likelihood

    def _predict_observed(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        underlying = self._predict(X, coef, intercept, lengths)
        mean = as_real(underlying)
        parts = mean.size // underlying.size
        sd = np.repeat(noise_sd(self.noise_var, underlying.size), parts) / np.sqrt(parts)
        if self.step is not None:
            return _mean_rounded(mean, sd, self.step, self.levels_[0]).view(underlying.dtype)
        rises = zip(np.diff(self.levels_), self._edges()[1:-1], strict=True)
        level = self.levels_[0] + sum(rise * ndtr((mean - edge) / sd) for rise, edge in rises)
        return level.view(underlying.dtype)

    def _describe(self, data: Data) -> str:
        if self.step is not None:
            return f"the response, within cells of width {self.step:g}"
        return f"the response, within one of {np.size(self.thresholds) + 1} cells"

    def _edges(self) -> Array:
        edges = np.atleast_1d(checks.reals("thresholds", self.thresholds))
        if edges.ndim != 1 or not edges.size or not np.isfinite(edges).all():
            raise ValueError(
                f"thresholds must be a list of finite numbers, got {self.thresholds!r}."
            )
        if (np.diff(edges) <= 0).any():
            j = int(np.argmax(np.diff(edges) <= 0))
            raise ValueError(
                f"thresholds must be sorted and strictly increasing, but {edges[j]:g} is followed "
                f"by {edges[j + 1]:g}."
            )
        return np.concatenate([[-np.inf], edges, [np.inf]])


class _QuantizedLikelihood(IntervalLikelihood):
    levels: Array

    def learned(self, point: Point) -> dict[str, Any]:
        return super().learned(point) | {"levels_": self.levels}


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


def _mean_rounded(mean: Array, sd: Array, step: float, offset: float) -> Array:
    """E of a normal rounded to offset + multiples of step. A wide one is unbiased."""
    nearest = offset + step * np.round((mean - offset) / step)
    gaps = (np.arange(12) + 0.5) * step
    moves = sum(ndtr((mean - nearest - g) / sd) - ndtr((nearest - mean - g) / sd) for g in gaps)
    return np.where(sd > 1.5 * step, mean, nearest + step * moves)
