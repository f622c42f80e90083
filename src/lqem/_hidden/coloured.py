"""The likelihood under autoregressive noise. Its surrogate is least squares on whitened rows."""

import copy
from dataclasses import replace
from functools import cache
from typing import Any, Self

import numpy as np

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, as_real, real_matrix
from lqem._core.data import Data, sample_numbers
from lqem._core.design import DenseDesign
from lqem._core.gram import Gram
from lqem._core.likelihood import Expectation, Point
from lqem._core.records import Hidden, Residuals
from lqem._core.response import Response
from lqem._core.surrogate import RowSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.linear import LinearLikelihood
from lqem._smoothers.autoregression import LARGEST, best_order, burg, whitening_taps
from lqem._smoothers.banded import Filter, real_taps
from lqem._smoothers.bounded import BoundedSmoother, Filled

_HIGHEST_ORDER, _ROWS_PER_ORDER = 32, 10
_NUDGE = 1e-5
_FARTHEST = float(np.arctanh(LARGEST))
_SPANS = 4  # the noise must forget its past so many times in the data, to have a mean


class ColouredLikelihood(LinearLikelihood):
    """ψ ends with the reflection coefficients, stretched from the unit disc to the plane."""

    against_correlation = "Give ARNoise a higher order, or add past values of X as terms."

    def __init__(
        self, data: Data, response: Response, order: int | None, given: Array | None
    ) -> None:
        super().__init__(data, response)
        self.overshoots, self._k, self._given = True, sample_numbers(data.lengths), given
        self._chooses = order is None and given is None
        self._forget()
        if self._chooses:
            order = self._best_order(self.y - self._rough_fit(), self._depths())
        self._set_order(order or 0 if given is None else given.size)

    def e_step(self, point: Point) -> Expectation:
        whitener, filled = self._smooth(point)
        precision, dtype = self.parts / point.noise_var, self.dtype
        white = whitener.apply(filled.mean)
        pulls = precision * white.view(dtype)
        gram, ones = self._whitened(point.psi[1:], whitener)
        by_intercept = np.vdot(ones, pulls) if self.fit_intercept else 0.0
        surrogate = RowSurrogate(point.coef, gram, precision, pulls, by_intercept)
        moments = whitener.moments(
            filled.mean, None if filled.law is None else filled.law.covariance
        )
        misfit = precision * (
            white @ white if filled.law is None else _squares(whitener.taps, moments)
        )
        counts = np.bincount(whitener.kinds, minlength=len(moments))
        peaks = (
            counts @ np.log(whitener.taps[:, 0]) + white.size * np.log(precision / 2 / np.pi) / 2
        )
        by_noise = np.array([(misfit - white.size) / 2])
        extras = self._extras(point.psi[1:], precision * moments, counts)

        def information(cols: Index) -> Array:
            lean, whole = np.append(surrogate.lean(cols), 1), surrogate.intercept_curvature
            linear = np.pad(surrogate.block(cols), (0, 1)) + whole * np.outer(lean, lean.conj())
            slope = as_real(np.append(surrogate.slope(cols), 0) + lean * by_intercept)[:, None]
            return np.block([[real_matrix(linear), slope], [slope.T, misfit / 2]])

        return Expectation(
            float(peaks - precision * (white @ white) / 2 + filled.log_volume + self._jacobian),
            surrogate,
            hidden=lambda: self._hidden(point, filled),
            information=information if filled.law is None else None,
            n_informed=1,
            row_scores=cache(lambda: precision * self.weights * whitener.apply(self._draw(filled))),
            **self.psi_steps(point, surrogate, by_noise, np.empty((0, 0)), extras),
        )

    def point_at(self, coef: Array) -> Point:
        point = self.guess(coef, self.design.dot(coef), self.psi_lower[1:])
        found, variances = burg(
            self.y - self._centre(point) + self.offset, self._depths(), self._order
        )
        # Rounding and clipping blur the noise, so the first guess at its colour is a mild one.
        psi = np.append(np.log(max(variances[-1], 1e-300)), _stretched(0.99 * found))
        return replace(point, psi=np.clip(psi, self.psi_lower, self.psi_upper))

    def revised(self, point: Point) -> Self | None:
        """With the order that suits the noise of this fit."""
        if not self._chooses:
            return None
        order = self._best_order(self._draw(self._smooth(point)[1]), self._k)
        if order == self._order:
            return None
        other = copy.copy(self)
        other._set_order(order)
        return other

    def learned(self, point: Point) -> dict[str, Any]:
        reflections = self._reflections(point.psi[1:])
        variance = float(point.noise_var / np.prod(1 - abs2(reflections)))
        coef = {"coef": -whitening_taps(reflections)[-1, 1:]} if self._given is None else {}
        return super().learned(point) | coef | {"order": self._order, "variance_": variance}

    def cautions(self, point: Point, stderr: Array) -> list[str]:
        poles = np.roots(whitening_taps(self._reflections(point.psi[1:]))[-1])
        if self._given is not None or not poles.size:
            return []
        pole = poles[np.abs(poles).argmax()]
        drifts = abs(np.angle(pole)) * self.n_observations < 2 * np.pi * _SPANS
        # A fitted mean makes a random walk look more stable than it is.
        if (1 - abs(pole)) * self.n_observations > (_SPANS * 2 if drifts else _SPANS / 2):
            return []
        if drifts:
            cause = "drifts like a random walk, so the intercept cannot be told from it"
        else:
            cause = f"holds a steady tone, at {np.angle(pole) / 2 / np.pi:.4g} cycles per sample"
        return [
            f"The noise is on the edge of instability, with a pole of size {abs(pole):.5f}. It "
            f"{cause}. Terms that vary at that same rate are unreliable, and the others are sound."
        ]

    def residuals(self, point: Point) -> Residuals:
        """The innovations η, of a draw where y is not exact."""
        whitener, filled = self._smooth(point)
        drawn = ~np.asarray(self.response.exact_rows())
        return Residuals(
            self._centre(point), whitener.apply(self._draw(filled)), drawn, "fitted value"
        )

    def edges(self) -> None:
        """A row's likelihood is not its own, so the test of separation does not apply."""

    def _smooth(self, point: Point) -> tuple[Filter, Filled]:
        taps = whitening_taps(self._reflections(point.psi[1:]))
        whitener = Filter.of(taps, np.minimum(self._k, self._order))
        variance = point.noise_var / self.parts
        return whitener, self._smoother.smooth(whitener, variance, as_real(self._centre(point)))

    def _extras(self, psi: Array, moments: Array, counts: Index) -> Extras:
        """The expected log-likelihood is a cheap function of ψ, so differences give its slope."""
        if self._given is not None or not psi.size:
            return Extras(np.zeros(psi.size), update=lambda: psi)
        nudged = psi + _NUDGE * np.array([1, -1])[:, None, None] * np.eye(psi.size)
        up, down = real_taps(whitening_taps(self._reflections(nudged)))
        taps, changes = (up + down) / 2, (up - down) / (2 * _NUDGE)
        bent = np.einsum("cij,pcj->pci", moments, changes)
        slope = (changes[..., 0] / taps[..., 0]) @ counts - np.einsum("pci,pci->p", bent, taps)
        information = np.einsum("pci,qci->pq", bent, changes) + np.eye(psi.size)
        factor = linalg.damped_cholesky(information)
        step = linalg.solve(factor, slope)
        return Extras(
            slope,
            lambda vector: linalg.solve(factor, vector),
            lambda: psi + step / max(np.abs(step).max(), 1),
        )

    def _whitened(self, psi: Array, whitener: Filter) -> tuple[Gram, Array]:
        """The Gram matrix of the whitened columns, and a whitened column of ones."""
        if self._latest is None or not np.array_equal(self._latest[0], psi):
            assert isinstance(self.design, DenseDesign)
            ones = whitener.apply(np.ones(self.y.size, self.dtype))
            design, whole = DenseDesign(whitener.apply(self.design.matrix.T).T), abs2(ones).sum()
            cross = ones if self.fit_intercept else None
            gram = Gram(design, np.ones(ones.size), cross, float(whole) * self.fit_intercept)
            self._latest: tuple[Array, Gram, Array] | None = psi, gram, ones
        return self._latest[1:]

    def _hidden(self, point: Point, filled: Filled) -> Hidden | None:
        if filled.law is None:
            return None
        mean = self._centre(point) + filled.mean.view(self.dtype)
        variance = filled.law.covariance[:, 0].reshape(-1, self.parts).sum(axis=1)
        return Hidden("response", *self.response.in_units(mean, variance))

    def _draw(self, filled: Filled) -> Array:
        spread = 0.0 if filled.law is None else filled.law.draw(np.random.default_rng(0))
        return (filled.mean + spread).view(self.dtype)

    def _centre(self, point: Point) -> Array:
        return self.predictor(point).astype(self.dtype, copy=False)

    def _rough_fit(self) -> Array:
        coef = self.regress(self.gram, self.weights * self.about_mean())
        return self.design.dot(coef) + self.y - self.about_mean()

    def _best_order(self, noise: Array, depths: Index) -> int:
        most = min(_HIGHEST_ORDER, int(self.n_observations // _ROWS_PER_ORDER))
        is_rounding = np.abs(noise[depths >= 0]).max() < 1e-9 * self.response_scale
        return 0 if is_rounding else best_order(noise, depths, most)

    def _depths(self) -> Index:
        """How many samples in a row come before each; −1 for a dropped one."""
        places = np.arange(self._k.size)
        return np.minimum(
            self._k, places - np.maximum.accumulate(np.where(self.weights, -1, places)) - 1
        )

    def _set_order(self, order: int) -> None:
        self._order, self._latest = order, None
        self.psi_lower, self.psi_upper = self.psi_lower[:1], self.psi_upper[:1]
        if self._given is None:
            self.add_psi(*np.full((2, self.parts * order), _FARTHEST) * np.array([[-1], [1]]))
        else:
            self.add_psi(*[_stretched(self._given.astype(self.dtype))] * 2)

    def _reflections(self, psi: Array) -> Array:
        stretched = np.ascontiguousarray(psi).view(self.dtype)
        size = np.abs(stretched).clip(1e-100)
        return stretched * (np.tanh(size) / size)

    def _forget(self) -> None:
        super()._forget()
        lower, upper, jacobian = self.response.real_bounds()
        dropped = np.repeat(self.weights == 0, self.parts)
        self._smoother = BoundedSmoother(
            np.where(dropped, -np.inf, lower), np.where(dropped, np.inf, upper)
        )
        self._jacobian = float(np.sum(self.weights * jacobian))


def _stretched(reflections: Array) -> Array:
    size = np.abs(reflections).clip(1e-100)
    return as_real(reflections * (np.arctanh(size) / size))


def _squares(taps: Array, moments: Array) -> float:
    return float(np.einsum("ci,cij,cj", taps, moments, taps))
