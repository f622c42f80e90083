"""A user's regressor function and state, checked and joined to the rows of X."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.data import sample_numbers
from lqem._smoothers.particle import simulate_prior
from lqem._smoothers.states import ScalarState
from lqem._smoothers.vector_states import Dynamics, VectorState


class StateSystem:
    """`bounds` and `guess` are for the state's entries of ψ; only a scalar state has any."""

    def __init__(self, regressors: Any, state: Any, X: Array, lengths: Index) -> None:
        if not callable(regressors):
            raise ValueError(
                f"regressors must be a function regressors(z, x, k), got {regressors!r}."
            )
        if not isinstance(state, ScalarState | VectorState):
            raise ValueError(
                f"state must be LinearState, NonlinearState, AR1 or RandomWalk, got {state!r}."
            )
        self._function, self._X = regressors, X.view()
        self._X.flags.writeable = False
        self._k, ends = sample_numbers(lengths), np.cumsum(lengths).tolist()
        self.records = [
            slice(end - length, end) for end, length in zip(ends, lengths.tolist(), strict=True)
        ]
        self.chain = state if isinstance(state, ScalarState) else None
        self._given = None if isinstance(state, ScalarState) else state._dynamics()
        self.bounds, self.guess = np.empty((2, 0)), np.empty(0)
        if self.chain is not None:
            self.bounds = self.chain._bounds()
            self.guess = np.clip(self.chain._guesses(int(lengths.max()))[0], *self.bounds)
        self.dimension = self.dynamics(self.guess).first_mean.size
        self._width: int | None = None

    def dynamics(self, psi: Array) -> Dynamics:
        if self.chain is not None:
            return Dynamics.of_chain(self.chain._chain(psi))
        assert self._given is not None
        return self._given

    def regressors(self, z: Array, record: slice, k: int) -> Array:
        """(m, p), for sample k of a record."""
        z = z.view()
        z.flags.writeable = False
        values = np.asarray(self._function(z, self._X[record.start + k], k))
        if (
            values.ndim != 2
            or len(values) != len(z)
            or values.shape[1] != (self._width or values.shape[1])
        ):
            raise ValueError(
                f"regressors must return shape (m, p) with the same p each time, but for z of "
                f"shape {z.shape} at k={k} it returned {values.shape}."
            )
        self._width = values.shape[1]
        return values

    def on_grid(self, points: Array, rows: slice) -> Array:
        """(p, rows, points), for a scalar state. An earlier call must have shown p."""
        shape = self._width or 0, rows.stop - rows.start, points.size
        z, table = points[:, None], np.empty(shape, self._X.dtype)
        for row, k in enumerate(self._k[rows].tolist(), start=rows.start):
            table[:, row - rows.start] = self.regressors(z, slice(row - k, None), k).T
        return table

    def from_prior(self, m: int, rng: np.random.Generator) -> Iterator[Array]:
        """Draws of the regressors of each row, before any y is seen."""
        dynamics = self.dynamics(self.guess)
        for record in self.records:
            for k, z in enumerate(simulate_prior(dynamics, record.stop - record.start, m, rng)):
                yield finite(self.regressors(z, record, k), k)


def finite(values: Array, k: int) -> Array:
    if not np.isfinite(values).all():
        raise ValueError(
            f"regressors returned NaN or infinity at k={k}. It must be finite for every z."
        )
    return values
