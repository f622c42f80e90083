"""What a model becomes once it has seen the data: an E-step, and where to start it."""

import copy
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.records import Hidden, Residuals
from lqem._core.response import Edges
from lqem._core.surrogate import Surrogate


@dataclass(frozen=True)
class Point:
    """Values of all parameters.

    `psi` holds the model's own, on scales where a unit step is moderate. `psi[0]` is always
    the logarithm of the noise variance, or zero if there is no such noise.
    The intercept belongs to the centred columns.
    """

    coef: Array
    intercept: complex
    psi: Array

    @property
    def noise_var(self) -> float:
        return float(np.exp(self.psi[0]))


@dataclass(frozen=True)
class Expectation:
    """All that one E-step yields. The parts that are seldom needed are functions."""

    log_likelihood: float
    surrogate: Surrogate
    psi_slope: Array
    """The gradient of the log-likelihood in ψ."""
    psi_solve: Callable[[Array], Array]
    """Multiplies by the inverse of the complete-data information of ψ."""
    psi_update: Callable[[Array, complex], Array]
    """The M-step of ψ, given the new coefficients and intercept."""
    hidden: Callable[[], Hidden | None]
    information: Callable[[Index], Array] | None = None
    """The observed information of (θ[cols], intercept, ψ), if it has a closed form."""
    rough_information: Callable[[Index], Array] | None = None
    """Otherwise, perhaps, a positive matrix near it: good for steps, but not for intervals."""
    n_informed: int = sys.maxsize
    """How many entries of ψ that covers, from the first on."""
    law_doubt: Callable[[], Array] | None = None
    """Roughly, the covariance that θ gains when the other entries, a law of X, are not held."""
    common_doubt: Callable[[], float] = lambda: 0.0
    """The relative variance of a factor on all of θ, which the observed information misses."""
    leap: Callable[[], tuple[Point, float] | None] = lambda: None
    """A far point that Newton steps would creep to, with about the log-likelihood that it gains."""
    of_columns: float = 0.0
    """The share of `log_likelihood` that describes X rather than y."""
    row_scores: Callable[[], Array] = lambda: np.empty(0)
    """The slope of the weighted log-likelihood in each row's xᵀθ; empty if there is no such."""


class ImpossiblePoint(FloatingPointError):
    """The E-step cannot be done at this point. A step that leads there is not taken."""


@contextmanager
def as_bad_input() -> Iterator[None]:
    """Where there is no step to take back, the data or the model are at fault."""
    try:
        yield
    except FloatingPointError as error:
        raise ValueError(str(error)) from None


class Likelihood(ABC):
    """log p(y | X, θ, ψ) for one set of data, with rows counted by `weights`."""

    y: Array
    """The response, or where that is not a plain vector, a stand-in for it."""
    weights: Array
    fit_intercept: bool
    dtype: np.dtype[Any]
    centre: Array
    """What was subtracted from each column."""
    column_scale: Array
    """The size of each column; zero for one that can explain nothing."""
    response_scale: float
    n_own: int
    """How many entries of ψ belong to the response."""
    psi_lower: Array
    psi_upper: Array
    """Bounds on ψ, equal where the user gave a value."""

    hides: bool = True
    """False if the surrogate is the likelihood itself, at fixed ψ."""
    overshoots: bool = False
    """True if the surrogate is no bound, so that an M-step must be checked."""
    stochastic: bool = False
    """True if the E-step is a Monte Carlo estimate, so that J cannot be compared finely."""
    multimodal: bool = False
    """True if the likelihood may have several maxima, so that every start is worth a run."""
    skewed: bool = False
    """True if even its exact quadratic can overstate a term's evidence, by up to a half."""
    one_peak: bool = True
    """False if very different θ fit alike once all terms are in, however many rows there are."""
    blind_at_zero: bool = False
    """True if the gradient at θ = 0 may say nothing, so that fits must begin at `starts`."""
    refuses_outputs: str | None = None
    """Why it cannot be fitted together with others, if it cannot."""
    against_correlation: str = "Add past values of both X and y as terms."
    """What a user can do about residuals that are correlated in time."""

    @property
    def n_features(self) -> int:
        return self.centre.size

    @property
    def n_observations(self) -> float:
        return float(self.weights.sum())

    @property
    def n_rows(self) -> int:
        """Of any weight."""
        return int(np.count_nonzero(self.weights))

    @property
    def learns_noise(self) -> bool:
        return bool(self.psi_lower[0] < self.psi_upper[0])

    @property
    def parts(self) -> int:
        """Real numbers in a coefficient, and in an observation."""
        return 2 if self.dtype.kind == "c" else 1

    @abstractmethod
    def e_step(self, point: Point) -> Expectation:
        """The log-likelihood at `point`, and the surrogate that touches it there."""

    @abstractmethod
    def point_at(self, coef: Array) -> Point:
        """`coef`, with first guesses at the intercept and ψ that suit it."""

    @abstractmethod
    def starts(self) -> list[Point]:
        """Rough fits with many non-zero coefficients, the most promising first."""

    @abstractmethod
    def learned(self, point: Point) -> dict[str, Any]:
        """The attributes to set on the fitted copy of the model."""

    @abstractmethod
    def capacity(self) -> float:
        """About how many terms would fit these data exactly."""

    @abstractmethod
    def signal(self, coef: Array) -> Array:
        """Xθ for the centred columns, with a plain guess at whatever is hidden in them."""

    def columns(self, cols: Index) -> Array:
        """Those columns, as an (n, len(cols)) matrix."""
        units = np.arange(self.n_features) == cols[:, None]
        signals = [self.signal(unit.astype(self.dtype)) for unit in units]
        return np.reshape(signals, (cols.size, self.weights.size)).T

    def fingerprints(self, used: Any = True) -> Array:
        """A random mix of the `used` columns, of unit size: equal only where they all are."""
        probe = used * np.random.default_rng(0).standard_normal(self.n_features)
        scales = np.where(self.column_scale > 0, self.column_scale, np.inf)
        return self.signal((probe / scales / np.sqrt(probe.size or 1)).astype(self.dtype)).real

    def patterns(self) -> Index:
        """A number for each row, the same for rows that are equal in X."""
        prints = self.fingerprints()
        order, numbers = prints.argsort(), np.zeros(prints.size, np.intp)
        numbers[order[1:]] = np.cumsum(np.diff(prints[order]) > 1e-11)
        return numbers

    def excerpt(self, point: Point) -> "tuple[Likelihood, Point] | None":
        """If its own rows are stand-ins: the likelihood of some real ones, and `point` in it."""
        return None

    def edges(self) -> Edges | None:
        """How the likelihood of rows can rise without end; None if it cannot."""
        return None

    def column_gram(self, cols: Index) -> Array:
        """A Gram matrix of these columns, singular if they cannot be told apart."""
        return self.e_step(self.null()).surrogate.block(cols)

    def null(self) -> Point:
        return self.point_at(np.zeros(self.n_features, self.dtype))

    def mirrors(self, point: Point) -> list[Point]:
        """Far points that may explain the data as well as `point` does."""
        return []

    @cached_property
    def opening(self) -> Self | None:
        """For E-steps alone: that of the first rows, if they are ample and the rest are many."""
        return None

    def alternatives(self) -> Iterator[Self]:
        """This likelihood under other likely values of what it estimated beforehand, and holds."""
        return iter(())

    def surcharge(self, coef: Array) -> float:
        """What "auto" adds to the score of these terms, for a structure that is less likely."""
        return 0.0

    def is_spike(self, point: Point) -> bool:
        """Whether the likelihood is high only because a handful of rows are fitted exactly."""
        return False

    def failures(self, point: Point) -> list[str]:
        """Reasons why a fit that ended at `point` is no proper minimum, each with its remedy."""
        return []

    def cautions(self, point: Point, stderr: Array) -> list[str]:
        """What is unstable or not identified in a proper minimum at `point`, with remedies."""
        return []

    def revised(self, point: Point) -> "Likelihood | None":
        """This likelihood with another structure, such as an order, if the fit calls for it."""
        return None

    def misfit(self, expectation: Expectation) -> str | None:
        """How y contradicts the response at this fit, with the remedy."""
        return None

    def residuals(self, point: Point) -> Residuals:
        raise NotImplementedError

    def for_run(self, *, burn_in: bool = True) -> Self:
        """The likelihood for one run of EM. A stochastic one averages the E-steps of the run.

        It waits until the iterates have arrived, unless there is no `burn_in`.
        """
        return self

    def roughened(self) -> Self:
        """A cheaper stochastic likelihood, that is still good enough to find the peak."""
        return self

    def averaged(self) -> int:
        """How many E-steps a stochastic run has averaged so far."""
        return 0

    def reweighted(self, weights: Array) -> Self:
        """The same data and scales under other row weights: a fold or a resample."""
        other = copy.copy(self)
        other.weights = weights * (self.weights > 0)
        other._forget()
        return other

    def with_noise_above(self) -> Self:
        """The same likelihood, with a given noise variance taken as a lower bound only."""
        other = copy.copy(self)
        other.psi_upper = np.append(np.inf, self.psi_upper[1:])
        return other

    def _forget(self) -> None:  # noqa: B027
        """Drop whatever was cached under the former weights."""
