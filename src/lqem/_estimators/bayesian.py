"""`BayesianRegressor`: the average over all supports, for any model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from lqem._averaging.averaging import Average, Averager
from lqem._averaging.sets import credible_sets
from lqem._core import checks
from lqem._core.arrays import Array, Mask, abs2
from lqem._core.data import Labels
from lqem._core.frames import as_labels
from lqem._core.likelihood import as_bad_input
from lqem._core.parts import Model
from lqem._core.records import Draws
from lqem._core.threads import threads_for
from lqem._estimators.base import Bound
from lqem._estimators.by_name import in_column_order
from lqem._estimators.fitting import Fit, Fitter
from lqem._estimators.outputs import (
    for_each_output,
    gather,
    joint_names,
    one_after_another,
    shared_prior,
    side_by_side,
    split_average,
    split_fit,
)
from lqem._estimators.predicting import PredictsMeans
from lqem._estimators.progress import progress_bar
from lqem._estimators.regressor import SparseRegressor
from lqem._estimators.summarise import summarise_average
from lqem._inference.review import Review, Reviewer
from lqem._inference.summary import Summary
from lqem._models.assembly import NewRows
from lqem._models.outputs import Outputs
from lqem._priors.lq import Lq


class BayesianRegressor(PredictsMeans):
    """Regression that averages over which terms matter, when the data hide something.

    Each coefficient is a small background effect, plus, for some, an effect of its own. How large
    both are, and how many terms have the second, is learned. So the fit is a best subset where
    the truth is sparse and a ridge where it is dense, with nothing to tune.

    Parameters
    ----------
    model : default Gaussian()
        How y is seen and what is hidden: one part, or a sum of them.
    column_groups : labels of shape (p,), or a dict by column name, optional
        Terms with the same label are in or out together.
    keep : names or places of columns, or a mask, optional
        Terms that are always in, and are not shrunk.
    fit_intercept : bool
    n_jobs : int, optional
        Threads for the chains and for large E-steps; by default one for each core. The result does
        not depend on it.
    random_state : int, optional
        Seeds the chains. None is a fixed seed.
    verbose : bool
        Whether the progress bar shows at once, and not only after some seconds.

    Attributes
    ----------
    coef_, intercept_, stderr_ : posterior means, and the standard deviations of `coef_`.
    inclusion_ : the probability that a term has an effect of its own, beyond the background.
    sets_ : lists of the places of near-duplicate columns, of which at least one matters.
    model_ : a copy with the learned values filled in.
    hidden_ : posterior `.mean` and `.sd` of what was hidden, at the mean coefficients; or None.
    converged_, n_iter_ : whether the chains agreed, and the sweeps that each made.
    """

    _by_column = {"column_groups": np.nan}  # noqa: RUF012

    def __init__(
        self,
        model: Model | None = None,
        *,
        column_groups: Any = None,
        keep: Any = None,
        fit_intercept: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self.model = model
        self.column_groups = column_groups
        self.keep = keep
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        lengths: Any = None,
        groups: Any = None,
        offset: Any = None,
    ) -> Self:
        """Fit the model. The arguments are those of `SparseRegressor.fit`."""
        outputs = self._bind(X, y, sample_weight, lengths, groups, offset, holds_law=True)
        first, *others = outputs.values()
        labels = in_column_order("column_groups", self.column_groups, first.terms, np.nan)
        if labels is not None:
            as_labels(labels, "column_groups", len(first.names), "column")
        prior = Lq(weights=1.0 * ~self._kept(first.names, first.terms), groups=labels)
        bar = progress_bar("Averaging", "sweeps", bool(self.verbose))
        with as_bad_input(), threads_for(first.data.X.shape, self.n_jobs), bar as advance:
            if others:
                self._fit_together(outputs, prior, advance)
                return self
            # The best single support starts the chains, and is checked as any fit is.
            pilot = Fitter(SparseRegressor(), first.likelihood, first.names).fit(
                prior, "auto", None, list
            )
            average = self._averager(pilot, first, advance).average(pilot.run.state)
            review = self._keep(average, pilot, first)
        review.warn(stacklevel=3)
        return self

    def predict(
        self,
        X: Any,
        return_std: bool = False,
        lengths: Any = None,
        groups: Any = None,
        offset: Any = None,
    ) -> Any:
        """The mean of y before any clipping or quantising; for yes or no, the chance of yes.

        With `return_std`, also the standard deviation of that y in a new row, noise included.
        """
        mean = self._mean(X, lengths, groups, offset, observed=False)
        if not checks.flag("return_std", return_std):
            return mean
        return mean, self._simulate(X, lengths, groups, offset).std(axis=-1)

    def predict_interval(
        self,
        X: Any,
        level: float = 0.95,
        lengths: Any = None,
        groups: Any = None,
        offset: Any = None,
    ) -> Array:
        """Bounds of shape (n, 2) that hold a new row's y, before any clipping or quantising.

        They allow for the noise, for what is hidden, and for the doubt about every term.
        """
        return _central(self._simulate(X, lengths, groups, offset), level)

    @for_each_output(np.array)
    def interval(self, level: float = 0.95) -> Array:
        """Bounds of shape (p, 2) for the coefficients, with the doubt about the support included.

        For complex data they bound the real and the imaginary part apart.
        """
        check_is_fitted(self, "coef_")
        return _central(self._draws.coefs.T, level)

    @for_each_output(one_after_another)
    def summary(self) -> Summary:
        """The terms that are worth a look, largest first, with probabilities and intervals."""
        check_is_fitted(self, "coef_")
        return summarise_average(self, self._term_names(self.coef_.size), self._remarks)

    def _kept(self, names: list[str], terms: Any) -> Mask:
        keep = () if self.keep is None else self.keep
        if isinstance(keep, Mapping) or getattr(keep, "dtype", None) == np.dtype(bool):
            keep = in_column_order("keep", keep, terms, False)
        keep = [keep] if isinstance(keep, str | Integral) else list(keep)
        if len(keep) == len(names) and all(isinstance(each, bool | np.bool_) for each in keep):
            return np.array(keep, dtype=bool)
        kept = np.zeros(len(names), dtype=bool)
        for term in keep:
            is_place = isinstance(term, Integral) and not isinstance(term, bool)
            if not (int(term) in range(len(names)) if is_place else term in names):
                raise ValueError(
                    f"keep holds {term!r}, which is neither the name nor the place of one of the "
                    f"{len(names)} columns."
                )
            place = int(term) if is_place else names.index(term)
            if kept[place]:
                raise ValueError(f"keep holds {term!r} twice. A mask must be of True and False.")
            kept[place] = True
        return kept

    def _rows(self, X: Any, lengths: Any, groups: Labels | None, offset: Any) -> NewRows:
        return replace(super()._rows(X, lengths, groups, offset), draws=self._draws)

    @for_each_output(side_by_side)
    def _simulate(self, X: Any, lengths: Any, groups: Any, offset: Any) -> Array:
        assembly, rows = self._new_rows(X, lengths, groups, offset, observed=False)
        with as_bad_input():
            return assembly.simulate(rows)

    def _averager(self, pilot: Fit, bound: Bound, advance: Callable[[int], None]) -> Averager:
        return Averager(pilot.problem, np.random.default_rng(bound.data.seed), advance)

    def _fit_together(
        self, outputs: dict[str, Bound], prior: Lq, advance: Callable[[int], None]
    ) -> None:
        bound = list(outputs.values())
        joint = Outputs([each.likelihood for each in bound])
        fitter = Fitter(SparseRegressor(), joint, joint_names(bound[0].names, list(outputs), joint))
        pilot = fitter.fit(shared_prior(prior, joint), "auto", None, list)
        fitted = pilot.problem.likelihood
        assert isinstance(fitted, Outputs)
        problem = replace(pilot.problem, likelihood=fitted.in_units_of_noise(pilot.run.point))
        averager = self._averager(replace(pilot, problem=problem), bound[0], advance)
        average, pilots = averager.average(pilot.run.state), split_fit(pilot, prior, True)
        own = zip(split_average(average, pilot, pilots), pilots, bound, strict=True)
        reviews = [each.estimator._keep(part, start, each) for part, start, each in own]
        gather(self, {name: each.estimator for name, each in outputs.items()}, reviews)

    def _keep(
        self, average: Average, pilot: Fit, bound: Bound, review: Review | None = None
    ) -> Review:
        """`review` is that of the `pilot`, if it has been made."""
        likelihood = pilot.problem.likelihood
        review = (
            review
            or Reviewer(
                pilot.problem, pilot.run, bound.names, True, bound.in_time, pilot.left_out
            ).review()
        )
        point = average.state.point
        shifts = (
            average.intercepts - point.intercept - (average.coefs - point.coef) @ likelihood.centre
        )
        review = replace(
            review,
            intercept_error=float(np.sqrt(abs2(shifts).mean())),
            failures=[*review.failures, *filter(None, [average.failure])],
        )
        self._keep_state(average.state, likelihood, bound, review)
        self._draws = Draws(average.coefs, shifts, average.noises, likelihood.column_scale)
        self.stderr_ = np.sqrt(abs2(average.coefs - point.coef).mean(axis=0))
        self.inclusion_, self.n_iter_ = average.inclusion, average.sweeps
        self.sets_ = credible_sets(likelihood, average.inclusion, average.inside)
        return review


def _central(draws: Array, level: Any) -> Array:
    """The central interval of each row of `draws`."""
    tail = (1 - checks.number("level", level, 0, 1)) / 2
    if np.iscomplexobj(draws):
        return _central(draws.real, level) + 1j * _central(draws.imag, level)
    return np.quantile(draws, [tail, 1 - tail], axis=-1, method="inverted_cdf").transpose(
        *range(1, draws.ndim), 0
    )
