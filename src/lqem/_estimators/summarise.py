"""What `SparseRegressor.summary` says."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from lqem._core.parts import Sum
from lqem._inference.summary import CAVEAT, Summary, term_table


@dataclass(frozen=True)
class Remarks:
    """What a summary needs to know of a fit beyond its public attributes."""

    n_rows: int
    hidden: str
    intercept_error: float | None
    """None for a response that has no intercept."""
    doubts: list[str]
    had_offset: bool = False


def summarise(fitted: Any, names: Sequence[str], remarks: Remarks) -> Summary:
    support = np.flatnonzero(fitted.support_).tolist()
    rule = "as given" if fitted.path_ is None else f"chosen by {fitted.path_.criterion!r}"
    ending = "converged" if fitted.converged_ else "NOT converged"
    facts = [
        ("Model", _brief(fitted.model_) + ", with an offset" * remarks.had_offset),
        ("Hidden", remarks.hidden),
        ("Prior", f"{_brief(fitted.prior_)} at strength {fitted.strength_:.4g}, {rule}"),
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
    return Summary(facts, term_table(terms), [*notes, CAVEAT])


def _brief(value: Any) -> str:
    """A model, a prior or one of their arguments, short enough for a line."""
    if isinstance(value, Sum):
        return " + ".join(map(_brief, value.parts))
    if isinstance(value, BaseEstimator):
        given = [
            (k, v)
            for k, v in value.get_params(deep=False).items()
            if v is not None and v is not False
        ]
        return f"{type(value).__name__}({', '.join(f'{k}={_brief(v)}' for k, v in given)})"
    if callable(value):
        return getattr(value, "__name__", "function")
    if isinstance(value, str | bool):
        return repr(str(value) if isinstance(value, str) else value)
    if np.ndim(value) == 0:
        return f"{value:.5g}" if isinstance(value, int | float | np.number) else repr(value)
    return (
        f"[{', '.join(map(_brief, np.ravel(value)))}]"
        if np.size(value) < 8
        else f"<{np.size(value)} values>"
    )
