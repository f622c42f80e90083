"""A scalar hidden state scales the regressors: the system of Carvajal et al. (2015)."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigh

from lqem._core import linalg
from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.gram import Gram
from lqem._core.likelihood import Likelihood, Point
from lqem._core.model import Accepts, Data, Model
from lqem._core.records import Hidden
from lqem._models.gains import resolve_gain
from lqem._models.rows import Extras, Posterior, RowLikelihood, RowStep
from lqem._smoothers.grid import ACCURACY, GridSmoother, prior_gain
from lqem._smoothers.grid_kernels import Samples
from lqem._smoothers.lattice import Gain, Smoothed
from lqem._smoothers.states import Chain, ScalarState, scalar_state

_COLD = 20.0  # a given noise this many times below the start's misfit is approached gradually
_EXPLAINED = 0.15  # if the mean gain explains less of y than this, its sign is not trusted
_MOST_START_TERMS = 200


class HiddenGain(Model):
    """y_k = b + gain(z_k, k) · x_kᵀθ + η_k, where the scalar state z is never seen.

    Parameters
    ----------
    gain : callable or str
        A NumPy function of z and the sample number k (from 0) that broadcasts; or "linear"
        for 1 + z, "exp" for exp(z), or "sine" for sin(5k/256 + z).
    state : AR1 or RandomWalk
    noise_var : float, array of shape (n,), or None to learn it
    """

    _accepts = Accepts(complex=True, sparse=True, missing_y=True, ordered=True)

    def __init__(self, gain: Gain | str, state: ScalarState, noise_var: Any = None) -> None:
        self.gain = gain
        self.state = state
        self.noise_var = noise_var

    def _bind(self, data: Data) -> Likelihood:
        return GainLikelihood(
            data, resolve_gain(self.gain), scalar_state(self.state), self.noise_var
        )

    def _predict(self, X: Any, coef: Array, intercept: complex, lengths: Index) -> Array:
        mean = prior_gain(resolve_gain(self.gain), self.state._known_chain(), lengths)[0]
        return intercept + mean * np.asarray(X @ coef)

    def _describe(self, data: Data) -> str:
        return f"a state that moves the gain over {data.y.size} samples"


class GainLikelihood(RowLikelihood):
    centred = False
    least_noise = 1e-3  # the grid's size grows as the noise falls
    blind_at_zero = True
    multimodal = True

    def __init__(self, data: Data, gain: Gain, state: ScalarState, noise_var: Any) -> None:
        super().__init__(data, noise_var)
        self.gain, self.state, self.lengths = gain, state, data.lengths
        lower, upper = state._bounds()
        self._learns_state = bool((lower < upper).any())
        self._guesses = [np.clip(x, lower, upper) for x in state._guesses(int(data.lengths.max()))]
        self._state_psi = slice(1, 1 + lower.size)
        self.psi_lower = np.append(self.psi_lower, lower)
        self.psi_upper = np.append(self.psi_upper, upper)
        self._mean, self._power = prior_gain(gain, state._chain(self._guesses[0]), data.lengths)
        if np.iscomplexobj(self._mean) and self.parts == 1:
            raise ValueError("gain returns complex values, so X or y must be complex too.")
        if not self._power.any():
            raise ValueError("gain is zero for every state, so y says nothing about θ.")
        self._forget()

    def posterior(self, signal: Array, point: Point) -> RowStep:
        smoothed = self.smooth(signal, point)
        total = smoothed.log_likelihood + self.normal_constant(point)
        return RowStep(
            Posterior(total, self.y, gain=smoothed.gain, gain_var=smoothed.gain_var),
            hidden=lambda: Hidden("state", smoothed.state, np.sqrt(smoothed.state_var)),
            extras=self.state_extras(smoothed, point),
        )

    def smooth(self, signal: Array, point: Point) -> Smoothed:
        return self._smoother.smooth(*self._task(signal, point), self._learns_state)

    def state_extras(self, smoothed: Smoothed, point: Point) -> Extras:
        psi = point.psi[self._state_psi]
        if not self._learns_state:
            return Extras(np.zeros(psi.size), np.ones(psi.size), lambda: psi)
        slope, information = self.state._score(psi, smoothed.sums)
        return Extras(slope, information, lambda: self.state._update(psi, smoothed.sums))

    def point_at(self, coef: Array) -> Point:
        residual = self.y - self._mean * self.design.dot(coef)
        intercept = np.average(residual, weights=self.precisions) if self.fit_intercept else 0.0
        misfit = self.precisions @ abs2(residual - intercept) / self.n_observations
        log_noise = self.noise.guess(misfit / 2 if coef.any() else misfit)
        return Point(coef, intercept, np.append(log_noise, self._guesses[0]))

    def starts(self) -> list[Point]:
        rest = self.y - self.null().intercept
        gram = self.weighted_gram(self.precisions, self._mean, abs2(self._mean))
        target = self.precisions * self._mean.conj() * rest
        coefs = []
        if (
            gram.diagonal.any()
            and self.precisions @ abs2(self._mean) > 1e-3 * self.precisions @ self._power
        ):
            slope = self.design.tdot(target)
            coefs.append(self.regress(gram, target, self.shortlist(abs2(slope), gram)))
            if np.vdot(coefs[0], slope).real > _EXPLAINED * self.precisions @ abs2(rest):
                return self._with_each_state(coefs)
        return self._with_each_state([*coefs, self._from_power(rest)])

    def capacity(self) -> float:
        return super().capacity() / 2  # the state takes up its share of the rows

    def residuals(self, point: Point) -> tuple[Array, Array, Array]:
        signal = self.design.dot(point.coef)
        mean = point.intercept + self.posterior(signal, point).posterior.gain * signal
        return mean, self.y - mean, np.zeros(mean.size, dtype=bool)

    def mirrors(self, point: Point) -> list[Point]:
        return [replace(point, coef=-point.coef)] if point.coef.any() else []

    def learned(self, point: Point) -> dict[str, Any]:
        return super().learned(point) | {"state": self.state._learned(point.psi[self._state_psi])}

    def doubts(self, point: Point) -> list[str]:
        last = self._state_psi.stop - 1
        if self.psi_lower[last] < self.psi_upper[last] <= point.psi[last] and point.coef.any():
            return [
                "The state's noise_var grew without bound while θ shrank, as the data fix only "
                "their product. Give the state its noise_var, or lower strength."
            ]
        chain, samples = self._task(self.design.dot(point.coef), point)
        error = self._smoother.error(chain, samples)
        if error == np.inf:
            return [
                "The data need the state to go, or jump, far beyond what its model allows, so "
                "the grid is not accurate. Check noise_var and the state's noise_var, or "
                "leave them None to learn them."
            ]
        if error > ACCURACY:
            return [
                f"The grid gives the state's moments only to about {error:.0e}. The gain has a "
                "kink or a jump, or the noise is very small: smooth the gain. With "
                "a very small noise, a larger noise_var is a safe approximation."
            ]
        return []

    def shortlist(self, evidence: Array, gram: Gram) -> Index:
        """All usable columns, or if they are many, those with the most `evidence` per square."""
        cols = nonzero(gram.diagonal)
        most = np.count_nonzero(self.weights) // 3
        if cols.size > most:
            order = np.argsort(-evidence[cols] / gram.diagonal[cols])
            cols = np.sort(cols[order[: max(min(most // 2, _MOST_START_TERMS), 1)]])
        return cols

    def _task(self, signal: Array, point: Point) -> tuple[Chain, Samples]:
        precision = self.precisions * (self.parts / point.noise_var)
        samples = Samples(signal, self.y - point.intercept, precision)
        return self.state._chain(point.psi[self._state_psi]), samples

    def _from_power(self, rest: Array) -> Array:
        """The direction in which large regressors go with large |y|: a start blind to sign."""
        energy = self.precisions * abs2(rest)
        plain = Gram(self.design, self.precisions * self._power)
        cols = self.shortlist(self.design.squares(energy), plain)
        cols = cols[linalg.independent(plain.block(cols))]
        coef = np.zeros(self.n_features, self.dtype)
        if cols.size:
            direction = eigh(self.design.gram(energy, cols, cols), plain.block(cols))[1][:, -1]
            coef[cols] = direction * np.sqrt(0.9 * energy.sum())
        return coef

    def _with_each_state(self, coefs: list[Array]) -> list[Point]:
        starts = []
        for coef in coefs:
            point = self.point_at(coef)
            residual = self.y - point.intercept - self._mean * self.design.dot(coef)
            misfit = self.precisions @ abs2(residual) / self.n_observations
            log_noise = np.log(misfit / 2) if misfit > _COLD * point.noise_var else point.psi[0]
            starts += [replace(point, psi=np.append(log_noise, guess)) for guess in self._guesses]
        return starts

    def _forget(self) -> None:
        super()._forget()
        self._smoother = GridSmoother(self.gain, self.lengths)
