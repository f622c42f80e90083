"""Classes in order, by the cumulative logit."""

from typing import Any

import numpy as np
from scipy.special import expit, log_expit, logit

from lqem._core import checks
from lqem._core.answer import Answer
from lqem._core.arrays import Array, Index, nonzero
from lqem._core.data import Data
from lqem._core.records import Residuals
from lqem._core.response import ALL, Edges, Response, Rows
from lqem._core.text import some_of
from lqem._responses import classes

_MOST_LEVELS = 100
_GAP_RANGE = (1e-6, 1e3)  # between thresholds


class Ordinal(classes.Classes):
    """y is one of some levels in order, and P(y ≤ level j) = expit(thresholds[j] − xᵀθ).

    The thresholds take the place of an intercept. y holds numbers, or an ordered category.
    `predict` is the mean of those numbers, or else the mean place of the level, from 0.

    Parameters
    ----------
    thresholds : increasing array, one fewer than the levels, or None to learn them

    Attributes
    ----------
    classes_ : the levels, in order.
    """

    _shows_intercept = False

    def __init__(self, thresholds: Any = None) -> None:
        self.thresholds = thresholds

    def _response(self, data: Data) -> Response:
        codes, levels = self._read(data)
        assert data.classes is not None
        if len(levels) > 2 and not (data.classes.ordered or data.evaluating):
            raise ValueError(
                f"Ordinal cannot tell the order of {some_of(list(map(repr, levels.tolist())))}. "
                "Give y as numbers, or as pd.Categorical(y, levels, ordered=True)."
            )
        if len(levels) > _MOST_LEVELS:
            raise ValueError(
                f"Ordinal takes up to {_MOST_LEVELS} levels, but y has {len(levels)} values. "
                "Use a continuous response, or join levels."
            )
        cuts = None if self.thresholds is None else checks.increasing("thresholds", self.thresholds)
        if cuts is not None and cuts.size != len(levels) - 1:
            raise ValueError(
                f"y has {len(levels)} levels, so it takes {len(levels) - 1} thresholds, got "
                f"{cuts.size}. Leave out those of levels that do not occur."
            )
        return _CumulativeLogit(data, codes, levels, cuts)

    def _fits_intercept(self, asked: bool) -> bool:
        """The first threshold is fitted as an intercept, so that the columns can be centred."""
        return self.thresholds is None

    def _chances(self, predictor: Array, variance: Any) -> Array:
        return classes.logistic_chances(predictor, variance, np.ravel(self.thresholds))

    def _scores(self) -> Array:
        numbers = self.classes_.dtype.kind in "iuf"
        return self.classes_.astype(float) if numbers else super()._scores()


class _CumulativeLogit(classes.Classified, Response):
    """Learned thresholds start at zero, and ψ holds the logarithms of the gaps between them."""

    def __init__(self, data: Data, codes: Index, levels: Array, cuts: Array | None) -> None:
        super().__init__(data)
        self._codes, self._levels, self._given = codes, levels, cuts
        counts = np.bincount(codes, data.weights, len(levels)) + 1e-9
        self._first_cuts = logit(counts.cumsum()[:-1] / counts.sum()) if cuts is None else cuts
        edges = np.r_[self._first_cuts[0] - 4, self._first_cuts, self._first_cuts[-1] + 4]
        self.y = (edges[codes] + edges[codes + 1]) / 2 - (edges[1] if cuts is None else 0)
        if cuts is None:
            self.psi_lower, self.psi_upper = (
                np.append(0.0, np.full(len(levels) - 2, np.log(gap))) for gap in _GAP_RANGE
            )

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        codes, edges = self._codes[rows], self._edges(psi)
        above, below = signal + intercept - edges[codes], edges[codes + 1] - signal - intercept
        up, down = expit(-above), expit(-below)
        shortfall = -np.expm1(edges[codes] - edges[codes + 1])
        by_upper = down + 1 / shortfall - 1
        by_gaps = (
            np.exp(log_gap) * np.where(codes == j + 1, by_upper, (down - up) * (codes > j + 1))
            for j, log_gap in enumerate(psi[1:])
        )
        return Answer(
            log_expit(above) + log_expit(below) + np.log(shortfall),
            up - down,
            classes.logistic_stiffness(above) + classes.logistic_stiffness(below),
            (0.0, *by_gaps),
            up * (1 - up) + down * (1 - down),
        )

    def log_at(self, signal: Array, intercept: Any, psi: Array, rows: Rows) -> Array:
        lower, upper = (self._edges(psi)[self._codes[rows] + side] for side in (0, 1))
        eta = signal + intercept
        return log_expit(eta - lower) + log_expit(upper - eta) + np.log(-np.expm1(lower - upper))

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        mean = np.average(rest, weights=self.weights)
        if self._given is not None:
            return 0.0, np.zeros(1)
        # The signal spreads the levels as the noise does, whose variance is π²/3.
        cuts = self._first_cuts * np.sqrt(1 + np.cov(rest, aweights=self.weights, ddof=0) / 3.29)
        return -cuts[0] - mean, np.append(0.0, np.log(np.diff(cuts)))

    def residuals(self, signal: Array, intercept: Any, psi: Array) -> Residuals:
        eta, edges = signal + intercept, self._edges(psi)
        return classes.quantile_residuals(
            eta, *(expit(edges[self._codes + s] - eta) for s in (0, 1))
        )

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        cuts = {} if self._given is not None else {"thresholds": self._edges(psi)[1:-1] - intercept}
        return {"classes_": self._levels} | cuts

    def edges(self) -> Edges:
        """A row rises as it moves above its lower threshold, and below its upper one."""
        codes, count = self._codes, len(self._levels) - 1
        up, down = nonzero(codes > 0), nonzero(codes < count)
        moved = -np.eye(count)[np.r_[codes[up] - 1, codes[down]], 1:]
        sides = np.r_[np.ones(up.size), -np.ones(down.size)]
        return Edges(np.r_[up, down], sides, moved if self._given is None else None)

    def _edges(self, psi: Array) -> Array:
        cuts = np.append(0, np.exp(psi[1:]).cumsum()) if self._given is None else self._given
        return np.r_[-np.inf, cuts, np.inf]
