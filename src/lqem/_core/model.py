"""What every model is before it sees data: parameters, and a statement of what it accepts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from lqem._core.arrays import Array, Index
from lqem._core.likelihood import Likelihood


@dataclass(frozen=True)
class Data:
    """Validated input. X and y share a dtype, and are never written to."""

    X: Any
    y: Array
    weights: Array
    lengths: Index
    """The number of rows in each independent record."""
    fit_intercept: bool
    seed: int = 0
    evaluating: bool = False
    """True if a fitted model is only to be scored, so that nothing need be estimable."""
    groups: Index | None = None
    """For each row, the number of its group, from 0 and without gaps."""


@dataclass(frozen=True)
class Accepts:
    """The kinds of input that a model takes beyond finite, real, dense arrays."""

    complex: bool = False
    sparse: bool = False
    """X may be sparse or a Dask array."""
    missing_x: bool = False
    missing_y: bool = False
    bounds: bool = False
    """y is (n, 2), and may be infinite."""
    no_columns: bool = True
    """X may have no column, for a fit of the intercept alone."""
    ordered: bool = False
    """Rows are samples in time, so resamples must be blocks."""


class Model(BaseEstimator, ABC):
    """How y arises from X and θ. A parameter that is None is learned."""

    _accepts: ClassVar[Accepts] = Accepts()

    @abstractmethod
    def _bind(self, data: Data) -> Likelihood:
        """Check the parameters against `data`, and return its likelihood."""

    def _predict(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        """The mean of the underlying response, given X alone."""
        return np.asarray(X @ coef) + intercept

    def _predict_observed(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        """The mean of the y that would be recorded."""
        return self._predict(X, coef, intercept, lengths)

    def _describe(self, data: Data) -> str:
        """What these data hide, in a few words."""
        return "nothing"


def sample_numbers(lengths: Index) -> Index:
    """k for each row: its place within its record, from 0."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
