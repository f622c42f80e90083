"""Every check of a finished fit, and what it tells the user."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from lqem._core.arrays import Array, Index, abs2
from lqem._core.text import some_of
from lqem._em.loop import Run, Status
from lqem._em.problem import Problem
from lqem._inference.mirror import mirror_gap
from lqem._inference.repeats import overcount
from lqem._inference.residuals import real_rows, serial_correlation, smooth_leftover
from lqem._inference.separation import find_separation
from lqem._inference.stderr import standard_errors

_SLIGHT, _GROSS = 1.3, 4.0  # factors on a variance


@dataclass
class Review:
    """The standard errors of a fit, and the reasons not to trust it, each with its remedy."""

    stderr: Array
    intercept_error: float
    failures: list[str] = field(default_factory=list)
    """The fit is no proper minimum."""
    cautions: list[str] = field(default_factory=list)
    """It is, but the data contradict what it assumes."""
    notes: list[str] = field(default_factory=list)
    """Cautions that are worth a line in the summary, but no warning."""

    def warn(self, stacklevel: int) -> None:
        for failure in self.failures:
            warnings.warn(failure, ConvergenceWarning, stacklevel=stacklevel)
        for caution in self.cautions:
            warnings.warn(caution, stacklevel=stacklevel)


@dataclass(frozen=True)
class Reviewer:
    problem: Problem
    run: Run
    names: Sequence[str]
    by_rule: bool
    """True if the strength was chosen from the data."""
    in_time: bool
    """True if the rows are known to be in time order."""
    left_out: Index
    """Terms that were significant, but only fitted an error of approximation."""

    def review(self) -> Review:
        # These two come first, while the fit's last E-steps are still at hand.
        own = self.problem.likelihood.failures(self.run.point)
        gap = None if own else mirror_gap(self.problem, self.run.state)
        review = Review(*standard_errors(self.problem, self.run.state))
        if self.run.status is not Status.CONVERGED:
            review.failures.append(f"The fit {self.run.status.value}.")
        review.failures += own
        self._counts(review)
        if not own:
            review.cautions += self.problem.likelihood.cautions(self.run.point, review.stderr)
            for check in (self._separation, self._misfit, self._residuals):
                check(review)
            self._mirror(review, gap)
        return review

    def _separation(self, review: Review) -> None:
        found = find_separation(self.problem, self.run.state)
        penalty = self.problem.penalty
        if found is None or (found.complete and penalty.strength and not self.by_rule):
            return
        review.stderr[found.terms] = np.inf
        if found.with_intercept:
            review.intercept_error = np.inf
        remedy = (
            "Only their ratios mean anything. To fix their scale, give a strength above zero."
            if found.complete
            else "Report their direction, and not their size. The other terms are sound, and "
            "come out the same without those rows."
        )
        review.failures.append(
            f"Perfect separation in {'all' if found.complete else found.rows} rows: their class, "
            f"or their side of a limit, is told without error by {self._listed(found.terms)}, so "
            f"these terms have no finite best value. {remedy}"
        )

    def _counts(self, review: Review) -> None:
        likelihood = self.problem.likelihood
        checked, state = real_rows(likelihood, self.run.state)
        found = overcount(checked, state, self.in_time)
        factor, n = found.factor, likelihood.n_observations
        if 1 / _GROSS < factor < _SLIGHT:
            return
        rows, repeated = likelihood.n_rows, found.repeats > checked.n_rows / 10 and factor > 1
        if repeated or (found.repeats and (checked.weights <= 1).all()):
            among = (
                f"the {rows} rows" if checked is likelihood else f"{checked.n_rows} rows checked"
            )
            cause = f"{found.repeats} of {among} repeat an earlier row exactly"
            remedy = "Unless they are independent measurements, drop the duplicates."
        else:
            cause = f"sample_weight counts rows, so these {rows} rows count as {n:.3g}"
            remedy = f"Unless the weights are counts, multiply them by {1 / factor:.3g}."
        if factor < 1:
            effect, matters = "Intervals are then too wide, and true terms are missed", True
        else:
            effect = "Intervals are then too narrow, and false terms get in"
            blatant = (repeated or factor > _GROSS) and bool(self.run.point.coef.any())
            matters = blatant or self._choice_depends_on(factor, review.stderr)
        said = review.cautions if matters and self.by_rule else review.notes
        said.append(f"{cause}. {effect}. {remedy}")

    def _choice_depends_on(self, factor: float, stderr: Array) -> bool:
        """Whether a term might go if its variance were `factor` times larger."""
        likelihood, coef = self.problem.likelihood, self.run.point.coef
        chosen = (coef != 0) & self.problem.penalty.penalised
        bar = np.log(max(likelihood.n_observations / factor, 2) * max(coef.size, 1) ** 2)
        # Terms that crowd the rows fit the noise too, and then all look certain.
        crowded = chosen.sum() > likelihood.capacity() / 5
        return bool(crowded or (abs2(coef) < factor * bar * stderr**2)[chosen].any())

    def _residuals(self, review: Review) -> None:
        likelihood, state = self.problem.likelihood, self.run.state
        is_shrunk = self.problem.penalty.convex and self.problem.penalty.strength > 0
        if self.left_out.size or (not is_shrunk and smooth_leftover(likelihood, state)):
            share = np.sqrt(state.point.noise_var) / likelihood.response_scale
            terms = (
                f"Terms too small to tell from it were left out: {self._listed(self.left_out)}. "
                'Some may be real; to keep them all, use strength="bic".'
                if self.left_out.size
                else "Small terms may only be fitting that error."
            )
            review.cautions.append(
                f"The residuals, {share:.1e} of the size of y, are not noise. They vary smoothly "
                "with the columns, like an error of approximation, so the intervals mean little. "
                + terms
            )
        elif found := serial_correlation(likelihood, state, self.in_time):
            review.cautions.append(
                f"The residuals are correlated in time ({found[1]:.2f} at lag {found[0]}), so "
                f"false terms get in and the intervals are off. {likelihood.against_correlation}"
            )

    def _misfit(self, review: Review) -> None:
        if found := self.problem.likelihood.misfit(self.run.state.expectation):
            (review.cautions if self.by_rule else review.notes).append(found)

    def _mirror(self, review: Review, gap: float | None) -> None:
        if gap is not None:
            review.cautions.append(
                "The sign of the coefficients is in doubt: their mirror image −θ fits about as "
                f"well ({-gap:+.1f} in log-likelihood), since the hidden state can turn the sign "
                "of the gain. The intervals leave that out. Use longer or further records, or "
                "take the sign from what you know."
            )

    def _listed(self, terms: Index) -> str:
        return some_of([self.names[j] for j in terms]) or "the intercept"
