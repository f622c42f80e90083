"""A y with several columns: one choice of terms for all, and a fitted estimator for each.

The estimator that the user holds keeps those in `outputs_`, and stacks their results.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from sklearn.base import clone

from lqem._core.arrays import Array, abs2
from lqem._core.frames import as_array, as_labels, column_labels
from lqem._core.penalty import Prior
from lqem._em.loop import Run
from lqem._estimators.fitting import Fit
from lqem._estimators.problems import make_problem
from lqem._inference.review import Review
from lqem._inference.summary import Summary
from lqem._models.outputs import Outputs
from lqem._priors.lq import Lq

if TYPE_CHECKING:  # its kernels are slow to load
    from lqem._averaging.averaging import Average

Method = TypeVar("Method", bound=Callable[..., Any])

_SHARED_NOISE = 0.3
_STACKED = ("coef_", "intercept_", "stderr_", "support_", "inclusion_")
_LISTED = ("model_", "hidden_", "sets_")
_SHARED = ("n_features_in_", "feature_names_in_", "n_iter_", "strength_", "prior_", "_remarks")


def columns_of(y: Any) -> dict[str, Any] | None:
    """Each output by its name; None if y is not a table of several."""
    y = y if hasattr(y, "shape") else np.asarray(y)
    shape = y.shape
    if len(shape) != 2 or shape[1] < 2:
        return None
    names = column_labels(y) or []
    names = (
        list(map(str, names)) if len(set(names)) == shape[1] else [f"y{j}" for j in range(shape[1])]
    )
    table = y.iloc if hasattr(y, "iloc") else as_array(y, "y") if hasattr(y, "columns") else y
    return {name: table[:, j] for j, name in enumerate(names)}


def warn_of_bounds(columns: Sequence[Array]) -> None:
    if len(columns) != 2 or np.iscomplexobj(columns[0]) or len(columns[0]) < 10:
        return
    widths = (columns[1] - columns[0]).round(9)
    if widths.min() >= 0 and np.unique(widths).size <= 0.7 * widths.size:
        warnings.warn(
            "y has two columns, which are fitted as two outputs. If each row is a pair of bounds, "
            "use the model Interval().",
            stacklevel=4,
        )


def shared_prior(prior: Prior, joint: Outputs) -> Lq:
    """Each term forms a group over the outputs, and the intercepts are free."""
    if not isinstance(prior, Lq):
        raise TypeError(f"Several outputs share their terms only under Lq, got {prior!r}.")
    first, m = joint.outputs[0], len(joint.outputs)
    p, extra = first.n_features, int(first.fit_intercept)
    for each in prior._candidates()[:1]:
        make_problem(first, each, standardize=False)  # for its checks of the settings
    labels = np.arange(p)
    if prior.groups is not None:
        given = as_labels(prior.groups, "Lq groups", p, "column").codes
        labels = np.where(given < 0, labels, p + given)
    weights = np.broadcast_to(np.asarray(1.0 if prior.weights is None else prior.weights, float), p)
    if prior.positive and extra:
        raise ValueError("With several outputs, positive=True needs fit_intercept=False.")
    weights, labels = (np.tile(np.pad(each, (0, extra)), m) for each in (weights, labels))
    return clone(prior).set_params(weights=weights, groups=labels)


def joint_names(names: Sequence[str], outputs: Sequence[str], joint: Outputs) -> list[str]:
    terms = [*names, *["(intercept)"] * joint.outputs[0].fit_intercept]
    return [f"{term} for {output}" for output in outputs for term in terms]


def split_fit(fit: Fit, prior: Prior, standardize: bool) -> list[Fit]:
    """The joint `fit`, as each output sees it."""
    joint = fit.problem.likelihood
    assert isinstance(joint, Outputs)
    prior = clone(prior).set_params(q=getattr(fit.prior, "q", None))
    fits = []
    for j, point in enumerate(joint.split(fit.run.point)):
        problem = make_problem(joint.outputs[j], prior, standardize).at(
            fit.problem.penalty.strength
        )
        state = replace(problem.evaluate(point), objective=fit.run.state.objective)
        coefs = list(joint.split_coef(np.array(fit.run.coefs))[0][:, j])
        path = fit.path and replace(fit.path, coefs=joint.split_coef(fit.path.coefs)[0][:, j])
        run = Run(state, fit.run.status, coefs, fit.run.objectives)
        fits.append(Fit(prior, problem, run, path, rivals=fit.rivals))
    if fit.path is not None:
        _warn_of_shared_noise([each.run.state.expectation.row_scores() for each in fits])
    return fits


def _warn_of_shared_noise(scores: list[Array]) -> None:
    table, m = np.array(scores), len(scores)
    if table.ndim < 2 or (rows := np.count_nonzero(table.any(axis=0))) < 2:
        return
    table = table / np.linalg.norm(table, axis=1, keepdims=True).clip(1e-300)
    squares = abs2(table.conj() @ table.T)[np.triu_indices(m, 1)]
    # Independent noises give squares of 1 / rows. The evidence for a false term has its variance
    # raised by (m − 1) times their mean.
    excess, chance = squares.mean() - 1 / rows, np.sqrt(2 / squares.size) / rows
    if (m - 1) * excess > _SHARED_NOISE and excess > 10 * chance:
        warnings.warn(
            f"The outputs share noise: their residuals have correlations of about "
            f"{np.sqrt(excess):.2f}. Each output counts as fresh evidence, so false terms get in. "
            "To find the terms, fit y @ W, for a matrix W that whitens the residuals.",
            stacklevel=5,
        )


def split_average(average: "Average", pilot: Fit, pilots: Sequence[Fit]) -> Iterator["Average"]:
    """`pilots` are those of `split_fit`."""
    joint = pilot.problem.likelihood
    assert isinstance(joint, Outputs)
    coefs, intercepts = joint.split_coef(average.coefs)
    inclusion, inside = (joint.split_coef(each)[0] for each in (average.inclusion, average.inside))
    for j, point in enumerate(joint.split(average.state.point)):
        yield replace(
            average,
            state=pilots[j].problem.evaluate(point),
            inclusion=inclusion[j],
            coefs=coefs[:, j],
            intercepts=intercepts[:, j],
            inside=inside[:, j],
        )


def gather(estimator: Any, outputs: dict[str, Any], reviews: Sequence[Review]) -> None:
    """Give `estimator` the results of its fitted `outputs`, and warn of their reviews."""
    fits = list(outputs.values())
    estimator.outputs_, estimator.output_names_ = fits, list(outputs)
    for names, join in ((_STACKED, np.array), (_LISTED, list), (_SHARED, lambda all: all[0])):
        for name in filter(vars(fits[0]).__contains__, names):
            setattr(estimator, name, join([getattr(each, name) for each in fits]))
    estimator.converged_ = all(each.converged_ for each in fits)
    for name, review in zip(outputs, reviews, strict=True):
        failures, cautions = (
            [f"{name}: {x}" for x in said] for said in (review.failures, review.cautions)
        )
        replace(review, failures=failures, cautions=cautions).warn(stacklevel=5)


def for_each_output(
    join: Callable[[list[Any]], Any], takes_y: bool = False
) -> Callable[[Method], Method]:
    """Makes a method of a fit to several outputs `join` the answers of each."""

    def decorate(method: Method) -> Method:
        @wraps(method)
        def ask(self: Any, *arguments: Any, **named: Any) -> Any:
            if "outputs_" not in vars(self):
                return method(self, *arguments, **named)
            if not takes_y:
                return join([method(each, *arguments, **named) for each in self.outputs_])
            X, y, *rest = *arguments, *(named.pop(name) for name in ("X", "y") if name in named)
            columns = list((columns_of(y) or {}).values())
            if len(columns) != len(self.outputs_):
                raise ValueError(f"y must have the {len(self.outputs_)} columns of the fitted one.")
            pairs = zip(self.outputs_, columns, strict=True)
            return join([method(each, X, own, *rest, **named) for each, own in pairs])

        return cast(Method, ask)

    return decorate


def side_by_side(answers: list[Array]) -> Array:
    """With the outputs along the axis after the rows."""
    return np.stack(answers, axis=1)


def one_after_another(summaries: list[Summary]) -> Summary:
    whole = None
    for j, each in reversed(list(enumerate(summaries, 1))):
        facts = [("Output", f"{j} of {len(summaries)}"), *each.facts]
        is_last = whole is None
        notes = [note for note in each.notes if is_last or note not in summaries[-1].notes]
        whole = Summary(facts, each.table, notes, whole)
    assert whole is not None
    return whole
