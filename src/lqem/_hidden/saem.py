"""Stochastic approximation: the running mean of noisy E-steps, and when to stop.

At first each E-step replaces the last, so that the iterates travel as fast as EM can. Once
they only wander, the E-steps are averaged with steps 1/t, which removes the noise. The last few,
which showed that, are the first in the mean.
"""

from collections import deque
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lqem._core.arrays import Array

Sums = TypeVar("Sums", bound=NamedTuple)

_SHORTEST_WINDOW = 6


class Averager(Generic[Sums]):
    def __init__(self, *, burn_in: bool = True) -> None:
        """Without `burn_in`, the mean begins with the first E-step."""
        self._visited: list[Array] = []
        self._latest: deque[Sums] = deque(maxlen=_SHORTEST_WINDOW)
        self._mean: Sums | None = None
        self.count = 0
        """How many E-steps are in the mean."""
        self._burning_in = burn_in

    def add(self, sums: Sums, position: Array, errors: Array) -> Sums:
        """The running mean, after an E-step at `position`, whose standard errors are `errors`."""
        self._latest.append(sums)
        if self._burning_in:
            self._visited.append(position)
            self._burning_in = self._has_trend(errors)
        while self._latest and not self._burning_in:
            self.count += 1
            new = self._latest.popleft()
            pairs = zip(self._mean or new, new, strict=True)
            self._mean = new._make(old + (each - old) / self.count for old, each in pairs)
        return self._mean or sums

    def _has_trend(self, errors: Array) -> bool:
        """Whether the last third of the steps went farther than as many random ones would."""
        window = max(_SHORTEST_WINDOW, len(self._visited) // 3)
        if len(self._visited) <= window:
            return True
        steps = np.diff(self._visited[-window - 1 :], axis=0) / errors
        net, gross = steps.sum(axis=0) ** 2, (steps**2).sum(axis=0)
        return bool(net.sum() > gross.sum() + 1e-6 or (net > 4 * gross + 1e-6).any())
