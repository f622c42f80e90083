"""A continuous response is three choices: how y is recorded, its noise, and its scale."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri, stdtrit

from lqem._core import checks
from lqem._core.arrays import Array, as_real, even_shares
from lqem._core.data import Data
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._responses.base import Seeing
from lqem._responses.noise import noise_variances
from lqem._responses.normal import Normal
from lqem._responses.student import Student

_SCALES = 100  # normal laws that stand for Student's t in a prediction


@dataclass(frozen=True)
class Forecast:
    """The law of a real y before it is recorded: normal, or if `logarithmic`, log-normal."""

    centre: Array
    spread: Array
    logarithmic: bool

    @property
    def mean(self) -> Array:
        return np.exp(self.centre + self.spread**2 / 2) if self.logarithmic else self.centre

    @property
    def sd(self) -> Array:
        return self.mean * np.sqrt(np.expm1(self.spread**2)) if self.logarithmic else self.spread

    def chance_above(self, limit: Any) -> Array:
        return ndtr(-self._standard(limit))

    def mean_between(self, lower: Array, upper: Array) -> Array:
        """E[y; lower < y < upper]."""
        a, b = self._standard(lower), self._standard(upper)
        if self.logarithmic:
            return self.mean * (ndtr(b - self.spread) - ndtr(a - self.spread))
        densities = (np.exp(-a * a / 2) - np.exp(-b * b / 2)) / np.sqrt(2 * np.pi)
        return self.centre * (ndtr(b) - ndtr(a)) + self.spread * densities

    def _standard(self, limit: Any) -> Array:
        return ((_log(limit) if self.logarithmic else limit) - self.centre) / self.spread


class Recording(Model):
    """A part that says what is recorded of a continuous y."""

    @abstractmethod
    def _bounds(self, data: Data) -> tuple[Array, Array]:
        """Between which each y lies, once the parameters are checked against `data`."""

    def _bounds_of(self, hidden: str, data: Data) -> Array | None:
        return np.real(self._bounds(data)) if hidden == "response" else None

    def _mean_recorded(self, forecast: Forecast) -> Array:
        return forecast.mean

    def _seen(self, data: Data) -> dict[str, Any]:
        """The attributes that a fit takes from y alone."""
        return {}


@dataclass(frozen=True)
class Continuous(Seeing):
    """`df` is infinite for normal noise, and None if it is to be learned."""

    recording: Recording
    noise_var: Any
    df: float | None
    logarithmic: bool

    def _response(self, data: Data) -> Response:
        lower, upper = self.recording._bounds(data)
        if self.logarithmic:
            wrong = (upper <= 0) & (data.weights > 0)
            if wrong.any():
                raise ValueError(
                    f"LogScale needs a positive y, but it is at most {upper[wrong][0]:g} in "
                    f"{checks.where(wrong)}. If such a value stands for a non-detect, add "
                    "Censored(lower=limit) and set it to that limit. For counts use Poisson or "
                    "NegativeBinomial."
                )
            lower, upper = (_log(np.where(upper > 0, bound, 1.0)) for bound in (lower, upper))
        if self.df == np.inf:
            return Normal(data, lower, upper, self.noise_var, self.logarithmic)
        return Student(data, lower, upper, self.noise_var, self.logarithmic, self.df)

    def _is_linear(self, observed: bool) -> bool:
        plain = type(self.recording)._mean_recorded is Recording._mean_recorded
        return not self.logarithmic and (plain or not observed)

    def _mean(self, predictor: Array, variance: Any, observed: bool) -> Array:
        centre = as_real(predictor)
        parts = centre.size // max(predictor.size, 1)
        variance = np.repeat(np.broadcast_to(variance, predictor.shape), parts) / parts
        noise = np.repeat(noise_variances(self.noise_var, predictor.size), parts) / parts
        if self.df == np.inf:
            spreads = [np.sqrt(noise + variance)]
        elif self.logarithmic:  # exp(t) has no mean, so its median must do
            spreads = [np.full(centre.size, 1e-100)]
        else:
            assert self.df is not None
            factors = gammaincinv(self.df / 2, (np.arange(_SCALES) + 0.5) / _SCALES) / (self.df / 2)
            spreads = [np.sqrt(noise / factor + variance) for factor in factors]
        forecasts = (Forecast(centre, spread, self.logarithmic) for spread in spreads)
        means = (self.recording._mean_recorded(f) if observed else f.mean for f in forecasts)
        return np.asarray(sum(means) / len(spreads)).view(predictor.dtype)

    def _simulate(self, predictors: Array, noises: Array, rng: np.random.Generator) -> Array:
        def unit_noise() -> Array:
            shares = even_shares(rng, noises.size)
            return ndtri(shares) if self.df == np.inf else stdtrit(self.df, shares)

        noise = unit_noise()
        if np.iscomplexobj(predictors):
            noise = (noise + 1j * unit_noise()) / np.sqrt(2)
        sd = np.sqrt(np.outer(noise_variances(self.noise_var, len(predictors)), noises))
        y = predictors + sd * noise
        return np.exp(np.minimum(y, 300)) if self.logarithmic else y


def _log(values: Any) -> Array:
    """With −∞ for a bound at or below zero, which holds nothing back."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0))
