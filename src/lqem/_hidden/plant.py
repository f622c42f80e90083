"""A plant whose output is measured with noise. The clean output x is hidden in the regressors:

    x_k = b + Σ a_i x_(k−i) + Σ c_j u_(k−j) + w_k,        y_k = x_k + v_k

The smoother gives the likelihood and its slope exactly. But w is often next to nothing, and EM's
own surrogate would then be far too stiff. So the curvature is that of Gauss and Newton: the
smoothed regressors, weighted by the inverse covariance of the equation's whole error.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft
from scipy.special import expit, logit

from lqem._core import linalg
from lqem._core.arrays import Array, abs2, as_real, nonzero
from lqem._core.data import Data, sample_numbers
from lqem._core.likelihood import Expectation, ImpossiblePoint, Point
from lqem._core.records import Hidden, Residuals
from lqem._core.response import Response
from lqem._core.surrogate import DenseSurrogate
from lqem._hidden.base import Extras
from lqem._hidden.linear import LinearLikelihood
from lqem._smoothers.banded import BandedNormal, Filter

_FARTHEST = 16.0  # of the log ratio of the two variances; beyond it the smoother loses its digits
_COOLING = (6.0, 0.0, -2.0, -4.0, -6.0, -8.0, -11.0, -14.0, -14.0)
_LEAST_NOISE = 1e-6  # of the scale of y
_PER_LOG_ORDER = 10.0  # so the prior odds of an order fall as its fifth power
_UNEXCITED = 1e-6  # the least eigenvalue of the inputs' correlations


class PlantLikelihood(LinearLikelihood):
    """ψ is the logarithm of E|v|² + E|w|², and the log-odds of w's share in that."""

    blind_at_zero = multimodal = True
    one_peak = False
    against_correlation = (
        "Allow more lags. If the noise itself is coloured, fit an FIR under ARNoise() instead."
    )

    def __init__(self, data: Data, response: Response, m: int, variances: Array | None) -> None:
        """The first m columns are lags of y. Any given `variances` are those of v and w."""
        seen = data.weights > 0
        self._lags, self._level = m, data.y[seen].mean() * data.fit_intercept
        super().__init__(replace(data, X=np.where(np.isnan(data.X), self._level, data.X)), response)
        self.overshoots, self._bounds = True, False
        self.floor_noise(_LEAST_NOISE)
        self.add_psi(np.array([-_FARTHEST]), np.array([_FARTHEST]))
        if variances is not None:
            whole = variances.sum()
            self.psi_lower = self.psi_upper = np.array([np.log(whole), logit(variances[1] / whole)])
        # Each record's series begins with the m samples that only its first row holds.
        self._rows = nonzero(sample_numbers(data.lengths + m) >= m)
        self._series = np.empty(self._rows[-1] + 1, self.dtype)
        self._kinds_of_sample = np.zeros(self._series.size, np.intp)
        self._kinds_of_sample[self._rows] = 1
        self._series[self._kinds_of_sample == 0] = data.X[sample_numbers(data.lengths) == 0, :m][
            :, ::-1
        ].ravel()
        self._series[self._rows] = np.where(seen, data.y, np.nan)
        self._inputs = np.ones((self.n_features - m + 1, self._rows.size), self.dtype)
        self._inputs[:-1] = (data.X[:, m:] - self.centre[m:]).T
        self._forget()

    def e_step(self, point: Point) -> Expectation:
        coef, m, rows = point.coef, self._lags, self._rows
        if not np.abs(coef[:m]).sum() < 2.0 ** min(m + 4, 30):  # a stable plant has under 2^m
            raise ImpossiblePoint("The plant is far too unstable to be fitted.")
        share = float(expit(point.psi[1]))
        of_w, of_v = self.parts / point.noise_var / np.array([share, expit(-point.psi[1])])
        plant = Filter.of(
            np.array([0 * np.append(1, coef[:m]), np.append(1, -coef[:m])]), self._kinds_of_sample
        )
        # A first sample that was dropped has the spread of the whole output.
        readings = of_v * self._seen + self._unknown_starts * self.parts / self.response_scale**2
        law = BandedNormal(of_w * plant.squared, readings)

        error = plant.apply(self._measured)
        level = point.intercept - self._level + (self._level - self.centre[:m]) @ coef[:m]
        error[rows] -= np.append(coef[m:], level) @ self._inputs
        shift = -law.solve(of_w * as_real(plant.apply(error, transposed=True)))
        w = (error + plant.apply(shift.view(self.dtype)))[rows]
        clean, spread = self._measured + shift.view(self.dtype), law.covariance[:, 0]

        past = clean[rows - np.arange(1, m + 1)[:, None]] + (self._level - self.centre[:m, None])
        regressors = np.concatenate([past, self._inputs])
        slope = of_w * (regressors.conj() @ w)
        slope[:m] += of_w * self._doubt_with_w(plant, law.covariance)
        curvature = self._curvature(regressors, plant, law, of_w)
        surrogate = DenseSurrogate.of(coef, curvature, slope, self.fit_intercept)

        n_w, n_v, misfit = self.parts * rows.size, self._seen.sum(), of_w * abs2(w).sum()
        by_v = (of_v * self._seen @ (shift**2 + spread) - n_v) / 2
        by_w = (misfit + spread.size - readings @ spread - n_w) / 2
        peaks = n_w * np.log(of_w) + np.log(readings[readings > 0]).sum() - law.log_determinant
        peaks -= (n_w + np.count_nonzero(readings) - spread.size) * np.log(2 * np.pi)
        extras = self._extras(point, (1 - share) * by_w - share * by_v)
        sd = np.sqrt(spread.reshape(-1, self.parts).sum(axis=1))
        return Expectation(
            float(peaks - misfit - readings @ shift**2) / 2,
            surrogate,
            hidden=lambda: Hidden("state", (clean + self._level)[rows], sd[rows]),
            row_scores=lambda: self._innovations(plant, law, w, shift, share),
            **self.psi_steps(point, surrogate, np.array([by_v + by_w]), np.empty((0, 0)), extras),
        )

    def point_at(self, coef: Array) -> Point:
        return self.guess(coef, self.design.dot(coef), [0.0])

    def starts(self) -> list[Point]:
        return [self._start]

    def surcharge(self, coef: Array) -> float:
        """Many plants of a higher order have as few terms, and some fit better by chance."""
        return _PER_LOG_ORDER * float(np.log(nonzero(coef[: self._lags]).max(initial=0) + 1))

    @cached_property
    def _start(self) -> Point:
        """Of the order that BIC prefers. A higher one could add poles and zeros that cancel."""
        fits = [self._fit_of_order(order) for order in range(self._lags + 1)]
        charge = self.parts * np.log(self.n_observations) / 2
        return max(fits, key=lambda fit: fit[0] - charge * np.count_nonzero(fit[1].coef))[1]

    def learned(self, point: Point) -> dict[str, Any]:
        process, output = point.noise_var * expit(np.array([1, -1]) * point.psi[1])
        return {"noise_var": float(output), "process_var": float(process)}

    def cautions(self, point: Point, stderr: Array) -> list[str]:
        found, poles = [], np.abs(np.roots(np.append(1, -point.coef[: self._lags])))
        if poles.max(initial=0) >= 1:
            found.append(
                f"The fitted plant is unstable, with a pole of size {poles.max():.5f}, so its "
                "simulation grows without bound. If the plant integrates, or y drifts, fit the "
                "differences of y."
            )
        inputs = self._inputs[:-1] / np.linalg.norm(self._inputs[:-1], axis=1)[:, None].clip(1e-300)
        rank = np.count_nonzero(np.linalg.eigvalsh(inputs.conj() @ inputs.T) > _UNEXCITED)
        if rank < len(inputs):
            found.append(
                f"The input does not excite the plant: its {len(inputs)} lags hold only {rank} "
                "independent signals, so other plants fit just as well. Use an input with more "
                "frequencies, such as a random binary one."
            )
        return found

    def residuals(self, point: Point) -> Residuals:
        clean = self.e_step(point).hidden()
        assert clean is not None
        return Residuals(
            clean.mean, self.y - clean.mean, np.zeros(self.y.size, bool), "clean output"
        )

    def _doubt_with_w(self, plant: Filter, covariance: Array) -> Array:
        """Σ_k Cov(w_k, x_(k−i)) for each lag i."""
        moments = plant.moments(np.zeros(len(covariance)), covariance)[self.parts :]
        products = np.einsum("cij,cj->ci", moments, plant.taps[self.parts :])
        if self.parts == 1:
            return products[0, 1:]
        real, imaginary = products  # windows that end on the real part, and on the imaginary one
        return real[2::2] + imaginary[2::2] + 1j * (imaginary[3::2] - real[1:-1:2])

    def _curvature(self, regressors: Array, plant: Filter, law: BandedNormal, of_w: float) -> Array:
        placed = np.zeros((len(regressors), self._series.size), self.dtype)
        placed[:, self._rows] = regressors
        absorbed = law.solve(plant.apply(placed, transposed=True).view(float)).view(self.dtype)
        # As a sum of two squares, this keeps its digits and its sign when w is tiny.
        left, moved = placed - of_w * plant.apply(absorbed), absorbed * of_w
        readings = (law.readings[:: self.parts] / of_w)[None]
        return of_w * (left.conj() @ left.T + (moved.conj() * readings) @ moved.T)

    def _extras(self, point: Point, slope: float) -> Extras:
        """The information of w's share comes from the spectrum of the equation's error."""
        share = expit(point.psi[1])
        power = abs2(fft.fft(np.append(1, -point.coef[: self._lags]), 16 * self._lags + 256))
        changes = share * (1 - share) * (1 - power) / (share + (1 - share) * power)
        information = self.parts * self.n_observations * np.mean(changes**2) / 2 + 1e-9
        step = np.clip(slope / information, -2, 2)
        return Extras(
            np.array([slope]), lambda vector: vector / information, lambda: point.psi[1:] + step
        )

    def _innovations(
        self, plant: Filter, law: BandedNormal, w: Array, shift: Array, share: float
    ) -> Array:
        """A draw of whichever noise is the larger, which is white if the model is right."""
        draw = law.draw(np.random.default_rng(0))
        if share > 0.5:
            return self.weights * (w + plant.apply(draw.view(self.dtype))[self._rows])
        return -self.weights * (shift + draw).view(self.dtype)[self._rows]

    def _fit_of_order(self, order: int) -> tuple[float, Point]:
        """From least squares, by steps that give more and more of the noise to the output."""
        cols = nonzero(self.column_scale)
        cols = cols[(cols < order) | (cols >= self._lags)]
        point = self.point_at(self.regress(self.gram, self.weights * self.about_mean(), cols))
        best = -np.inf, point
        for odds in np.clip(_COOLING, self.psi_lower[1], self.psi_upper[1]):
            point = replace(point, psi=np.array([point.psi[0], odds]))
            try:
                found = self.e_step(point)
            except ImpossiblePoint:
                break
            half, surrogate = self.parts * self.n_observations / 2, found.surrogate
            ratio = max(1 + found.psi_slope[0] / half, 1e-6) if self.learns_noise else 1.0
            height = found.log_likelihood + half * (ratio - 1 - np.log(ratio))
            psi = np.clip(point.psi + np.array([np.log(ratio), 0]), self.psi_lower, self.psi_upper)
            best = max(best, (height, replace(point, psi=psi)), key=lambda fit: fit[0])
            coef = point.coef.copy()
            coef[cols] += linalg.solve(
                linalg.damped_cholesky(surrogate.block(cols)), surrogate.slope(cols)
            )
            point = Point(coef, point.intercept + surrogate.intercept_step(coef), psi)
        return best

    def _forget(self) -> None:
        super()._forget()
        seen = ~np.isnan(self._series)
        seen[self._rows] &= self.weights > 0
        vars(self).pop("_start", None)
        self._measured = np.where(seen, self._series - self._level, 0)
        self._seen = np.repeat(1.0 * seen, self.parts)
        self._unknown_starts = np.repeat(~seen & (self._kinds_of_sample == 0), self.parts)
