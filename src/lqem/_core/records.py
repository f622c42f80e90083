"""The results that users see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lqem._core.arrays import Array, Mask


@dataclass(frozen=True)
class Hidden:
    """The posterior `mean` and `sd` of what the data hid, and a `name` for it.

    If they hid several things, the rest are in `others`, and `hidden[name]` finds any of them.
    """

    name: str
    mean: Array
    sd: Array
    others: Sequence["Hidden"] = ()
    bounds: Array | None = None
    """The lower ones and the upper ones, where values are known to lie within bounds."""

    def __getitem__(self, name: str) -> "Hidden":
        records = {record.name: record for record in (self, *self.others)}
        if name not in records:
            raise KeyError(f"{name!r} was not hidden. These were: {', '.join(map(repr, records))}.")
        return records[name]

    def before(self, other: "Hidden | None") -> "Hidden":
        """This record, with `other` and its own others as the rest."""
        rest = () if other is None else (replace(other, others=()), *other.others)
        return replace(self, others=rest)


@dataclass(frozen=True)
class Residuals:
    """For a plot: `values` against `fitted`, and which of them were `drawn` within bounds."""

    fitted: Array
    values: Array
    drawn: Mask
    fitted_name: str


@dataclass(frozen=True)
class Draws:
    """From a posterior: `coefs` is (draws, p)."""

    coefs: Array
    shifts: Array
    """Of the intercept, from its mean."""
    noises: Array
    """The noise variance, over its mean."""
    scales: Array
    """The size of each column, by which effects are compared."""


@dataclass(frozen=True)
class History:
    """The last run of the solver: `coef` is (n_iter + 1, p), and row 0 is the start."""

    coef: Array
    objective: Array


@dataclass(frozen=True)
class Path:
    """The fits among which the strength was chosen, strongest penalty first.

    `coefs` is (n_strengths, p). `scores` are values of `criterion`, and lower is better.
    """

    strengths: Array
    coefs: Array
    scores: Array
    criterion: str


@dataclass(frozen=True)
class LqPath:
    """Least-squares fits along falling `alphas`: `coefs` is (n_alphas, p)."""

    alphas: Array
    coefs: Array
