"""Several outputs as one likelihood, so that a prior on groups can give them one support.

The coefficients are those of each output in turn, each followed by its intercept. ψ is all of
theirs in turn, except that their noise variances become a mean and differences from the first.
"""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from lqem._core.arrays import Array, Index, abs2, nonzero
from lqem._core.likelihood import Expectation, Likelihood, Point
from lqem._core.surrogate import Surrogate


class Outputs(Likelihood):
    fit_intercept, n_own = False, 1

    def __init__(self, outputs: Sequence[Likelihood]) -> None:
        self.outputs, first = outputs, outputs[0]
        if first.refuses_outputs:
            raise ValueError(first.refuses_outputs)
        self._p, self._width = first.n_features, first.n_features + first.fit_intercept
        self.dtype, self.centre = first.dtype, np.zeros(len(outputs) * self._width, first.dtype)
        self.weights = np.concatenate([each.weights for each in outputs])
        for trait in ("hides", "overshoots", "multimodal", "blind_at_zero"):
            setattr(self, trait, any(getattr(each, trait) for each in outputs))
        # Outputs may have different units, so each term's size is taken relative to its output's.
        scales = np.array([each.response_scale for each in outputs])
        self.response_scale = float(np.exp(np.log(scales).mean()))
        self.column_scale = self._sizes(scales)
        self._cuts = np.cumsum([each.psi_lower.size for each in outputs])[:-1]
        self._noises = np.append(0, self._cuts)
        self._mixer = np.eye(len(outputs)) - np.eye(len(outputs))[0]
        self._mixer[0] = 1 / len(outputs)
        self._unmixer = np.linalg.inv(self._mixer)
        self._lowest = np.concatenate([each.psi_lower for each in outputs])
        self.psi_lower = self._mixed(self._lowest, self._mixer)
        self.psi_upper = np.concatenate([each.psi_upper for each in outputs])
        if first.learns_noise:
            self.psi_lower[self._cuts] = -np.inf
        else:
            self.psi_upper[self._noises] = self.psi_lower[self._noises]

    def in_units_of_noise(self, point: Point) -> Self:
        """With each term's size taken relative to its output's noise at `point`."""
        other = copy.copy(self)
        other.column_scale = self._sizes(np.sqrt([own.noise_var for own in self.split(point)]))
        return other

    def split(self, point: Point) -> list[Point]:
        psi = np.split(np.maximum(self._mixed(point.psi, self._unmixer), self._lowest), self._cuts)
        own = zip(*self.split_coef(point.coef), psi, strict=True)
        return [Point(coef.copy(), intercept.item(), each) for coef, intercept, each in own]

    def split_coef(self, coef: Array) -> tuple[Array, Array]:
        """Of shape (..., m, p), and the intercepts (..., m)."""
        table = coef.reshape(*coef.shape[:-1], len(self.outputs), self._width)
        return table[..., : self._p], table[..., self._p :].sum(axis=-1)

    def joined(self, points: Sequence[Point]) -> Point:
        coef = np.concatenate([np.append(x.coef, x.intercept)[: self._width] for x in points])
        psi = self._mixed(np.concatenate([point.psi for point in points]), self._mixer)
        return Point(coef.astype(self.dtype), 0.0, psi)

    def e_step(self, point: Point) -> Expectation:
        points = self.split(point)
        steps = [each.e_step(own) for each, own in zip(self.outputs, points, strict=True)]
        slope = np.concatenate([step.psi_slope for step in steps])
        is_floored = np.concatenate([own.psi for own in points]) <= self._lowest
        slope[self._noises] *= ~(is_floored & (slope < 0))[self._noises]

        def solve(vector: Array) -> Array:
            pieces = np.split(self._mixed(vector, self._mixer.T), self._cuts)
            solved = [step.psi_solve(piece) for step, piece in zip(steps, pieces, strict=True)]
            return self._mixed(np.concatenate(solved), self._mixer)

        def update(coef: Array, _: complex) -> Array:
            own = zip(self.outputs, steps, *self.split_coef(coef), strict=True)
            psi = [np.clip(s.psi_update(c, b), x.psi_lower, x.psi_upper) for x, s, c, b in own]
            return self._mixed(np.concatenate(psi), self._mixer)

        return Expectation(
            sum(step.log_likelihood for step in steps),
            _Blocks(point.coef, [step.surrogate for step in steps]),
            self._mixed(slope, self._unmixer.T),
            solve,
            update,
            hidden=lambda: None,
        )

    def point_at(self, coef: Array) -> Point:
        own = zip(self.outputs, self.split_coef(coef)[0], strict=True)
        return self.joined([each.point_at(values) for each, values in own])

    def starts(self) -> list[Point]:
        return list(map(self.joined, zip(*(each.starts() for each in self.outputs), strict=False)))

    def revised(self, point: Point) -> Self | None:
        pairs = [
            (x.revised(own), x) for x, own in zip(self.outputs, self.split(point), strict=True)
        ]
        changed = any(new for new, _ in pairs)
        return type(self)([new or old for new, old in pairs]) if changed else None

    def learned(self, point: Point) -> dict[str, Any]:
        return {}

    def capacity(self) -> float:
        return len(self.outputs) * min(each.capacity() for each in self.outputs)

    def signal(self, coef: Array) -> Array:
        own = zip(self.outputs, *self.split_coef(coef), strict=True)
        return np.concatenate([each.signal(values) + level for each, values, level in own])

    def column_gram(self, cols: Index) -> Array:
        gram = np.eye(cols.size, dtype=self.dtype)
        for j, at, own in _by_output(cols, self._width):
            at, own = at[own < self._p], own[own < self._p]
            gram[np.ix_(at, at)] = self.outputs[j].column_gram(own)
        return gram

    def is_spike(self, point: Point) -> bool:
        return any(x.is_spike(own) for x, own in zip(self.outputs, self.split(point), strict=True))

    def reweighted(self, weights: Array) -> Self:
        own = zip(self.outputs, np.split(weights, len(self.outputs)), strict=True)
        return type(self)([each.reweighted(values) for each, values in own])

    def with_noise_above(self) -> Self:
        return type(self)([each.with_noise_above() for each in self.outputs])

    def _sizes(self, scales: Array) -> Array:
        sizes = np.array([np.append(each.column_scale, 1)[: self._width] for each in self.outputs])
        return (sizes * self.response_scale / scales[:, None]).ravel()

    def _mixed(self, psi: Array, matrix: Array) -> Array:
        mixed = psi.copy()
        mixed[self._noises] = matrix @ psi[self._noises]
        return mixed


class _Blocks(Surrogate):
    """The outputs' own surrogates, with each intercept put back as a coefficient."""

    intercept_slope = intercept_curvature = 0.0

    def __init__(self, origin: Array, outputs: list[Surrogate]) -> None:
        self.origin, self._outputs = origin, outputs
        self._p, self._width = outputs[0].origin.size, origin.size // len(outputs)

    def slope(self, cols: Index | None = None) -> Array:
        return self._slope.copy() if cols is None else self._slope[cols]

    def diagonal(self) -> Array:
        return self._diagonal

    def block(self, cols: Index) -> Array:
        block = np.zeros((cols.size, cols.size), self.origin.dtype)
        for j, at, own in _by_output(cols, self._width):
            each, lean, terms = self._outputs[j], self._leans[j, own], own < self._p
            block[np.ix_(at, at)] = each.intercept_curvature * np.outer(lean, lean.conj())
            block[np.ix_(at[terms], at[terms])] += each.block(own[terms])
        return block

    def columns(self, cols: Index) -> Array:
        columns = np.zeros((len(self._outputs), self._width, cols.size), self.origin.dtype)
        for j, at, own in _by_output(cols, self._width):
            each, lean, terms = self._outputs[j], self._leans[j], own < self._p
            columns[j][:, at] = each.intercept_curvature * np.outer(lean, lean[own].conj())
            columns[j][: self._p, at[terms]] += each.columns(own[terms])
        return columns.reshape(self.origin.size, cols.size)

    def product(self, step: Array) -> Array:
        steps = step.reshape(-1, self._width)
        product = self._leans * (self._curvatures * (self._leans.conj() * steps).sum(1))[:, None]
        product[:, : self._p] += [
            x.product(own[: self._p]) for x, own in zip(self._outputs, steps, strict=True)
        ]
        return product.ravel()

    def lean(self, cols: Index) -> Array:
        return np.zeros(cols.size, self.origin.dtype)

    @cached_property
    def _leans(self) -> Array:
        leans = [np.append(each.lean(np.arange(self._p)), 1) for each in self._outputs]
        return np.array(leans, self.origin.dtype)[:, : self._width]

    @cached_property
    def _curvatures(self) -> Array:
        return np.array([each.intercept_curvature for each in self._outputs])

    @cached_property
    def _slope(self) -> Array:
        slope = self._leans * np.array([[each.intercept_slope] for each in self._outputs])
        slope[:, : self._p] += [each.slope() for each in self._outputs]
        return slope.ravel()

    @cached_property
    def _diagonal(self) -> Array:
        diagonal = abs2(self._leans) * self._curvatures[:, None]
        diagonal[:, : self._p] += [each.diagonal() for each in self._outputs]
        return diagonal.ravel()


def _by_output(cols: Index, width: int) -> Iterator[tuple[int, Index, Index]]:
    """Each output that has some of `cols`: their places in `cols`, and among its own terms."""
    outputs, own = np.divmod(cols, width)
    for j in np.unique(outputs).tolist():
        yield j, (at := nonzero(outputs == j)), own[at]
