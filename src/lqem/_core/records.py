"""The results that users see."""

from dataclasses import dataclass

from lqem._core.arrays import Array


@dataclass(frozen=True)
class Hidden:
    """The posterior `mean` and `sd` of what the data hid, and a `name` for it."""

    name: str
    mean: Array
    sd: Array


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
