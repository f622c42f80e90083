"""The E-step for hidden cells from sums over the rows, which suits a tall X.

The second moments of the true rows give the surrogate, and the M-step of their law as well.
"""

from functools import cached_property, partial
from typing import Self

import numpy as np

from lqem._columns.estimate import Estimate
from lqem._columns.joint import ANCHOR, JointLaw
from lqem._columns.law import DenseLaw
from lqem._columns.seen import Seen
from lqem._columns.slabs import Asked, First, Second, Slabs
from lqem._columns.sums import RowSums, mapped
from lqem._core import linalg
from lqem._core.answer import Answer, total
from lqem._core.arrays import Array, Index, count_distinct
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Point
from lqem._core.records import Hidden
from lqem._core.response import Response
from lqem._core.surrogate import DenseSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.cells import CellLikelihood, curvature_of, posterior_cells


class SummedCells(CellLikelihood):
    """ψ ends with the law of the columns, if that is learned jointly."""

    _latest: tuple[Array, RowSums] | None

    def __init__(
        self,
        data: Data,
        response: Response,
        seen: Seen,
        estimate: Estimate,
        learns_law: bool = True,
    ) -> None:
        super().__init__(data, response, seen, estimate)
        assert isinstance(estimate.law, DenseLaw)
        self._first_law, self._joint, self._start = estimate.law, None, np.empty(0)
        if learns_law and estimate.unrestricted and estimate.moments is not None and seen.hides:
            self._joint = JointLaw(estimate.law, estimate.moments[1] == 0, seen.error_covariance)
            self._start = self._joint.start
            self.add_psi(self._joint.lower_bounds, self._joint.upper_bounds)
        self._forget()
        self._anchored = self._needs_anchor()

    def _on_rows(self, point: Point) -> Expectation:
        rows, coef = self._rows(point), point.coef
        signal, variance, of_seen = rows.signal(coef)
        answer, ask = self._ask(point, signal + self._shift[:-1, -1] @ coef, variance)
        moments, surrogate = self._surrogate(point, rows, answer)
        extras, of_columns = self._of_law(point, rows.law_of(moments), of_seen)

        def sums(asked: Asked) -> list[Array]:
            return [mapped(self._shift, each) for each in rows.sums(coef, asked)]

        def information(cols: Index) -> Array:
            whole = self._information(point, variance, answer, ask, sums)
            kept = np.append(cols, np.arange(coef.size, len(whole)))
            return whole[kept[:, None], kept]

        return self.expectation(
            point,
            answer,
            surrogate,
            extras,
            log_likelihood=float(total(self.weights, answer.log)) + of_columns,
            hidden=partial(self._hidden, point, answer),
            information=information if answer.has_information else None,
            law_doubt=None if self._joint is None else partial(self._law_doubt, point, answer),
            n_informed=self.n_own,
            of_columns=of_columns,
        )

    def point_at(self, coef: Array) -> Point:
        return self.guess(coef, self.design.dot(coef), self._start)

    def reweighted(self, weights: Array) -> Self:
        other = super().reweighted(weights)
        other._anchored = other._needs_anchor()
        return other

    def _law(self, point: Point) -> DenseLaw:
        joint = self._joint
        return self._first_law if joint is None else joint.unpack(point.psi[self.n_own :])

    def _signal_law(self, point: Point) -> tuple[Array, Array]:
        signal, variance, _ = self._rows(point).signal(point.coef)
        return signal + self._shift[:-1, -1] @ point.coef, variance

    def _surrogate(
        self, point: Point, rows: RowSums, answer: Answer
    ) -> tuple[Array, DenseSurrogate]:
        """The second moments of the true rows given y; and the surrogate, from the same pass."""
        slope, stiffness, level = answer.slope, answer.stiffness, answer.of_intercept
        square = slope**2 - curvature_of(answer)
        asked: dict[str, First | Second] = {
            "moments": Second(1.0, slope, square, 1.0),
            "gradient": First(slope, square),
        }
        if np.ndim(stiffness):
            asked["curvature"] = Second(stiffness, stiffness * slope, stiffness * square, stiffness)
        if answer.level is not None:
            asked["cross"] = First(level.cross, level.cross * slope)
        sums = dict(zip(asked, rows.sums(point.coef, list(asked.values())), strict=True))
        gradient = mapped(self._shift, sums["gradient"])
        curvature = mapped(
            self._shift, sums["curvature"] if np.ndim(stiffness) else stiffness * sums["moments"]
        )
        if answer.level is not None:
            curvature[-1] = curvature[:, -1] = mapped(self._shift, sums["cross"])
            curvature[-1, -1] = total(self.weights, level.stiffness)
            gradient[-1] = total(self.weights, level.slope)
        if answer.shared is not None:
            mixer = answer.shared.mixer()
            by_group = self._seen.mixed(mixer, self._law(point), self.centre, point.coef, slope)
            curvature[:-1, :-1] -= by_group.T @ by_group
        return sums["moments"], DenseSurrogate.of(
            point.coef, curvature, gradient, self.fit_intercept
        )

    @cached_property
    def _shift(self) -> Array:
        """Rows are summed about their origin, to keep their digits. This then centres them."""
        shift = np.eye(self.n_features + 1)
        shift[:-1, -1] = self._slabs.origin - self.centre
        return shift

    def _rows(self, point: Point) -> RowSums:
        latest, asked = self._latest, point.psi[self.n_own :]
        if latest is None or not np.array_equal(latest[0], asked):
            latest = self._latest = asked, self._under(self._law(point))
        return latest[1]

    def _under(self, law: DenseLaw) -> RowSums:
        return RowSums(self._slabs, law, self._seen.error_covariance)

    def _hidden(self, point: Point, answer: Answer) -> Hidden | None:
        """The cells of a Dask X are left out, as they would take its size on the client."""
        if not self._seen.in_memory:
            return answer.hidden()
        law, curvature = self._law(point), curvature_of(answer)

        def cells(rows: slice, seen: Seen) -> Array:
            return posterior_cells(
                seen, seen.given(law), point.coef, answer.slope[rows], curvature[rows]
            )

        mean, sd = np.concatenate(self._seen.by_pieces(cells, law), axis=1)
        return Hidden("X", mean, sd).before(answer.hidden())

    def _of_law(self, point: Point, law: DenseLaw, of_seen: float) -> tuple[Extras, float]:
        """The law's entries of ψ, and the log-likelihood that X has gained since the start.

        `law` is the M-step.
        """
        if (joint := self._joint) is None:
            return Extras(), 0.0
        vector, count = point.psi[self.n_own :], self.n_observations
        gained = of_seen - self._first_of_seen
        if self._anchored:
            of_anchor, law = joint.anchored(vector, law, count)
            gained, count = gained + of_anchor, count + ANCHOR
        update, solve = joint.pack(law), partial(joint.solve, vector, count=count)
        return Extras(joint.slope(vector, update, count), solve, lambda: update), gained

    def _law_doubt(self, point: Point, answer: Answer) -> Array:
        """A change dP of the law's precision acts on y as a change −dP·u of θ would.

        u is taken as the same in all rows, and dP as in doubt as if the x̂ were complete rows.
        """
        rows, curvature = self._rows(point), np.maximum(curvature_of(answer), 0)
        u, moments = rows.sums(point.coef, [First(0.0, curvature), Second(1.0)])
        u = u[:-1] / (total(self.weights, curvature) or 1.0)
        precision = linalg.inverse(linalg.damped_cholesky(rows.law_of(moments).covariance))
        pull = precision @ u
        return (precision * (u @ pull) + np.outer(pull, pull)) / self.n_observations

    @cached_property
    def _slabs(self) -> Slabs:
        return self._seen.slabs(self.weights, self._first_law.mean)

    @cached_property
    def _first_of_seen(self) -> float:
        return self._under(self._first_law).signal(np.zeros(self.n_features))[2]

    def _needs_anchor(self) -> bool:
        complete = self._seen.complete
        if self._joint is None or complete.all():
            return False
        return count_distinct(self._patterns[(self.weights > 0) & complete]) <= self.n_features + 2

    def _forget(self) -> None:
        super()._forget()
        self._latest = None
        for name in ("_slabs", "_shift", "_first_of_seen"):
            vars(self).pop(name, None)
