"""Validated input, and the kinds of it that a model takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lqem._core.arrays import Array, Index


@dataclass(frozen=True)
class Labels:
    """Values of any kind, as their places among the distinct ones."""

    codes: Index
    """−1 where the value is missing."""
    values: Array
    ordered: bool
    """False for text that is only in alphabetical order."""


@dataclass(frozen=True)
class Data:
    """X and y share a dtype, and are never written to."""

    X: Any
    y: Array
    weights: Array
    lengths: Index
    """The number of rows in each independent record."""
    fit_intercept: bool
    seed: int = 0
    evaluating: bool = False
    """True if a fitted model is only to be scored, so that nothing need be estimable."""
    groups: Labels | None = None
    classes: Labels | None = None
    """What y stands for, if the model takes labels. y then holds their codes."""
    offset: Array | float = 0.0
    """Added to the linear predictor."""
    ordered: bool = False
    """True if the rows are samples in time."""
    holds_law: bool = False
    """True if a law of the columns must stay put while θ or the rows change, as for folds."""
    original: "Original | None" = None
    """If these few rows only stand in for many more, whose mean and covariance they share."""

    @property
    def n_rows(self) -> int:
        """Of any weight."""
        return self.original.n_rows if self.original else int(np.count_nonzero(self.weights))


@dataclass(frozen=True)
class Original:
    """A table that stays on a cluster."""

    n_rows: int
    excerpt: Data
    """A stretch of its rows, for the checks of a fit."""


@dataclass(frozen=True)
class Accepts:
    """The kinds of input that a model takes beyond finite, real, dense arrays."""

    complex: bool = False
    sparse: bool = False
    """X may be sparse, an operator or a Dask array."""
    chunks: bool = False
    """X may be a Dask array, though not sparse."""
    no_columns: bool = True
    """X may have no column, for a fit of the intercept alone."""
    missing_x: bool = False
    missing_y: bool = False
    bounds: bool = False
    """y is (n, 2), and may be infinite."""
    labels: bool = False
    """y holds classes."""
    ordered: bool = False
    """Rows are samples in time, so resamples must be blocks."""

    @classmethod
    def together(cls, parts: Sequence[Self]) -> Self:
        """A way of storing data must suit every part; for anything else, one will do."""
        found = {
            name: (all if name in ("complex", "sparse", "no_columns") else any)(
                getattr(part, name) for part in parts
            )
            for name in vars(cls())
        }
        return cls(**found | {"chunks": all(part.sparse or part.chunks for part in parts)})


def sample_numbers(lengths: Index) -> Index:
    """k for each row: its place within its record, from 0."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
