"""A complex channel seen through an oscillator that drifts and is off frequency."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import fft

from lqem._core import checks
from lqem._core.answer import Answer
from lqem._core.arrays import Array, Index, abs2
from lqem._core.data import Accepts, Data, sample_numbers
from lqem._core.likelihood import Likelihood, Point
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.base import Extras, Hiding, Signal
from lqem._hidden.gain import GainLikelihood
from lqem._smoothers.gain_grid import GainSmoother
from lqem._smoothers.passes import Smoothed
from lqem._smoothers.states import RandomWalk

_FIRST_STEP_VAR = 1e-3
_MOST_LINEAR = 0.25  # variance of the phase, in rad², over which a rotation is nearly a shift
_OPENING = 16  # samples at the start of a record that fix the common phase of a start


class PhaseNoise(Hiding, Model):
    """y_k = b + exp(i(φ_k + 2πfk)) · x_kᵀθ + η_k, where φ is a random walk from zero.

    Only the first few samples tie the common phase of θ to φ, so it is known less well than
    the rest of θ. If step_var is learned, `hidden_.sd` is that of φ_k + 2πfk, and allows for the
    doubt about step_var, f and that common phase.

    Parameters
    ----------
    step_var : float, or None to learn it
        The variance of a step of φ, in rad².
    frequency_offset : float, or None to learn it
        f, in cycles per sample.
    noise_var : float, array of shape (n,), or None to learn it
        E|η|².
    """

    _accepts = Accepts(complex=True, missing_y=True, ordered=True)

    def __init__(
        self,
        step_var: float | None = None,
        frequency_offset: float | None = None,
        noise_var: Any = None,
    ) -> None:
        self.step_var = step_var
        self.frequency_offset = frequency_offset
        self.noise_var = noise_var

    def _likelihood(self, data: Data, response: Response) -> Likelihood:
        if not np.iscomplexobj(data.y):
            raise ValueError("PhaseNoise needs complex (baseband) data, but X and y are both real.")
        if self.step_var is not None:
            checks.number("step_var", self.step_var, 0)
        if self.frequency_offset is not None:
            checks.number("frequency_offset", self.frequency_offset)
        return _PhaseLikelihood(data, response, self.step_var, self.frequency_offset)

    def _signal(self, X: Any, coef: Array, lengths: Index, observed: bool) -> Signal:
        assert self.step_var is not None
        assert self.frequency_offset is not None
        k = sample_numbers(lengths)
        turn = np.exp(2j * np.pi * self.frequency_offset * k)
        gain, chain = np.exp(-self.step_var * (k + 1) / 2) * turn, RandomWalk(self.step_var)
        return Signal(
            gain * (X @ coef),
            lambda coefs: gain[:, None] * (X @ coefs),
            draws=partial(
                GainSmoother(_rotation, lengths).prior_draws,
                chain._known_chain(),
                turn * (X @ coef),
            ),
        )

    def _describe(self, data: Data) -> str:
        return f"the oscillator's phase over {data.y.size} samples"


def _rotation(z: Array, k: Index) -> Array:
    return np.exp(1j * z)


class _PhaseLikelihood(GainLikelihood):
    """ψ ends with log step_var, and the angle that the offset builds up over the longest record."""

    def __init__(
        self, data: Data, response: Response, step_var: float | None, offset: float | None
    ) -> None:
        super().__init__(data, response, _rotation, RandomWalk(step_var))
        k, longest = sample_numbers(data.lengths), int(data.lengths.max())
        self._clock, self._per_cycle = k / longest, 2 * np.pi * longest
        self._learns_offset = offset is None
        if offset is None:
            offset = _strongest_offset(data.X, self.precisions * self.about_mean(), k)
        angle, slack = self._per_cycle * offset, np.inf if self._learns_offset else 0.0
        self.add_psi(np.array([angle - slack]), np.array([angle + slack]))
        self._guesses = [np.array([np.log(step_var or _FIRST_STEP_VAR), angle])]
        self._mean = np.exp(1j * angle * self._clock)

    def turn(self, point: Point) -> Array:
        return np.exp(1j * point.psi[-1] * self._clock)

    def doubt(
        self, point: Point, smoothed: Smoothed, signal: Array, answer: Answer
    ) -> tuple[Array, float]:
        if not (self._learns_state and signal.any()):
            return super().doubt(point, smoothed, signal, answer)
        from lqem._hidden.phase_band import phase_doubt  # it loads kernels

        slopes = self.weights * (answer.slope * signal.conj()).imag
        precisions, k = self.weights * answer.stiffness * abs2(signal), sample_numbers(self.lengths)
        return phase_doubt(
            smoothed.state, slopes, precisions, k, np.exp(point.psi[-2]), self._learns_offset
        )

    def rough_information(
        self, point: Point, smoothed: Smoothed, signal: Array, answer: Answer
    ) -> Callable[[Index], Array] | None:
        if not self.response.normal or smoothed.gain_var.max() > _MOST_LINEAR:
            return None
        from lqem._hidden.phase_band import linearised_information

        def information(cols: Index) -> Array:
            gain, level = smoothed.gain * self.turn(point), answer.of_intercept
            by_phase = 1j * smoothed.gain * signal
            linear = np.vstack([self.columns(cols).T * gain, np.ones(gain.size)])
            means = np.stack([linear, 1j * linear], axis=1).reshape(-1, gain.size)
            spreads = np.array([level.slope / level.stiffness, by_phase * smoothed.state])
            changes = np.vstack([means, spreads / np.sqrt(2), by_phase * self._clock])
            k, weights = sample_numbers(self.lengths), self.weights * level.stiffness
            matrix = linearised_information(changes, by_phase, weights, k, np.exp(point.psi[-2]))
            # A variance and a mean tell nothing of each other.
            is_spread = np.isin(np.arange(len(changes)), len(means) + np.arange(2))
            return matrix * (is_spread == is_spread[:, None])

        return information

    def extras(self, point: Point, smoothed: Smoothed, signal: Array, answer: Answer) -> Extras:
        state, pulls = super().extras(point, smoothed, signal, answer), self.weights * self._clock
        slope = pulls @ (answer.slope * signal.conj()).imag
        # The offset is either a drift of the phase or a turning of the signal. The M-step takes
        # it as a drift; its curvature is no more than that of either view.
        ends = np.cumsum(self.lengths) - 1
        span = max(self._clock[ends].sum(), 1e-300)
        as_drift = span / (self.lengths.max() * np.exp(point.psi[-2]))
        as_turn = pulls @ (self._clock * answer.stiffness * abs2(signal)) + 1e-300
        drift = (smoothed.state[ends] - smoothed.state[ends + 1 - self.lengths]).sum() / span
        information = max(1 / (1 / as_drift + 1 / as_turn), 1e-6)
        return Extras(
            np.append(state.slope, slope),
            lambda vector: np.append(state.solve(vector[:-1]), vector[-1] / information),
            lambda: np.append(state.update(), point.psi[-1] + drift),
        )

    def starts(self) -> list[Point]:
        """Least squares without the offset, turned to the phase at which the records open."""
        rest = self.precisions * self.about_mean() * self._mean.conj()
        gram = self.weighted_gram(self.precisions, self._mean)
        coef = self.regress(gram, rest, self.shortlist(abs2(self.design.tdot(rest)), gram))
        signal = self.design.dot(coef)
        opening = sample_numbers(self.lengths) < _OPENING
        return self.with_each_state(
            [coef * np.exp(1j * np.angle(np.vdot(signal[opening], rest[opening])))]
        )

    def mirrors(self, point: Point) -> list[Point]:
        return []

    @cached_property
    def opening(self) -> None:
        """It would fix the frequency too loosely for the rest."""

    def learned(self, point: Point) -> dict[str, Any]:
        values = super().learned(point)
        values["step_var"] = values.pop("state").noise_var
        if self._learns_offset:
            values["frequency_offset"] = float((point.psi[-1] / self._per_cycle + 0.5) % 1 - 0.5)
        return values


def _strongest_offset(X: Array, y: Array, k: Index) -> float:
    """The frequency at which y correlates best with the columns; fourth powers favour few."""
    size = fft.next_fast_len(4 * (int(k.max()) + 1))
    strength = np.zeros(size)
    for column in X.T:
        products = column.conj() * y / (np.linalg.norm(column) * np.linalg.norm(y) or 1.0)
        folded = np.bincount(k, products.real) + 1j * np.bincount(k, products.imag)
        strength += abs2(fft.fft(folded, size)) ** 2
    return float(fft.fftfreq(size)[strength.argmax()])
