"""The likelihood of a signal that a scalar state scales, with the state followed on a grid."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from lqem._core import linalg
from lqem._core.answer import Answer, Level
from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.data import Data, sample_numbers
from lqem._core.gram import Gram
from lqem._core.likelihood import Expectation, ImpossiblePoint, Point
from lqem._core.operators import Operator
from lqem._core.records import Hidden, Residuals
from lqem._core.response import Edges, Response, pick
from lqem._hidden.base import Extras
from lqem._hidden.gains import growth_rate
from lqem._hidden.linear import LinearLikelihood
from lqem._hidden.on_grid import LEAST_NOISE, samples_of, warmed
from lqem._smoothers.choice import smoother_for
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid_kernels import Samples
from lqem._smoothers.lattice import Gain, evaluate_gain
from lqem._smoothers.markov import Switches
from lqem._smoothers.passes import Smoothed
from lqem._smoothers.states import Chain

_EXPLAINED = 0.15  # if the mean gain explains less of y than this, its sign is not trusted
_MOST_START_TERMS = 200
_LOOSE_SCALE, _MOSTLY_SCALE = 0.1, 25.0  # a relative error; its variance over that at a known gain
_STRAIGHT = 0.05  # a shift of the state that a Newton step can make, if it knows the ridge
_OPENING, _LEAST_OPENINGS, _MOST_OPENINGS = 3000, 6, 40  # its fewest rows; how many make the whole
_HOPELESS = 200.0  # of log-likelihood, that a mirror image loses on the opening alone


class GainLikelihood(LinearLikelihood):
    centred = False
    blind_at_zero = multimodal = True

    def __init__(self, data: Data, response: Response, gain: Gain, state: Any) -> None:
        super().__init__(data, response)
        self.floor_noise(LEAST_NOISE)
        self.gain, self.state, self.lengths = gain, state, data.lengths
        self._has_rows = not isinstance(data.X, Operator)
        self._forget()
        lower, upper = state._bounds()
        self._learns_state = bool((lower < upper).any())
        self._guesses = [np.clip(x, lower, upper) for x in state._guesses(int(data.lengths.max()))]
        self._state_psi = slice(self.n_own, self.n_own + lower.size)
        self.add_psi(lower, upper)
        self._mean, self._power = self._smoother.prior_gain(state._chain(self._guesses[0]))
        drifts = isinstance(state._chain(self._guesses[0]), Chain)
        self._rate = growth_rate(gain, int(data.lengths.max())) if drifts else None
        self._is_first = sample_numbers(data.lengths) == 0
        if np.iscomplexobj(self._mean) and self.parts == 1:
            raise ValueError("gain returns complex values, so X or y must be complex too.")
        if not self._power.any():
            raise ValueError("gain is zero for every state, so y says nothing about θ.")

    def e_step(self, point: Point) -> Expectation:
        signal = self.turn(point) * self.design.dot(point.coef)
        smoothed, answer, log_likelihood = self._smooth(signal, point)
        doubt = cache(lambda: self.doubt(point, smoothed, signal, answer))
        extras = self.extras(point, smoothed, signal, answer)
        rough = self.rough_information(point, smoothed, signal, answer)
        turned = answer if np.ndim(turn := self.turn(point)) == 0 else answer.behind(turn)

        def hidden() -> Hidden:
            gain = Hidden("gain", smoothed.gain * turn, np.sqrt(smoothed.gain_var))
            state = Hidden("state", smoothed.state, doubt()[0]).before(answer.hidden())
            return replace(state, others=(*state.others, gain))

        return self.expectation(
            point,
            turned,
            self.surrogate(point, turned),
            extras,
            log_likelihood=log_likelihood,
            hidden=hidden,
            rough_information=rough,
            leap=lambda: self._recentred(point, smoothed, 0.0 if rough is None else _STRAIGHT),
            common_doubt=lambda: doubt()[1],
        )

    def turn(self, point: Point) -> Any:
        """A known factor on the signal, besides the gain."""
        return 1.0

    def doubt(
        self, point: Point, smoothed: Smoothed, signal: Array, answer: Answer
    ) -> tuple[Array, float]:
        """The standard deviation of the state, and `Expectation.common_doubt`."""
        return np.sqrt(smoothed.state_var), 0.0

    def rough_information(
        self, point: Point, smoothed: Smoothed, signal: Array, answer: Answer
    ) -> Callable[[Index], Array] | None:
        """See `Expectation`. In general the state's posterior is too far from normal for one."""
        return None

    def extras(self, point: Point, smoothed: Smoothed, signal: Array, answer: Answer) -> Extras:
        psi, sums = point.psi[self._state_psi], smoothed.sums if self._learns_state else None
        return Extras.of_state(self.state, psi, sums)

    def point_at(self, coef: Array) -> Point:
        point = self.guess(coef, self._mean * self.design.dot(coef), self._guesses[0])
        if coef.any():  # the state explains its share of the misfit
            point.psi[0] = max(point.psi[0] - np.log(2), self.psi_lower[0])
        return point

    def starts(self) -> list[Point]:
        rest = self.without_outliers(5) if self.response.heavy_tails else self.about_mean()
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
                return self.with_each_state(coefs)
        return self.with_each_state([*coefs, self._from_power(rest)])

    def capacity(self) -> float:
        return super().capacity() / 2  # the state takes up its share of the rows

    def predictor(self, point: Point) -> Array:
        return self._scaled_signal(point) + point.intercept + self.offset

    def residuals(self, point: Point) -> Residuals:
        level, own = point.intercept + self.offset, point.psi[: self.n_own]
        return self.response.residuals(self._scaled_signal(point), level, own)

    def edges(self) -> Edges | None:
        """Only a gain that keeps its sign lets a term push rows to one side."""
        keeps_sign = np.isrealobj(self._mean) and (self._mean**2 > self._power / 2).all()
        return super().edges() if keeps_sign and np.ptp(np.sign(self._mean)) == 0 else None

    def mirrors(self, point: Point) -> list[Point]:
        if not point.coef.any():
            return []
        image = replace(point, coef=-point.coef)
        if (opening := self.opening) is not None:
            with suppress(ImpossiblePoint):
                own, other = (opening.e_step(each).log_likelihood for each in (point, image))
                if own - other > _HOPELESS:
                    return []
        return [image]

    @cached_property
    def opening(self) -> Self | None:
        n = self.weights.size
        rows = slice(m := max(_OPENING, n // _MOST_OPENINGS))
        is_ample = np.count_nonzero(self.weights[rows]) > m / 2
        if n < _LEAST_OPENINGS * m or not (is_ample and self._has_rows):
            return None
        other = copy.copy(self)
        other.design = self.design.combined(sparse.eye_array(m, n, format="csr"))
        other.weights, other._is_first = self.weights[rows], self._is_first[rows]
        other.y, other.offset = self.y[rows], pick(self.offset, rows)
        other.lengths = np.diff(nonzero(other._is_first), append=m)
        other._forget()
        return other

    def learned(self, point: Point) -> dict[str, Any]:
        return super().learned(point) | {"state": self.state._learned(point.psi[self._state_psi])}

    def failures(self, point: Point) -> list[str]:
        last = self._state_psi.stop - 1
        at_edge = (
            self.psi_lower[last] < self.psi_upper[last] <= point.psi[last] and point.coef.any()
        )
        signal = self.turn(point) * self.design.dot(point.coef)
        if found := self._smoother.failures(*self._task(signal, point), at_edge):
            return found
        collapsed = self.learns_noise and point.psi[0] < self.psi_lower[0] + 1
        return super().failures(point) if collapsed and not self.response.normal else []

    def cautions(self, point: Point, stderr: Array) -> list[str]:
        if not point.coef.any() or np.iscomplexobj(self._mean) or np.isinf(stderr).any():
            return []
        if self._keeps_one_level(point):
            return [
                "The state was never seen to switch, so nothing tells which level it is at. The "
                "coefficients may all be off by the ratio of two levels' gains, which their "
                'intervals leave out. Their product with hidden_["gain"] is sound.'
            ]
        j = int(np.argmax(np.abs(point.coef) * self.column_scale))
        doubt = stderr[j] / abs(point.coef[j])
        if doubt < _LOOSE_SCALE:
            return []
        cols = np.array([j])
        if stderr[j] ** 2 * self.e_step(point).surrogate.block(cols).real.item() < _MOSTLY_SCALE:
            return []
        return [
            f"The common scale of the coefficients is known only within a factor of "
            f"{np.exp(min(2 * doubt, 20)):.3g}, since the state can keep the gain high or low for "
            "long. Their ratios are known far better than their intervals suggest, and so is their "
            'product with hidden_["gain"]. For the scale, use longer or further records.'
        ]

    def shortlist(self, evidence: Array, gram: Gram) -> Index:
        """All usable columns, or if they are many, those with the most `evidence` per square."""
        cols = nonzero(gram.diagonal)
        most = np.count_nonzero(self.weights) // 3
        if cols.size > most:
            order = np.argsort(-evidence[cols] / gram.diagonal[cols])
            cols = np.sort(cols[order[: max(min(most // 2, _MOST_START_TERMS), 1)]])
        return cols

    def with_each_state(self, coefs: list[Array]) -> list[Point]:
        starts = []
        for coef in coefs:
            point = warmed(self, self.point_at(coef), self._mean * self.design.dot(coef))
            own = point.psi[: self.n_own]
            starts += [replace(point, psi=np.append(own, guess)) for guess in self._guesses]
        return starts

    def _keeps_one_level(self, point: Point) -> bool:
        """Whether a switching state stays put, though another level would do at another scale."""
        chain, evidence = self._task(self.design.dot(point.coef), point)
        if not isinstance(chain, Switches):
            return False
        state = self._smoother.smooth(chain, evidence).state
        nearest = np.abs(state[:, None] - chain.levels).argmin(axis=1)
        gains = evaluate_gain(self.gain, chain.levels[None], np.zeros((1, 1), np.intp))
        return bool(np.ptp(nearest) == 0 and np.count_nonzero(gains) > 1)

    def _recentred(
        self, point: Point, smoothed: Smoothed, least: float
    ) -> tuple[Point, float] | None:
        """With the state's level moved into θ, unless that is smaller than `least`."""
        if self._rate is None:
            return None
        chain = self.state._chain(point.psi[self._state_psi])
        level, precision = chain.level(smoothed.state, self._is_first)
        if abs(level) < least:
            return None
        return replace(
            point, coef=point.coef * np.exp(self._rate * level)
        ), precision * level**2 / 2

    def _smooth(self, signal: Array, point: Point) -> tuple[Smoothed, Answer, float]:
        """The posterior of the state, the answer in `signal`, and the log-likelihood."""
        smoothed = self._smoother.smooth(*self._task(signal, point), self._learns_state)
        level, own = point.intercept + self.offset, point.psi[: self.n_own]
        if smoothed.nodes is not None:
            nodes, gains = smoothed.nodes
            assert nodes.rows is not None
            at_nodes = self.response.at(
                gains * signal[nodes.rows], pick(level, nodes.rows), own, nodes.rows
            )
            answer = at_nodes.behind(gains).averaged(nodes, np.zeros(signal.size))
            return smoothed, answer, smoothed.log_likelihood
        # A normal response is quadratic, so the mean and variance of the gain say all.
        mean = self.response.at(smoothed.gain * signal, level, own, slice(signal.size))
        stiffness, spread = mean.stiffness, mean.stiffness * smoothed.gain_var
        answer = Answer(
            mean.log,
            smoothed.gain.conj() * mean.slope - spread * signal,
            stiffness * abs2(smoothed.gain) + spread,
            (mean.psi_slope[0] + spread * abs2(signal) / 2,),
            level=Level(mean.slope, stiffness * smoothed.gain.conj(), stiffness),
        )
        peaks = self.weights @ (mean.log + mean.psi_slope[0] + self.parts / 2)
        return smoothed, answer, smoothed.log_likelihood + float(peaks)

    def _task(self, signal: Array, point: Point) -> tuple[Chain, Samples | Evidence]:
        return self.state._chain(point.psi[self._state_psi]), samples_of(self, signal, point)

    def _scaled_signal(self, point: Point) -> Array:
        signal = self.turn(point) * self.design.dot(point.coef)
        return self._smoother.smooth(*self._task(signal, point)).gain * signal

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

    def _forget(self) -> None:
        super()._forget()
        vars(self).pop("opening", None)
        self._smoother = smoother_for(self.state, self.gain, self.lengths)
