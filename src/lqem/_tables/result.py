"""A fit that knows its table."""

import os
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lqem._core.arrays import Array, Mask
from lqem._estimators.regressor import SparseRegressor
from lqem._estimators.summarise import brief, summarise_both
from lqem._files.read import Reading
from lqem._files.table import Table, listing
from lqem._inference.summary import Summary
from lqem._tables.notes import Notes, for_python
from lqem._tables.recipe import Column, Recipe
from lqem._tables.source import in_python, open_table

_OWN = ("average_", "held_out_r2_", "notes_", "_recipe")


@dataclass(frozen=True)
class NewTable:
    """The terms of the rows of a table that can be predicted, and what else they need."""

    X: pd.DataFrame
    by_row: dict[str, Any]
    size: int

    def spread(self, values: Array) -> Array:
        """With NaN in the rows that have no past to lag."""
        whole = np.full((self.size, *values.shape[1:]), np.nan, np.result_type(values, float))
        whole[self.X.index] = values
        return whole


class TableFit(SparseRegressor):
    """The best single support for a table, as a `SparseRegressor`, and the average over supports.

    Predictions come from the average, where there is one. They take a table like the fitted one,
    as a path or a DataFrame, which needs only the columns that matter; or else a matrix of terms.

    Attributes
    ----------
    average_ : a `BayesianRegressor` with the same terms, or None if a strength was given.
    held_out_r2_ : the R² of that average on rows that it had not seen, or None.
    notes_ : what was read and assumed, with all hints and warnings.
    """

    average_: Any = None
    held_out_r2_: float | None = None
    _recipe: Recipe | None = None

    @classmethod
    def _of(
        cls, sparse: Any, recipe: Recipe, average: Any, r2: float | None, notes: list[str]
    ) -> Self:
        fit = cls()
        fit.__dict__.update(
            vars(sparse) | dict(zip(_OWN, (average, r2, notes, recipe), strict=True))
        )
        return fit

    def _sparse(self) -> SparseRegressor:
        sparse = SparseRegressor()
        sparse.__dict__.update({key: value for key, value in vars(self).items() if key not in _OWN})
        return sparse

    def _keep(self, *fit: Any) -> Any:
        """After `fit` on other data, nothing is known of a table."""
        for name in _OWN:
            self.__dict__.pop(name, None)
        return super()._keep(*fit)

    def predict(self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None) -> Array:
        """The mean of the target before any clipping or rounding; for yes or no, its chance."""
        return self._ask("predict", X, {"lengths": lengths, "groups": groups, "offset": offset})

    def predict_observed(
        self, X: Any, lengths: Any = None, groups: Any = None, offset: Any = None
    ) -> Array:
        """The mean of what would be recorded."""
        by_row = {"lengths": lengths, "groups": groups, "offset": offset}
        return self._ask("predict_observed", X, by_row)

    def predict_interval(self, X: Any, level: float = 0.95, **by_row: Any) -> Array:
        """Bounds of shape (n, 2) that hold a new row's target, before any clipping or rounding."""
        return self._ask("predict_interval", X, by_row | {"level": level})

    def score(self, X: Any, y: Any, *more: Any, **by_row: Any) -> float:
        """As for `SparseRegressor`, on a matrix of terms."""
        return float(predictor_of(self, "score").score(X, y, *more, **by_row))

    def summary(self) -> Summary:
        """The chosen terms, and then the average over supports."""
        if self.average_ is None:
            return super().summary()
        return summarise_both(self, self.average_, self.held_out_r2_)

    def to_dict(self) -> dict[str, Any]:
        """What `lqem fit --json` prints."""
        names, average = self._term_names(self.coef_.size), self.average_
        chosen = np.flatnonzero(self.support_)
        facts = {
            "coef": {names[j]: _plain(self.coef_[j]) for j in chosen},
            "stderr": {names[j]: _plain(self.stderr_[j]) for j in chosen},
            "intercept": _plain(self.intercept_),
            "noise_var": _plain(getattr(self.model_, "noise_var", None) or np.nan),
            "log_likelihood": _plain(self.log_likelihood_),
            "strength": self.strength_,
            "converged": self.converged_,
            "n_rows": self._remarks.n_rows,
            "model": brief(self.model_),
        }
        if average is None:
            return facts
        bounds = ([_plain(low), _plain(high)] for low, high in average.interval())
        return facts | {
            "inclusion": dict(zip(names, average.inclusion_.tolist(), strict=True)),
            "mean": dict(zip(names, map(_plain, average.coef_), strict=True)),
            "interval": dict(zip(names, bounds, strict=True)),
            "held_out_r2": self.held_out_r2_,
        }

    def _ask(self, method: str, X: Any, arguments: dict[str, Any]) -> Array:
        ask = getattr(predictor_of(self, method), method)
        given = {name: value for name, value in arguments.items() if value is not None}
        if self._recipe is None or self._are_terms(X, given):
            return ask(X, **given)
        notes = Notes(for_python)
        with in_python(notes):
            table = open_table(X, reading_for(self._recipe, Reading()), notes)
            new = read_new(self, self._recipe, table, notes)
        return new.spread(ask(new.X, **new.by_row | given))

    def _are_terms(self, X: Any, given: dict[str, Any]) -> bool:
        if isinstance(X, str | os.PathLike) or (self._remarks.had_offset and "offset" not in given):
            return False
        if not hasattr(X, "columns"):
            return not isinstance(X, dict)
        is_numbers = all(getattr(kind, "kind", "f") in "biufc" for kind in getattr(X, "dtypes", ()))
        return is_numbers and list(X.columns) == self._term_names(self.coef_.size)


def predictor_of(fitted: Any, method: str) -> Any:
    """The estimator that answers for a fit, which may be any that `load` returns."""
    if isinstance(fitted, TableFit):
        fitted = fitted._sparse() if fitted.average_ is None else fitted.average_
    if method == "predict_interval" and not hasattr(fitted, method):
        raise ValueError(
            "bounds need the average over supports, which this model lacks. Fit it again, with "
            "the default strength."
        )
    return fitted


def reading_for(recipe: Recipe, reading: Reading) -> Reading:
    wanted = recipe.sources[0].name if recipe.sources else None
    return Reading(reading.encoding, reading.decimal, reading.sheet, wanted)


def read_new(fitted: Any, recipe: Recipe, table: Table, notes: Notes) -> NewTable:
    """A column that does not matter may be absent, or have cells that cannot be read."""
    terms, matters = recipe.terms, _matters(fitted)
    needed = {terms[j].column.name for j in np.flatnonzero(matters)}
    blank = [c for c in recipe.sources if c.name not in needed and not _reads(c, table)]
    X = recipe.build(table, blank)
    if blank and getattr(fitted, "average_", None) is not None:
        notes.say(
            f"{listing([column.name for column in blank])} cannot be read from this table. The "
            "model gives them little weight, so they count as unknown."
        )
    if not fitted.__sklearn_tags__().input_tags.allow_nan:
        spare = np.array([term.column.name not in needed for term in terms], bool)
        X = X.mask(X.isna() & spare, np.broadcast_to(recipe.means or 0.0, X.shape))
        if X.isna().any(axis=None):
            row, j = np.argwhere(X.isna().to_numpy())[0]
            raise ValueError(
                f"row {table.rows[X.index[row] - terms[j].lag]}, column {terms[j].column.name!r} "
                "is empty, and this model was fitted without gaps. Fill it, or remove the row."
            )
    by_row = {"groups": recipe.groups(table), "offset": recipe.offsets(table)}
    if by_row["offset"] is not None and np.isnan(by_row["offset"]).any():
        raise ValueError(
            f"row {table.rows[int(np.isnan(by_row['offset']).argmax())]} has no offset."
        )
    by_row = {name: values[X.index] for name, values in by_row.items() if values is not None}
    return NewTable(X, by_row, len(table.rows))


def _matters(fitted: Any) -> Mask:
    """The chosen terms, and those that the average finds likely or clearly not zero."""
    average = fitted if hasattr(fitted, "inclusion_") else getattr(fitted, "average_", None)
    if average is None or average is fitted:
        return np.asarray(fitted.coef_ != 0)
    bounds = average.interval()
    return fitted.support_ | (average.inclusion_ > 0.5) | (bounds.real.prod(axis=1) > 0)


def _reads(column: Column, table: Table) -> bool:
    try:
        column.read(table)
    except ValueError:
        return False
    return True


def _plain(value: Any) -> Any:
    if np.iscomplexobj(value):
        return [float(value.real), float(value.imag)]
    return float(value) if np.isfinite(value) else None
