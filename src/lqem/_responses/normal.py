"""Normal noise. A normal signal only adds its variance, so nothing needs quadrature."""

from typing import Any, Self

import numpy as np

from lqem._core.answer import Answer
from lqem._core.arrays import Array, Mask, abs2
from lqem._core.data import Data
from lqem._core.records import Hidden
from lqem._core.response import ALL, Rows, pick
from lqem._core.truncated import truncated_normal
from lqem._responses.bracketed import Bracketed


class Normal(Bracketed):
    roughness = 1.0

    def __init__(
        self, data: Data, lower: Array, upper: Array, noise_var: Any, logarithmic: bool = False
    ) -> None:
        super().__init__(data, lower, upper, noise_var, logarithmic)
        self.normal, self.precisions = self.exact, 1 / self.noise.shape

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        return self._answer(signal + intercept, None, psi, rows)

    def around(self, signal: Array, variance: Array, intercept: Any, psi: Array) -> Answer:
        return self._answer(signal + intercept, variance, psi, ALL)

    def log_at(self, signal: Array, intercept: Any, psi: Array, rows: Rows) -> Array:
        from lqem._responses.normal_kernels import log_masses  # loaded only where it is needed

        mean, lower, upper = signal + intercept, self.lower[rows], self.upper[rows]
        shape = np.broadcast_shapes(mean.shape, lower.shape)
        table = np.broadcast_to(mean, shape).reshape(lower.size, -1)
        sds = np.ravel(np.sqrt(self._noise(psi, rows))) * np.ones(lower.size)
        logs = []
        for part in (np.real, np.imag)[: self.parts]:
            low, high, means = (np.array(part(x), order="C") for x in (lower, upper, table))
            logs.append(log_masses(low.ravel(), high.ravel(), means, sds))
        return np.reshape(sum(logs), shape) + pick(self.jacobian, rows)

    def exact_rows(self) -> Mask | None:
        return None if np.ndim(self.noise.shape) else self.lower == self.upper

    def real_bounds(self) -> tuple[Array, Array, Any]:
        return *self._real_bounds, self.jacobian

    def in_units(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        if not self.logarithmic:
            return mean, np.sqrt(variance)
        values = np.exp(np.minimum(mean + variance / 2, 150))
        return values, values * np.sqrt(np.expm1(np.minimum(variance, 300)))

    def condensed(self, kept: Mask, replaced: Mask, values: Array) -> Self:
        weights, ones = self.weights[replaced], np.ones(values.size)
        other = self.reweighted(np.append(self.weights[kept], weights.sum() / ones.size * ones))
        other.lower, other.upper = (np.append(x[kept], values) for x in (self.lower, self.upper))
        if self.logarithmic:
            jacobian = np.asarray(self.jacobian)
            shared = np.average(jacobian[replaced], weights=weights)
            other.jacobian = np.append(jacobian[kept], shared * ones)
        return other

    def _noise(self, psi: Array, rows: Rows) -> Any:
        """The variance in each real part."""
        return np.exp(psi[0]) * pick(self.noise.shape, rows) / self.parts

    def _answer(self, mean: Array, more: Array | None, psi: Array, rows: Rows) -> Answer:
        noise = self._noise(psi, rows)
        variance = noise if more is None else noise + more
        lower, upper, jacobian = self.lower[rows], self.upper[rows], pick(self.jacobian, rows)
        share = noise / variance
        if self.exact:
            residual = lower - mean
            slope, half_square = residual / variance, abs2(residual) / (2 * variance)
            return Answer(
                jacobian - self.parts / 2 * np.log(2 * np.pi * variance) - half_square,
                slope,
                1 / noise,
                (share * (half_square - self.parts / 2),),
                1 / variance if self.parts == 1 else None,
                (lambda: (slope[None], half_square[None, None])) if more is None else None,
            )
        sd = np.sqrt(variance)
        one = _Part(lower.real, upper.real, mean.real, sd)
        if self.parts == 2:
            two = _Part(lower.imag, upper.imag, mean.imag, sd)
            shift = one.m1 + 1j * two.m1
            return Answer(
                one.log + two.log,
                shift / sd,
                1 / noise,
                (one.by_noise + two.by_noise,),
                hidden=lambda: Hidden(
                    "response", mean + sd * shift, sd * np.sqrt(one.spread + two.spread)
                ),
            )
        return Answer(
            one.log + jacobian,
            one.m1 / sd,
            1 / noise,
            (share * one.by_noise,),
            (1 - one.spread) / variance,
            one.psi_curvatures if more is None else None,
            hidden=one.exponentiated if self.logarithmic else one.moments,
        )

    def _draw(self, shares: Array, lower: Array, upper: Array, psi: Array) -> Array:
        from scipy.stats import truncnorm  # slow to import

        return truncnorm.ppf(shares, lower, upper)


class _Part:
    """The standardised noise of real observations, given that they lie within their bounds."""

    def __init__(self, lower: Array, upper: Array, mean: Array, sd: Any) -> None:
        self._mean, self._sd = mean, sd
        self.m1 = (lower - mean) / sd
        self._open = open_ = np.broadcast_to(lower < upper, self.m1.shape).nonzero()
        self._bounds = self.m1[open_], ((upper - mean) / sd)[open_]
        self._inside = inside = truncated_normal(*self._bounds)
        self.m1[open_] = inside.m1
        self.by_noise = (self.m1 * self.m1 - 1) / 2
        self.log = -self.by_noise - (1 + np.log(2 * np.pi)) / 2 - np.log(sd)
        self.spread = np.zeros(self.m1.shape)
        self.log[open_], self.by_noise[open_] = inside.log_mass, (inside.m2 - 1) / 2
        self.spread[open_] = np.clip(inside.m2 - inside.m1**2, 0, 1)

    def psi_curvatures(self) -> tuple[Array, Array]:
        inside, by_both, by_noise = self._inside, self.m1.copy(), self.m1 * self.m1 / 2
        by_both[self._open] -= (inside.m3 - inside.m1 * inside.m2) / 2
        by_noise[self._open] = inside.m2 / 2 - (inside.m4 - inside.m2**2) / 4
        return (by_both / self._sd)[None], by_noise[None, None]

    def moments(self) -> Hidden:
        return Hidden("response", self._mean + self._sd * self.m1, self._sd * np.sqrt(self.spread))

    def exponentiated(self) -> Hidden:
        """The moments of exp(response): a power of it is a normal mass within shifted bounds."""
        logs, spread = self._mean + self._sd * self.m1, np.zeros(self.m1.shape)
        mean, sd = (np.broadcast_to(x, logs.shape)[self._open] for x in (self._mean, self._sd))
        first, second = (
            (k * sd) ** 2 / 2
            + truncated_normal(*(bound - k * sd for bound in self._bounds)).log_mass
            - self._inside.log_mass
            for k in (1, 2)
        )
        logs[self._open] = mean + first
        spread[self._open] = np.sqrt(np.expm1(np.clip(second - 2 * first, 0, 300)))
        values = np.exp(np.minimum(logs, 150))
        return Hidden("response", values, values * spread)
