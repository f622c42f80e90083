"""The posterior over all supports, for any likelihood.

A normal response is quadratic in θ, so one run of the sampler is exact, the noise included. Any
other likelihood is expanded around the sparse fit, and again around each posterior mean until that
stays put. Its own parameters ψ are fitted at some draws, since the mean fits the rows too well to
tell the noise.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lqem._averaging.prior import SpikeAndSlab
from lqem._averaging.quadratic import Quadratic, expand
from lqem._averaging.sampler import Sample, Sampler
from lqem._averaging.step import Step
from lqem._averaging.terms import Reduction, Terms
from lqem._core.arrays import Array, Index, abs2, as_real
from lqem._core.likelihood import Point
from lqem._em.loop import Limits, run_em
from lqem._em.problem import Problem, State
from lqem._solvers.working_set import OnSupport

_MOST_LEADS = 40  # columns along which the observed information is worked out
_LIKELY = 0.7
_REFITS = 5  # draws at which ψ is fitted
_AT_REST = (0.25, 0.3, 0.35, 0.4, 0.5, 0.5, 0.5, 0.5)
"""In each round, the move of the mean that counts as none, as a share of the posterior's spread."""
_ROUGHLY = Limits(3e-2, 30)
_LOST = 1e-5  # a term with this share of its information left has run off to infinity
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_CELLS = 1000, 200, 4e6
FEWEST_STRETCHES, MOST_STRETCHES = 3, 60
_DISAGREE = (
    "The chains still disagreed after {} sweeps each, so the probabilities of the terms are rough. "
    "Predictions suffer less. Fit with another random_state to see by how much, or put "
    "near-duplicate columns in column_groups."
)
_RESTLESS = (
    "The likelihood is far from quadratic, so the posterior mean did not come to rest, and the "
    "fit cannot be trusted. That happens when the rows say little for so many terms: use fewer."
)


@dataclass(frozen=True)
class Average:
    state: State
    """At the posterior mean."""
    inclusion: Array
    coefs: Array
    """Draws, of shape (draws, p)."""
    intercepts: Array
    """Of the centred columns."""
    noises: Array
    """Each draw's noise variance, over that of `state`."""
    inside: Array
    """For each draw and term, whether it has an effect of its own."""
    sweeps: int
    failure: str | None


@dataclass(frozen=True)
class Averager:
    problem: Problem
    """Its penalty says which terms are allowed, which are kept, and which go together."""
    rng: np.random.Generator
    advance: Callable[[int], None]
    roughly: bool = False
    """True if only the mean is wanted, and only to predict with."""

    def average(self, pilot: State) -> Average:
        likelihood = self.problem.likelihood
        state, start = pilot, pilot.point.coef
        importance, share, last = 1.0 * (start != 0), 1.0, np.inf
        for at_rest in _AT_REST:
            # The first expansion is seldom the last, so it gets only a short run.
            is_trial = likelihood.hides and state is pilot
            stretches = FEWEST_STRETCHES if is_trial or self.roughly else MOST_STRETCHES
            step, sample, own_doubt = self._posterior(state, start, importance, stretches)
            trusted, moved = self._judge(step)
            average = self._average(step, min(share, trusted), sample, own_doubt)
            if (self.roughly and moved < 1) or (
                moved < at_rest and (sample.converged or not is_trial)
            ):
                return average
            # Where the curvature changes fast, as near separation, whole steps can swing.
            share, last = share / 2 if last < moved < np.inf else share, moved
            state, importance = average.state, average.inclusion
            if not likelihood.learns_noise:  # the draws' intercept does not suit their mean
                state = self._with_best_psi(state.point)
            start = np.where(average.inside[-1], average.coefs[-1], 0)
        return replace(average, failure=_RESTLESS)

    @cached_property
    def _terms(self) -> Terms:
        penalty = self.problem.penalty
        return Terms.of(
            self.problem.likelihood, penalty.allowed, ~penalty.penalised, penalty.labels
        )

    def _expand(self, state: State, importance: Array) -> Quadratic:
        leads = _leads(state, self._terms, importance)
        return expand(self.problem.at(0.0), state, self._terms.cols, *leads)

    def _with_best_psi(self, point: Point) -> State:
        return run_em(self.problem.nuisance_only(), OnSupport(), point, _ROUGHLY).state

    def _posterior(
        self, state: State, start: Array, importance: Array, stretches: int
    ) -> tuple[Step, Sample, Array]:
        """Of the quadratic at `state`; last come the intercept's draws, given the coefficients."""
        terms, parts = self._terms, self.problem.likelihood.parts
        quadratic, origin = self._expand(state, importance), as_real(state.point.coef[terms.cols])
        reduction = Reduction(terms, quadratic, origin, parts, self._least_unit(quadratic))
        start = reduction.standardised(as_real(start[terms.cols]))
        sample = self._sample(reduction, state, start, stretches)
        count, kept = len(sample.draws), parts * terms.kept.size
        noise = np.sqrt(sample.noises[:, None]) * self.rng.standard_normal((count, kept + parts))
        mean = reduction.restored(sample.mean[None], np.zeros((1, kept)))[0]
        step = Step(
            terms, quadratic, state, mean, reduction.restored(sample.draws, noise[:, :kept])
        )
        return step, sample, step.as_numbers(noise[:, kept:] @ quadratic.intercept_root.T)[:, 0]

    def _judge(self, step: Step) -> tuple[float, float]:
        """The share of `step` that can be trusted, and how far the mean is from being at rest."""
        if not self.problem.likelihood.hides:
            return 1.0, 0.0
        if self.problem.likelihood.blind_at_zero:
            # A hidden gain grows to make up for a shrunken θ, and each round would go further.
            return 1.0, length if (length := step.length()) >= 1 else 0.0
        trusted = step.trusted_share(self.problem)
        return trusted, step.length() if trusted == 1 else np.inf

    def _average(self, step: Step, share: float, sample: Sample, own_doubt: Array) -> Average:
        held = step.quadratic.held_doubt
        step = replace(
            step, draws=step.draws + self.rng.standard_normal((len(step.draws), len(held))) @ held
        )
        coefs, shifts = step.coefs(share), step.intercept_shifts(step.draws - step.mean)
        state = self._at_mean(step.point(share), coefs, shifts, sample.noises)
        return Average(
            state,
            self._terms.by_column(sample.chances[None])[0],
            coefs,
            state.point.intercept + shifts + own_doubt,
            sample.noises / sample.noises.mean(),
            self._terms.by_column(sample.inside),
            sample.sweeps,
            None if sample.converged else _DISAGREE.format(sample.sweeps),
        )

    @cached_property
    def _empty_information(self) -> Array | None:
        """Of each real coefficient when no term is in, where y has no noise to set the scale."""
        likelihood = self.problem.likelihood
        has_scale = likelihood.learns_noise or likelihood.blind_at_zero or not likelihood.hides
        if has_scale or not self._terms.cols.size:
            return None
        zero = np.zeros(likelihood.n_features, likelihood.dtype)
        empty = self._with_best_psi(likelihood.point_at(zero))
        return (self._expand(empty, zero.real).root ** 2).sum(axis=0)

    def _least_unit(self, quadratic: Quadratic) -> float:
        """Information vanishes near separation, and a prior in standard errors would widen."""
        likelihood, terms, before = self.problem.likelihood, self._terms, self._empty_information
        if before is None:
            return 0.0
        if ((quadratic.root**2).sum(axis=0) < _LOST * before)[terms.whitener.shape[0] :].any():
            raise ValueError(
                "The terms in keep separate the rows perfectly, so their effects have no finite "
                "size. Take them out of keep, and the prior will bound them."
            )
        scales = likelihood.column_scale[terms.cols].repeat(likelihood.parts)
        return float(np.sqrt(np.mean(before / scales**2)))

    def _sample(self, reduction: Reduction, state: State, start: Array, stretches: int) -> Sample:
        likelihood, parts = self.problem.likelihood, self.problem.likelihood.parts
        n = likelihood.n_observations
        exact = likelihood.learns_noise and not likelihood.hides
        regression = reduction.regression(
            parts * n + 2 * state.expectation.psi_slope[0],
            parts * (n - likelihood.fit_intercept),
            parts * likelihood.capacity() if exact else np.inf,
            float(np.exp(likelihood.psi_lower[0] - state.point.psi[0])) if exact else None,
        )
        count = int(np.clip(_MOST_CELLS / max(start.size, 1), _FEWEST_DRAWS, _MOST_DRAWS))
        if not start.size:
            noises = np.ones(count)
            if exact:
                floor = regression.count * (regression.least_noise or 0)
                noises = (regression.outside + floor) / self.rng.chisquare(regression.count, count)
            return Sample(
                start, start, np.empty((count, 0)), np.empty((count, 0), bool), noises, True, 0
            )
        spreads = (regression.columns**2).sum(axis=0)
        prior = SpikeAndSlab.for_size(parts * n, start.size, regression.starts.size - 1, spreads)
        sampler = Sampler(regression, prior, start, self.rng)
        return sampler.sample(count, stretches, self.advance)

    def _at_mean(self, point: Point, coefs: Array, shifts: Array, noises: Array) -> State:
        """The state at the mean. The draws are `coefs`, with these `shifts` of the intercept."""
        problem = self.problem.nuisance_only()
        if not problem.likelihood.hides:
            psi = np.append(point.psi[0] + np.log(noises.mean()), point.psi[1:])
            return problem.evaluate(replace(point, psi=problem.clip(psi)))
        if problem.likelihood.stochastic:  # only a whole run averages out its noise
            return run_em(problem, OnSupport(), point, Limits(1e-3, 200)).state
        some = np.linspace(0, len(coefs) - 1, _REFITS).astype(int)
        fits: list[Point] = []
        psi = point.psi
        for j in some:
            draw = Point(coefs[j], point.intercept + shifts.item(j), psi)
            fits.append(self._with_best_psi(draw).point)
            psi = fits[-1].psi
        intercept = sum(fit.intercept for fit in fits) / _REFITS - shifts[some].mean().item()
        psi = np.mean([fit.psi for fit in fits], axis=0)
        return problem.evaluate(Point(point.coef, intercept, psi))


def _leads(state: State, terms: Terms, importance: Array) -> tuple[Index, int]:
    """The places in `terms.cols` that are in or nearest to coming in, and how many are in."""
    surrogate, cols = state.expectation.surrogate, terms.cols
    keenness = abs2(surrogate.slope()[cols]) / surrogate.diagonal()[cols].clip(1e-300)
    inside = importance[cols] > _LIKELY
    sure = min(int(inside.sum()), 4 * _MOST_LEADS)
    return np.lexsort((-keenness, ~inside))[: sure + _MOST_LEADS], sure
