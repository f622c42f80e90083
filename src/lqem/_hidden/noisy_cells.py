"""Noisy cells with no gaps, under an exact normal response: their law has a closed form."""

from functools import cache, cached_property, partial

import numpy as np

from lqem._columns.estimate import Estimate
from lqem._columns.law import DenseLaw
from lqem._columns.profile import Profile, Profiled
from lqem._columns.seen import Seen
from lqem._columns.slabs import First, Second
from lqem._columns.sums import RowSums
from lqem._core.answer import total
from lqem._core.arrays import Array, Index
from lqem._core.data import Data
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.response import Response
from lqem._core.surrogate import DenseSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.summed_cells import SummedCells


class NoisyCells(SummedCells):
    """Each point has the law that is best for it, so that is no part of ψ."""

    skewed = True

    @staticmethod
    def suits(response: Response, seen: Seen, estimate: Estimate) -> bool:
        is_plain = response.normal and response.exact_rows() is not None and seen.complete.all()
        varies = estimate.moments is not None and estimate.moments[1].all()
        return bool(is_plain and varies and estimate.unrestricted and seen.hides)

    def __init__(self, data: Data, response: Response, seen: Seen, estimate: Estimate) -> None:
        super().__init__(data, response, seen, estimate, learns_law=False)
        self._by_steps = partial(SummedCells, data, response, seen, estimate)

    def e_step(self, point: Point) -> Expectation:
        found, n = self._at(point), self.n_observations
        # The law is its own M-step, so it has the second moments of the true rows given y.
        mean = np.append(found.law.mean - self.centre, 1.0)
        moments = np.outer(mean, mean)
        moments[:-1, :-1] += found.law.covariance
        slope, curvature = n * found.slope, n / point.noise_var * moments
        surrogate = DenseSurrogate.of(point.coef, curvature, slope[:-1], self.fit_intercept)
        by_rows = cache(lambda: self._on_rows(point))

        def information(cols: Index) -> Array:
            kept = np.append(cols, [-2, -1])
            return n * found.information[kept[:, None], kept]

        return Expectation(
            n * found.log_likelihood + self._jacobian,
            surrogate,
            hidden=lambda: by_rows().hidden(),
            row_scores=lambda: by_rows().row_scores() if found.is_proper else np.empty(0),
            information=information,
            leap=partial(self._more_noise, point, slope[-1], lambda: n / found.variance_of_y**2),
            of_columns=n * (found.log_likelihood - found.of_y),
            **self.psi_steps(point, surrogate, slope[-1:], np.empty(0), Extras()),
        )

    def revised(self, point: Point) -> Likelihood | None:
        return None if self._at(point).is_proper else self._by_steps().reweighted(self.weights)

    def _law(self, point: Point) -> DenseLaw:
        return self._at(point).law

    def _rows(self, point: Point) -> RowSums:
        return self._under(self._law(point))

    def _at(self, point: Point) -> Profiled:
        return Profiled(self._profile, point.coef, point.intercept, point.noise_var)

    def _forget(self) -> None:
        super()._forget()
        for name in ("_profile", "_jacobian"):
            vars(self).pop(name, None)

    @cached_property
    def _jacobian(self) -> float:
        return float(total(self.weights, self.response.real_bounds()[2]))

    @cached_property
    def _profile(self) -> Profile:
        assert self._seen.error_covariance is not None
        level, n = np.average(self.y, weights=self.weights), self.n_observations
        rows, rest = RowSums(self._slabs, self._first_law, None), self.y - level
        squares, with_y = rows.sums(np.zeros(self.n_features), [Second(1.0), First(rest)])
        law, with_y = rows.law_of(squares), np.append(with_y[:-1], self.weights @ rest**2) / n
        covariance = np.block([[law.covariance, with_y[:-1, None]], [with_y]])
        sample = DenseLaw(np.append(law.mean, level), covariance)
        return Profile(sample, self._seen.error_covariance, self.centre)
