"""What all likelihoods over a given matrix X share: its design, its scales and rough fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lqem._core import linalg
from lqem._core.answer import Answer, total
from lqem._core.arrays import Array, Index, Mask, count_distinct, nonzero, weighted_median
from lqem._core.dask_design import DaskDesign
from lqem._core.dask_rows import is_dask
from lqem._core.data import Data
from lqem._core.design import DenseDesign, Design
from lqem._core.gram import LARGEST_BLOCK, Addition, Gram, SharedEffects
from lqem._core.likelihood import Expectation, Point
from lqem._core.operators import Operator
from lqem._core.response import Response
from lqem._core.sparse_design import SparseDesign
from lqem._core.surrogate import RowSurrogate, Surrogate
from lqem._hidden.base import Extras, ResponseLikelihood

NUDGE = 1e-4
"""Of an entry of ψ, for a second derivative by central differences."""
_FEW_KINDS, _REPLICATED = 20, 1.25


def make_design(data: Data, centred: bool) -> Design:
    X, centre_by = data.X, data.weights if centred else None
    if isinstance(X, np.ndarray):
        return DenseDesign(X, centre_by)
    if isinstance(X, Operator):
        return X.design(centre_by)
    if is_dask(X):
        return DaskDesign(X, data.y - data.offset, data.weights, centred)
    return SparseDesign(X, centre_by)


class LinearLikelihood(ResponseLikelihood):
    """y depends on θ through Xθ."""

    centred = True
    """False where a shift of the columns is not the same as a change of the intercept."""

    def __init__(self, data: Data, response: Response) -> None:
        super().__init__(data, response)
        self.centred = self.centred and response.shifts
        self.design = make_design(replace(data, y=response.y), self.centred and data.fit_intercept)
        self.centre = self.design.centre

    @cached_property
    def column_scale(self) -> Array:  # type: ignore[override]
        if not self.centred:
            gram = Gram(self.design, self.weights)
        else:
            gram = self.gram if self._even else self.weighted_gram(self.weights)
        return np.sqrt(gram.diagonal / self.n_observations)

    @cached_property
    def gram(self) -> Gram:
        return self.weighted_gram(self.precisions)

    def weighted_gram(self, weights: Array, gain: Any = 1.0, power: Any = 1.0) -> Gram:
        """For rows gain · x_k, where E|gain|² is `power`."""
        if not self.fit_intercept:
            return Gram(self.design, weights * power)
        return Gram(self.design, weights * power, weights * np.conj(gain), float(weights.sum()))

    def surrogate(
        self,
        point: Point,
        answer: Answer,
        design: Design | None = None,
        spread: Callable[[Array], Addition] | None = None,
    ) -> RowSurrogate:
        """From the rows' answers. Hidden rows have a mean `design`, and a `spread` about it."""
        weights, level = self.weights, answer.of_intercept
        pulls = weights * answer.slope
        by_intercept = total(weights, level.slope) if self.fit_intercept else 0.0
        if self.response.precisions is not None and design is None and answer.level is None:
            return RowSurrogate(
                point.coef, self.gram, self.parts / point.noise_var, pulls, by_intercept
            )
        design, stiffness = design or self.design, weights * answer.stiffness
        additions = [] if spread is None else [spread(stiffness)]
        if answer.shared is not None:
            additions.append(SharedEffects(design, answer.shared))
        cross = weights * level.cross if self.fit_intercept else None
        whole = float(total(weights, level.stiffness)) * self.fit_intercept
        gram = Gram(design, stiffness, cross, whole, additions)
        return RowSurrogate(point.coef, gram, 1.0, pulls, by_intercept)

    def expectation(
        self,
        point: Point,
        answer: Answer,
        surrogate: Surrogate,
        extras: Extras | None = None,
        **more: Any,
    ) -> Expectation:
        """`more` are further fields of the result, or better values for them."""
        weights = self.weights
        slope = np.array([total(weights, each) for each in answer.psi_slope])
        information = self._scored_information(answer)
        fields: dict[str, Any] = {
            "log_likelihood": float(total(weights, answer.log)),
            "hidden": answer.hidden,
            "row_scores": lambda: weights * answer.slope,
        }
        steps = self.psi_steps(point, surrogate, slope, information, extras or Extras())
        return Expectation(surrogate=surrogate, **steps, **fields | more)

    def psi_curvatures(
        self, answer: Answer, ask: Callable[[Array], Answer], psi: Array
    ) -> tuple[Array, Array]:
        """Minus the weighted second derivatives: of each row in (ψ, signal), and of all in ψ."""
        if answer.psi_curvatures is not None:
            mixed, own = answer.psi_curvatures()
            return mixed * self.weights, total(self.weights, own)
        mixed, own = np.zeros((psi.size, self.weights.size)), np.eye(psi.size)
        for j in nonzero(self.psi_lower[: psi.size] < self.psi_upper[: psi.size]):
            up, down = (ask(psi + sign * NUDGE * np.eye(psi.size)[j]) for sign in (1, -1))
            mixed[j] = self.weights * (down.slope - up.slope) / (2 * NUDGE)
            changes = zip(down.psi_slope, up.psi_slope, strict=True)
            own[j] = [total(self.weights, low - high) / (2 * NUDGE) for low, high in changes]
        return mixed, own

    def signal(self, coef: Array) -> Array:
        return self.design.dot(coef)

    def point_at(self, coef: Array) -> Point:
        return self.guess(coef, self.design.dot(coef))

    def starts(self) -> list[Point]:
        """Least squares. For heavy tails y is clipped, and a second fit drops rows far out in X."""
        if not self.response.heavy_tails:
            return [self.point_at(self.regress(self.gram, self.precisions * self.about_mean()))]
        clipped = self.without_outliers(3)
        starts, weights = [], self.precisions
        for _ in range(2):
            rest = clipped - np.average(clipped, weights=weights) * self.fit_intercept
            coef = self.regress(self.weighted_gram(weights), weights * rest)
            starts.append(self.point_at(coef))
            signal = self.design.dot(coef)
            distance = np.abs(signal - weighted_median(signal.real, self.weights))
            weights = weights * (distance <= 3 * weighted_median(distance, self.weights))
        return starts

    def without_outliers(self, reach: float) -> Array:
        """y less its level, and cut to so many times its scale."""
        rest = self.y - self.null().intercept
        return rest / np.maximum(np.abs(rest) / (reach * self.response_scale), 1)

    def about_mean(self) -> Array:
        """y, less what an intercept would take of it."""
        return self.y - self.fit_intercept * np.average(self.y, weights=self.precisions)

    def column_gram(self, cols: Index) -> Array:
        return (self.gram if self.centred else Gram(self.design, self.weights)).block(cols)

    def capacity(self) -> float:
        used = self.weights > 0
        kinds = self.distinct(used)
        # In a table of few kinds of row, or with several y for one x, repeats are evidence.
        is_table = self.n_features < kinds <= min(_FEW_KINDS, self.n_observations / 4)
        if not (is_table or self.response.normal or kinds == self.n_observations):
            is_table = kinds > _REPLICATED * count_distinct(self._patterns[used])
        count = (lambda rows: int(self.weights @ rows)) if is_table else self.distinct
        return self.response.capacity(count) - self.fit_intercept

    def distinct(self, rows: Mask) -> int:
        """How many of these rows differ. Repeats must not count, as they equal larger weights."""
        return count_distinct(self._kinds[rows])

    def regress(self, gram: Gram, weighted_target: Array, cols: Index | None = None) -> Array:
        """Least squares on `cols`, with a ridge where they are too many for the rows.

        The target must have lost its own best intercept.
        """
        slope = self.design.tdot(weighted_target)
        coef = np.zeros(self.n_features, self.dtype)
        cols = nonzero(gram.diagonal) if cols is None else cols
        if cols.size > LARGEST_BLOCK:
            coef[cols] = slope[cols] / gram.diagonal[cols]
            curvature = np.vdot(coef, gram.product(coef)).real
            return coef * (np.vdot(coef, slope).real / curvature if curvature > 0 else 0.0)
        fullness = cols.size / np.count_nonzero(self.weights)
        ridge = np.diag(gram.diagonal[cols] * (fullness if fullness > 0.75 else 0.0))
        coef[cols] = linalg.solve(linalg.damped_cholesky(gram.block(cols) + ridge), slope[cols])
        return coef

    def _scored_information(self, answer: Answer) -> Array:
        """Unless the response gives it, the variance of the rows' slopes estimates it."""
        if not self._scored.size:
            return self._scored
        if answer.psi_information is not None:
            return answer.psi_information[np.ix_(self._scored, self._scored)]
        scores = np.array([answer.psi_slope[j] for j in self._scored])
        return (scores * self.weights) @ scores.T

    @cached_property
    def _kinds(self) -> Index:
        """A number for each row, the same for rows that are equal in both X and y."""
        values = np.unique(self.y, return_inverse=True)[1]
        if values.max() + 1 == values.size:
            return values
        return np.unique(self._patterns * values.size + values, return_inverse=True)[1]

    @cached_property
    def _patterns(self) -> Index:
        return self.patterns()

    def _forget(self) -> None:
        super()._forget()
        vars(self).pop("gram", None)
