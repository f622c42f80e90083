"""A model's parts, put together: bound to data, told what a fit learned, and asked to predict."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from lqem._core.arrays import Array, Index, abs2, even_shares
from lqem._core.data import Accepts, Data, Labels
from lqem._core.likelihood import Likelihood, Point
from lqem._core.parts import Model
from lqem._core.records import Draws, Hidden
from lqem._hidden.base import Signal
from lqem._hidden.random_intercept import RandomIntercept
from lqem._hidden.stand_ins import StandInLikelihood
from lqem._models import roles
from lqem._responses.base import Seeing
from lqem._responses.continuous import Recording
from lqem._responses.gaussian import Gaussian

_FEW_DRAWS, _MOST_CELLS = 200, 2e7


@dataclass(frozen=True)
class NewRows:
    """Validated rows to predict, and the fit to predict them with."""

    X: Any
    coef: Array
    level: Any
    """The intercept, plus any offset."""
    lengths: Index
    groups: Labels | None
    draws: Draws | None = None
    """From the posterior around that fit, if it has one."""


class Assembly:
    def __init__(self, model: Model) -> None:
        # The order of a sum must not matter, so its parts are put in one of their own.
        self.parts = sorted(model._summands(), key=_rank)
        roles.check_sum(self.parts)
        self.name = " + ".join(type(part).__name__ for part in model._summands())
        self.accepts = Accepts.together([part._accepts for part in self.parts])
        self._grouping = roles.of_kind(self.parts, RandomIntercept)

    @cached_property
    def seeing(self) -> Seeing:
        return roles.seeing_of(self.parts)

    @property
    def is_least_squares(self) -> bool:
        """Whether nothing is hidden, and y is exact with normal noise of one variance."""
        return all(
            type(part) is Gaussian and part.noise_cov is None and np.ndim(part.noise_var) == 0
            for part in self.parts
        )

    def bind(self, data: Data) -> Likelihood:
        """Check the parameters against `data`, and return its likelihood."""
        hiding = roles.hiding_of(self.parts)
        if not data.evaluating:
            data = replace(data, fit_intercept=self.seeing._fits_intercept(data.fit_intercept))
        response = self.seeing._response(data)
        if data.original:
            return StandInLikelihood(data, response, self.bind(data.original.excerpt))
        for part in self._grouping:
            response = part._wrap(data, response)
        return hiding._likelihood(data, response)

    def keep(
        self, likelihood: Likelihood, point: Point, data: Data, hidden: Hidden | None
    ) -> complex | None:
        """Set what was learned on the parts that it belongs to. Returns the intercept, if any."""
        values = likelihood.learned(point)
        for recording in roles.of_kind(self.parts, Recording):
            values |= recording._seen(data)
        if self._grouping and hidden is not None:
            values |= {"effects_": hidden["group"].mean, "effects_sd_": hidden["group"].sd}
        for name, value in values.items():
            owners = [part for part in self.parts if name in vars(part) or name in part._learns]
            for part in owners if name.endswith("_") else owners[:1]:
                setattr(part, name, value)
        if not self.seeing._shows_intercept:
            return None
        return point.intercept - likelihood.centre @ point.coef

    def with_bounds(self, hidden: Hidden | None, data: Data) -> Hidden | None:
        if hidden is None:
            return None
        known = (part._bounds_of(hidden.name, data) for part in self.parts)
        bounds = next((each for each in known if each is not None), None)
        others = [self.with_bounds(other, data) or other for other in hidden.others]
        return replace(hidden, bounds=bounds, others=tuple(others))

    def describe(self, data: Data) -> str:
        return "; ".join(filter(None, (part._describe(data) for part in self.parts))) or "nothing"

    def predict(self, rows: NewRows, observed: bool) -> Array:
        """The mean of y: as it would be `observed`, or before it is recorded."""
        if self.seeing._is_linear(observed):
            return self.expect(lambda predictor, _: predictor, rows, observed, linear=True)
        return self.expect(partial(self.seeing._mean, observed=observed), rows, observed)

    def expect(
        self,
        function: Callable[[Array, Any], Array],
        rows: NewRows,
        observed: bool,
        linear: bool = False,
    ) -> Array:
        """The mean over all that is hidden of a `function` of a normal predictor's two moments."""
        signal, level, variance = self._law(rows, observed)
        if rows.draws is not None and not linear:
            doubt = abs2(_shifts(signal, rows, rows.draws, _FEW_DRAWS)).mean(axis=1)
            variance = variance + doubt
        if linear or signal.draws is None:
            return function(signal.mean + level, variance)
        draws = (share * function(draw + level, variance) for share, draw in signal.draws())
        return np.asarray(sum(draws))

    def simulate(self, rows: NewRows) -> Array:
        """Draws of each row's y before it is recorded, of shape (n, draws), from a fixed seed."""
        assert rows.draws is not None
        signal, level, variance = self._law(rows, observed=False)
        count = int(np.clip(_MOST_CELLS / signal.mean.size, _FEW_DRAWS, len(rows.draws.coefs)))
        predictors, rng = _shifts(signal, rows, rows.draws, count), np.random.default_rng(0)
        count, sd = predictors.shape[1], np.reshape(np.sqrt(variance), (-1, 1))
        predictors = predictors + np.reshape(level, (-1, 1)) + sd * ndtri(even_shares(rng, count))
        if signal.draws is None:
            predictors = predictors + signal.mean[:, None]
        else:
            shares, reached = even_shares(rng, count), 0.0
            for share, draw in signal.draws():
                predictors[:, (reached <= shares) & (shares < reached + share)] += draw[:, None]
                reached += share
        noises = rows.draws.noises[_some(rows.draws, count)]
        return self.seeing._simulate(predictors, noises, rng)

    def _law(self, rows: NewRows, observed: bool) -> tuple[Signal, Any, Any]:
        """The signal; the mean of the rest of the linear predictor; and any normal variance."""
        signal = roles.hiding_of(self.parts)._signal(rows.X, rows.coef, rows.lengths, observed)
        level, variance = rows.level, signal.variance
        for part in self._grouping:
            offset, doubt = part._offsets(rows.groups)
            level, variance = level + offset, variance + doubt
        return signal, level, variance


def _some(draws: Draws, count: int) -> Index:
    return np.linspace(0, len(draws.coefs) - 1, min(count, len(draws.coefs))).astype(np.intp)


def _shifts(signal: Signal, rows: NewRows, draws: Draws, count: int) -> Array:
    """How far each row's linear predictor is from its mean, in so many draws."""
    some = _some(draws, count)
    return signal.means((draws.coefs[some] - rows.coef).T) + draws.shifts[some]


def _rank(part: Model) -> tuple[bool, str]:
    return not isinstance(part, roles.RESPONSES), type(part).__name__
