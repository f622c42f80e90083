"""The seam between how y is seen and what hides behind it.

A response answers one question for each row: given a signal xᵀθ and an intercept, what is
log p(y), and what are its derivatives? It never sees X. Whatever hides in X, or in time, supplies
the law of the signal and averages the answers. So any response goes with any hiding part.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from lqem._core.answer import Answer
from lqem._core.arrays import Array, Index, Mask
from lqem._core.data import Data
from lqem._core.quadrature import place_nodes, posterior
from lqem._core.records import Residuals

Rows = slice | Index
ALL = slice(None)


class Edges(NamedTuple):
    """Ways in which the likelihood can rise without end, for the test of separation.

    Each concerns one of `rows`, in which a complex row counts twice. Its likelihood rises for
    ever towards `sides` (−1 or 1), or has a peak (0). `cuts` says how parameters of the
    response's own move it, as the linear predictor would.
    """

    rows: Index
    sides: Array
    cuts: Array | None = None


class Response(ABC):
    """y, ready to be asked. Its parameters ψ begin with the logarithm of the noise variance.

    A response that has no such noise keeps that entry at zero.
    """

    y: Array
    """A value of the linear predictor that would suit each row, for scales and starts."""
    weights: Array
    scale: float = 1.0
    """The size of a change in the linear predictor that matters."""
    psi_lower: Array = np.zeros(1)
    psi_upper: Array = np.zeros(1)

    precisions: Any = None
    """Each row's stiffness over the typical one, if that is fixed, so that B can be kept."""
    has_noise = False
    normal = False
    """True if y is exact and its noise normal, for which the smoothers have kernels."""
    bounds = True
    """True if the surrogate lies above −log-likelihood, so that an M-step cannot overshoot."""
    concave = True
    """False if the log-likelihood can have several peaks."""
    heavy_tails = False
    roughness = 4.0
    """A logistic edge or a heavy tail needs a grid as fine as a normal this many times sharper."""
    shifts = True
    """False if a shift of the signal is not the same as a change of the intercept."""

    def __init__(self, data: Data) -> None:
        self.weights = data.weights

    @abstractmethod
    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        """For a known signal. The arguments broadcast against these `rows` of y."""

    @abstractmethod
    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        """An intercept and ψ that roughly suit the `rest` of the linear predictor."""

    @abstractmethod
    def residuals(self, signal: Array, intercept: Any, psi: Array) -> Residuals:
        """For a plot."""

    def around(self, signal: Array, variance: Array, intercept: Any, psi: Array) -> Answer:
        """For a normal signal, with this mean and `variance`. The answer has a `curvature`."""
        width = self.width(psi)
        if self.concave and not variance.any():
            return self.at(signal, intercept, psi)
        variance = np.maximum(variance, (1e-6 * width) ** 2)

        def probe(shifts: Array) -> tuple[Array, Array, Any]:
            answer = self.at(signal + shifts, intercept, psi)
            return answer.log, answer.slope, self.sharpness(answer)

        start = (self.y - signal - intercept) * (not self.concave) * (variance > width**2 / 4)
        shifts, log_masses = place_nodes(probe, variance, start, width, self.concave)
        answer = self.at(signal + shifts, intercept, psi)
        nodes, log = posterior(log_masses + answer.log)
        mean = answer.averaged(nodes, log)
        if mean.curvature is not None:
            return mean
        # Stein's identity gives the second derivative from the first.
        return replace(
            mean, curvature=nodes.average((mean.slope - answer.slope) * shifts) / variance
        )

    def log_at(self, signal: Array, intercept: Any, psi: Array, rows: Rows) -> Array:
        """`at(...).log`, for the smoothers' large tables, whose first axis is that of `rows`."""
        return self.at(signal, intercept, psi, rows).log

    def width(self, psi: Array) -> Any:
        """The narrowest feature of a row's log-likelihood, its peak apart."""
        return 1.0

    def sharpness(self, answer: Answer) -> Any:
        """The best positive measure of how sharply the log-likelihood curves."""
        return np.maximum(answer.curvature, 0) if self.concave else answer.stiffness

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        """The attributes to set on the fitted parts."""
        return {}

    def capacity(self, distinct: Callable[[Mask], int]) -> float:
        """About how many terms would fit y exactly, given a count of the rows that differ."""
        return distinct(self.weights > 0)

    def edges(self) -> Edges | None:
        """None if the likelihood of every row has a peak."""
        return None

    def failures(self, predictor: Array, psi: Array) -> list[str]:
        """Why a fit that ended at this linear predictor is no proper maximum, with remedies."""
        return []

    def misfit(self, psi_slope: Array) -> str | None:
        """How y contradicts the response, judged by the slopes in ψ at the fit."""
        return None

    def exact_rows(self) -> Mask | None:
        """The rows whose y is exact, if their noise is normal and of one variance."""
        return None

    def real_bounds(self) -> tuple[Array, Array, Any]:
        """For such noise: the bounds of each real part, and the rows' logarithms of dη/dy."""
        raise NotImplementedError

    def in_units(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of y, if those of the linear predictor plus noise."""
        return mean, np.sqrt(variance)

    def condensed(self, kept: Mask, replaced: Mask, values: Array) -> Self:
        """Of the `kept` rows, and of exact `values` that share the weight of those `replaced`."""
        raise NotImplementedError

    def reweighted(self, weights: Array) -> Self:
        other = copy.copy(self)
        other.weights = weights
        return other


def pick(values: Any, rows: Rows) -> Any:
    """These rows of a vector, or the number that holds for all rows."""
    return values[rows] if np.ndim(values) else values
