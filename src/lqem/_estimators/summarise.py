"""What the summaries say."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from lqem._core.arrays import Array, Index
from lqem._core.parts import Sum
from lqem._core.text import some_of
from lqem._inference.summary import CAVEAT, Summary, digits_for, term_table

_LIKELY = 0.25
_FEWEST_SHOWN, _MOST_SHOWN = 10, 30


@dataclass(frozen=True)
class Remarks:
    """What a summary needs to know of a fit beyond its public attributes."""

    n_rows: int
    hidden: str
    intercept_error: float | None
    """None for a response that has no intercept."""
    doubts: list[str]
    had_offset: bool = False
    rivals: str | None = None
    """Why the support is in doubt, if it is."""
    spare_rows: Sequence[float] | None = None
    """If the noise is learned: all rows, and those that the terms leave over."""
    scales: Array | None = None
    """The size of each column, by which effects are compared."""


def summarise(fitted: Any, names: Sequence[str], remarks: Remarks) -> Summary:
    support = np.flatnonzero(fitted.support_).tolist()
    rule = "as given" if fitted.path_ is None else f"chosen by {fitted.path_.criterion!r}"
    ending = "converged" if fitted.converged_ else "NOT converged"
    facts = [
        *_model_facts(fitted, remarks),
        ("Prior", f"{brief(fitted.prior_)} at strength {fitted.strength_:.4g}, {rule}"),
        ("Terms", f"{len(support)} of {fitted.coef_.size}, from {remarks.n_rows} rows"),
        ("Log-likelihood", f"{fitted.log_likelihood_:.2f}"),
        ("Fit", f"{ending} after {fitted.n_iter_} iteration{'s' * (fitted.n_iter_ != 1)}"),
    ]
    terms = [(names[j], fitted.coef_[j], fitted.stderr_[j]) for j in support]
    if fitted.fit_intercept and remarks.intercept_error is not None:
        terms.insert(0, ("(intercept)", fitted.intercept_, remarks.intercept_error))
    notes = [f"Warning: {doubt}" for doubt in remarks.doubts]
    if np.isinf(fitted.stderr_).any():
        notes.append("Terms that the data alone do not determine have no intervals.")
    if remarks.rivals:
        notes.append(
            f"{remarks.rivals} BayesianRegressor averages over the choices, gives each term a "
            "probability, and is likely to predict better."
        )
    return Summary(facts, term_table(terms, remarks.spare_rows), [*notes, CAVEAT])


def summarise_average(fitted: Any, names: Sequence[str], remarks: Remarks) -> Summary:
    shown, bounds, p = worth_a_look(fitted), fitted.interval(), fitted.coef_.size
    ending = "converged" if fitted.converged_ else "NOT converged"
    facts = [
        *_model_facts(fitted, remarks),
        ("Terms", f"about {fitted.inclusion_.sum():.1f} of {p}, from {remarks.n_rows} rows"),
        ("Fit", f"{ending} after {fitted.n_iter_} sweeps of each chain"),
    ]

    def row(name: str, chance: str, mean: Any, error: float, ends: Any) -> list[str]:
        digits = digits_for(mean, error)
        interval = f"{ends[0]:.{digits}g} to {ends[1]:.{digits}g}"
        return [name, chance, f"{mean:.{digits}g}", f"{error:.3g}", interval]

    table = [["term", "probability", "mean", "std. dev.", "95% interval"]]
    if fitted.fit_intercept and remarks.intercept_error is not None:
        shifts = np.sort(fitted._draws.shifts.real) + 1j * np.sort(fitted._draws.shifts.imag)
        ends = shifts[[len(shifts) // 40, -1 - len(shifts) // 40]]
        ends = fitted.intercept_ + (ends if np.iscomplexobj(fitted.coef_) else ends.real)
        table.append(row("(intercept)", "", fitted.intercept_, remarks.intercept_error, ends))
    table += [
        row(names[j], f"{fitted.inclusion_[j]:.2f}", fitted.coef_[j], fitted.stderr_[j], bounds[j])
        for j in shown
    ]
    notes = [f"Warning: {doubt}" for doubt in remarks.doubts]
    notes += [
        f"At least one of these near-duplicates matters: {some_of([names[j] for j in each])}."
        for each in fitted.sets_
    ]
    rest = f" The other {p - shown.size} are smaller or less sure." * (shown.size < p)
    notes.append(
        f"Terms are in order of the size of their effect on y.{rest} The probability is that of an "
        "effect of the term's own. Where many terms matter a little, all share a background "
        "effect instead, so a term can be unlikely to stand out and still have an interval that "
        "leaves out zero."
    )
    return Summary(facts, table, notes)


def summarise_both(sparse: Any, average: Any, r2: float | None) -> Summary:
    """One support, and then what the average over supports adds to that."""
    names, remarks = sparse._term_names(sparse.coef_.size), sparse._remarks
    first = summarise(sparse, names, replace(remarks, rivals=None))
    doubts = [doubt for doubt in average._remarks.doubts if doubt not in remarks.doubts]
    second = summarise_average(average, names, replace(average._remarks, doubts=doubts))
    facts = [("Average", "over all choices of terms; it gives the predictions"), *second.facts[2:]]
    facts += [] if r2 is None else [("R²", f"{r2:.3f}, on held-out rows")]
    doubt = [f"{remarks.rivals} So go by the average below."] if remarks.rivals else []
    sequel = Summary(facts, second.table, second.notes)
    return Summary(first.facts, first.table, [*first.notes, *doubt], sequel)


def worth_a_look(fitted: Any) -> Index:
    """The terms of an average to show, by the size of their effect: all, if they are few."""
    bounds, p = fitted.interval(), fitted.coef_.size
    clear = (bounds.real.prod(axis=1) > 0) | (bounds.imag.prod(axis=1) > 0)
    worth = (
        clear
        | (fitted.inclusion_ > _LIKELY)
        | np.isin(np.arange(p), [j for s in fitted.sets_ for j in s])
    )
    order = np.argsort(-np.abs(fitted.coef_) * fitted._draws.scales, kind="stable")
    worth = worth[order] | (np.arange(p) < _FEWEST_SHOWN)
    return order[worth & (fitted._draws.scales[order] > 0)][: max(_MOST_SHOWN, clear.sum())]


def _model_facts(fitted: Any, remarks: Remarks) -> list[tuple[str, str]]:
    model = brief(fitted.model_) + ", with an offset" * remarks.had_offset
    return [("Model", model), ("Hidden", remarks.hidden)]


def brief(value: Any) -> str:
    """A model, a prior or one of their arguments, short enough for a line."""
    if isinstance(value, Sum):
        return " + ".join(map(brief, value.parts))
    if isinstance(value, BaseEstimator):
        given = [
            (k, v)
            for k, v in value.get_params(deep=False).items()
            if v is not None and v is not False
        ]
        return f"{type(value).__name__}({', '.join(f'{k}={brief(v)}' for k, v in given)})"
    if callable(value):
        return getattr(value, "__name__", "function")
    if isinstance(value, str | bool):
        return repr(str(value) if isinstance(value, str) else value)
    if np.ndim(value) == 0:
        return f"{value:.5g}" if isinstance(value, int | float | np.number) else repr(value)
    return (
        f"[{', '.join(map(brief, np.ravel(value)))}]"
        if np.size(value) < 8
        else f"<{np.size(value)} values>"
    )
