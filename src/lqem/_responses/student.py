"""Noise that follows Student's t: each row has a hidden factor on its precision, of gamma law."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betaln, digamma, stdtr, stdtrit, zeta

from lqem._core.answer import Answer
from lqem._core.arrays import Array, Mask, abs2, as_real, weighted_median
from lqem._core.data import Data
from lqem._core.records import Hidden
from lqem._core.response import ALL, Rows, pick
from lqem._responses.bracketed import Bracketed

_DF_RANGE = (1.0, 200.0)  # below 1 the likelihood grows spikes, which let false terms in
_FIRST_DF = 3.0
_MAD_TO_SD = 1.4826
_OPEN = 1e100  # stands for an infinite bound, so that its density times a power of it is zero
_NARROW = 1e-5  # of the noise: a bracket that is taken as its middle, lest differences cancel
_NUDGE = 1e-6  # of log df, whose slope has no closed form under a bracket


class Student(Bracketed):
    """ψ is (log σ², log df)."""

    concave, heavy_tails = False, True

    def __init__(
        self,
        data: Data,
        lower: Array,
        upper: Array,
        noise_var: Any,
        logarithmic: bool,
        df: float | None,
    ) -> None:
        super().__init__(data, lower, upper, noise_var, logarithmic)
        if self.parts == 2 and not self.exact:
            raise ValueError("StudentT takes complex data only if y is exact. Leave out Quantized.")
        self._learns_df = df is None
        least, most = np.log(_DF_RANGE if df is None else (df, df))
        self.psi_lower = np.append(self.psi_lower, least)
        self.psi_upper = np.append(self.psi_upper, most)

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        df, sd = float(np.exp(psi[1])), np.sqrt(np.exp(psi[0]) * pick(self.noise.shape, rows))
        mean = signal + intercept
        if self.parts == 2:
            return _circular(df, sd, self.y[rows] - mean)
        z = (self.y[rows] - mean) / sd
        square = z * z
        spread, stretch = df + square, np.log1p(square / df)
        weight = (df + 1) / spread
        log = _log_peak(df) - np.log(sd) - (df + 1) / 2 * stretch
        slope, curvature = weight * z, weight * (df - square) / spread
        by_noise = (slope * z - 1) / 2
        by_df = df / 2 * (digamma((df + 1) / 2) - digamma(df / 2) + 1 - stretch - weight)

        def psi_curvatures() -> tuple[Array, Array]:
            share, lever = df * weight / spread, df * (1 - square) / spread**2
            trigammas = (zeta(2, df / 2) - zeta(2, (df + 1) / 2)) / 2
            twice, mixed = df / 2 * (df * trigammas - square / spread - lever), lever * square / 2
            by_psi = np.array([[share * square / 2, mixed], [mixed, twice - by_df]])
            return np.array([share, lever]) * (z / sd), by_psi

        if not self.exact:
            a, b, width = self._standard_bounds(mean, sd, rows)
            wide, narrow = b - a >= _NARROW, (width > 0) & (b - a < _NARROW)
            log[narrow] += np.log(width[narrow])
            fields = log, slope, curvature, weight, by_noise, by_df
            for field, values in zip(fields, self._within(df, a[wide], b[wide]), strict=True):
                field[wide] = values
        return Answer(
            log + pick(self.jacobian, rows),
            slope / sd,
            weight / (sd * sd),
            (by_noise, by_df),
            curvature / (sd * sd),
            psi_curvatures if self.exact else None,
            hidden=lambda: Hidden("weight", weight, weight * np.sqrt(2 / (df + 1))),
        )

    def log_at(self, signal: Array, intercept: Any, psi: Array, rows: Rows) -> Array:
        df, sd = float(np.exp(psi[1])), np.sqrt(np.exp(psi[0]) * pick(self.noise.shape, rows))
        if self.parts == 2:
            return _circular_log(df, sd, 2 * abs2(self.y[rows] - signal - intercept) / sd**2)
        log = _log_density(df, (self.y[rows] - signal - intercept) / sd) - np.log(sd)
        if not self.exact:
            a, b, width = self._standard_bounds(signal + intercept, sd, rows)
            log[width > 0] = _log_mass(df, a[width > 0], b[width > 0])
        return log + pick(self.jacobian, rows)

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        intercept, scale = self._robust_spread(self.y - rest, fit_intercept)
        log_df = np.clip(np.log(_FIRST_DF), self.psi_lower[1], self.psi_upper[1])
        return intercept, np.array([self.noise.guess(scale**2), log_df])

    def capacity(self, distinct: Callable[[Mask], int]) -> float:
        return super().capacity(distinct) / 2  # an exact fit of a share of the rows is a spike

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        df = {"df": float(np.exp(psi[1]))} if self._learns_df else {}
        return super().learned(psi, intercept) | df

    def failures(self, predictor: Array, psi: Array) -> list[str]:
        used, collapsed = self.weights > 0, np.exp(psi[0]) < 1e-12 * self.scale**2
        lower, upper = self._real_bounds
        miss = np.maximum(lower - as_real(predictor), as_real(predictor) - upper)[:: self.parts]
        exact = (miss < 1e-6 * self.scale)[used]
        if self.noise.is_learned and collapsed and exact.mean() < 0.75:
            return [
                f"The scale of the noise collapsed onto {exact.sum()} rows that fit exactly, such "
                "as ties in y, and the others count as outliers. Give a larger df, or noise_var."
            ]
        return super().failures(predictor, psi)

    def _standard_bounds(self, mean: Array, sd: Any, rows: Rows) -> tuple[Array, Array, Array]:
        lower, upper = self.lower[rows], self.upper[rows]
        a, b = (np.clip((bound - mean) / sd, -_OPEN, _OPEN) for bound in (lower, upper))
        return a, b, np.broadcast_to(upper - lower, a.shape)

    def _within(self, df: float, a: Array, b: Array) -> tuple[Any, ...]:
        """The fields of `at` for a noise of unit scale between a and b."""
        log = _log_mass(df, a, b)
        at_a, at_b = np.exp(_log_density(df, a) - log), np.exp(_log_density(df, b) - log)
        slope, by_noise, by_df = at_a - at_b, (a * at_a - b * at_b) / 2, 0.0
        curvature = slope**2 - (df + 1) * (a / (df + a * a) * at_a - b / (df + b * b) * at_b)
        if self._learns_df:
            by_df = (_log_mass(df * np.exp(_NUDGE), a, b) - log) / _NUDGE
        # The weight w has w · (df + z²) = df + 1, and the mean of w · z² is in the noise's slope.
        return log, slope, curvature, np.maximum(1 - 2 * by_noise / df, 1e-12), by_noise, by_df

    def _draw(self, shares: Array, lower: Array, upper: Array, psi: Array) -> Array:
        df, sign = np.exp(psi[1]), np.where(upper > -lower, -1, 1)
        one, other = stdtr(df, sign * lower), stdtr(df, sign * upper)
        return np.clip(sign * stdtrit(df, one + shares * (other - one)), lower, upper)

    def _level_and_scale(self, values: Array, centred: bool) -> tuple[complex, float]:
        level, scale = self._robust_spread(values, centred)
        return level, scale or abs(level) or 1.0

    def _robust_spread(self, values: Array, centred: bool) -> tuple[complex, float]:
        """The median, and the median distance from it among the values that differ."""
        level: complex = weighted_median(values.real, self.weights) if centred else 0.0
        if centred and np.iscomplexobj(values):
            level += 1j * weighted_median(values.imag, self.weights)
        distance = np.abs(values - level)
        median = weighted_median(distance, self.weights)
        differing = self.weights * (distance > 0)
        if not median and differing.any():
            median = weighted_median(distance, differing)
        return level, _MAD_TO_SD * median


def _circular(df: float, sd: Any, residual: Array) -> Answer:
    """For complex noise, whose two parts share their hidden factor."""
    square = 2 * abs2(residual) / sd**2
    weight = (df + 2) / (df + square)
    stiffness, by_noise = 2 * weight / sd**2, weight * square / 2 - 1
    return Answer(
        _circular_log(df, sd, square),
        stiffness * residual,
        stiffness,
        (by_noise, by_noise + 1 - df / 2 * np.log1p(square / df)),
        hidden=lambda: Hidden("weight", weight, weight * np.sqrt(2 / (df + 2))),
    )


def _circular_log(df: float, sd: Any, square: Array) -> Array:
    return -np.log(np.pi * sd**2) - (df + 2) / 2 * np.log1p(square / df)


def _log_peak(df: float) -> float:
    return -betaln(df / 2, 0.5) - np.log(df) / 2


def _log_density(df: float, z: Array) -> Array:
    return _log_peak(df) - (df + 1) / 2 * np.log1p(z * z / df)


def _log_mass(df: float, a: Array, b: Array) -> Array:
    flip = b > -a  # so that both lie in the lower tail, where masses keep their digits
    low, high = np.where(flip, -b, a), np.where(flip, -a, b)
    mass, closed = stdtr(df, high), low > -_OPEN / 2
    mass[closed] -= stdtr(df, low[closed])
    logs, lost = np.log(np.maximum(mass, 1e-300)), mass < 1e-290
    # Far out, the mass is the density times the distance over which it falls, or the bracket.
    edge, length = high[lost], (high - low)[lost]
    reach = np.minimum((df + edge**2) / (df * np.abs(edge) + 1), length)
    logs[lost] = _log_density(df, edge) + np.log(np.maximum(reach, 1e-300))
    return logs
