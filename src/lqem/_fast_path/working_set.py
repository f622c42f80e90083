"""A growing set of columns with their exact Gram matrix, and fits confined to it."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtrtri

from lqem._core import linalg
from lqem._core.arrays import NO_COLUMNS, Array, Index, nonzero
from lqem._fast_path.kernels import solve
from lqem._priors.lq import LqPenalty
from lqem._priors.lq_kernels import threshold
from lqem._solvers.block import minimise_block

_MOST_EXCHANGED = 400  # terms; the cost grows as their cube
_SWEEPS = 300  # beyond this the columns are so correlated that Newton steps are cheaper


class Columns:
    """Coefficients go in and out as vectors over `members`, which only ever grows at its end."""

    def __init__(self, X: Array, y: Array, q: float, room: int) -> None:
        self._X, self._y, self._q = X, y, q
        self.members: Index = NO_COLUMNS
        self._values = np.empty((room, len(y)))  # memory is only taken as it is written
        self._gram = np.empty((0, 0))
        self._order = NO_COLUMNS  # the member at each place of the Gram matrix
        self._target, self._limits = np.empty(0), np.empty(0)
        self._front = 0

    def add(self, cols: Index) -> None:
        old, size = self.members.size, self.members.size + cols.size
        new = self._values[old:size]
        if self._X.flags.f_contiguous:
            np.take(self._X.T, cols, axis=0, out=new, mode="clip")
        else:
            new[:] = self._X.take(cols, axis=1).T
        if size > len(self._gram):
            room = min(4 * size, len(self._values))
            self._gram, former = np.empty((room, room)), self._gram
            self._gram[:old, :old] = former[:old, :old]
        gram = self._gram
        gram[:old, old:size] = (self._values[:old] @ new.T)[self._order]
        gram[old:size, :old], gram[old:size, old:size] = gram[:old, old:size].T, new @ new.T
        self.members = np.append(self.members, cols)
        self._order = np.append(self._order, np.arange(old, size))
        self._target = np.append(self._target, new @ self._y)
        limits = threshold(1.0, self._q) * gram.diagonal()[old:size] ** (-1 / (2 - self._q))
        self._limits = np.append(self._limits, limits)

    def largest_weight(self) -> float:
        """The weight of the penalty below which some member would leave zero."""
        ratios = np.abs(self._target) / (self._limits * self._gram.diagonal()[: self.members.size])
        return float(ratios.max(initial=0.0) ** (2 - self._q))

    def fit(
        self, start: Array, weight: float, tol: float, sweeps: int = _SWEEPS
    ) -> tuple[Array, bool]:
        """A fixed point of the prox of weight · Σ|θ|^q, and whether it was reached."""
        coef = np.zeros(self.members.size)
        coef[: start.size] = start
        coef = coef[self._order]
        if not start.size:
            self._front = 0
        arguments = self._gram, self._target, self._order, coef
        self._front, settled = solve(
            *arguments, self._front, self._limits, weight, self._q, tol, sweeps
        )
        if not settled and sweeps == _SWEEPS:
            settled = self._by_newton(coef, weight, tol)
        result = np.empty(coef.size)
        result[self._order] = coef
        return result, settled

    def rough_fit(self, start: Array, weight: float) -> Array:
        """The same, to a hundredth of the threshold of entry or a dozen sweeps."""
        if not self.members.size:
            return start
        entry = weight ** (1 / (2 - self._q)) * self._limits[0] * np.sqrt(self._gram[0, 0])
        return self.fit(start, weight, entry / 100, 12)[0]

    def residuals(self, coefs: Array) -> Array:
        """y − Xθ for each row of `coefs`."""
        fitted = coefs @ self._values[: coefs.shape[-1]]
        return np.subtract(self._y, fitted, out=fitted)

    def as_mixes(self, coefs: Array, others: Sequence[Array]) -> tuple[Array, Array]:
        """Weights that sum to 1, under which the `others` fit most like each row of `coefs`; and
        the length of what then differs. The first of the others must be zero."""
        size, basis = self.members.size, np.zeros((len(others) - 1, self.members.size))
        for row, other in zip(basis, others[1:], strict=True):
            row[: other.size] = other
        gram, coefs, basis = self._gram[:size, :size], coefs[:, self._order], basis[:, self._order]
        bent = basis @ gram
        mixes = np.linalg.lstsq(bent @ basis.T, bent @ coefs.T, rcond=1e-8)[0].T
        rest = coefs - mixes @ basis
        rounding = 1e-6 * np.abs(rest) @ np.sqrt(gram.diagonal())
        lengths = np.sqrt(np.abs(np.vecdot(rest @ gram, rest))) + rounding
        return np.c_[1 - mixes.sum(axis=1), mixes], lengths

    def objective(self, coef: Array, weight: float) -> float:
        """Without its constant ½‖y‖²."""
        front = self._front
        values = coef[self._order[:front]]
        rest = self._gram[:front, :front] @ values / 2 - self._target[:front]
        return float(values @ rest + weight * (np.abs(values[values != 0]) ** self._q).sum())

    def exchanged(self, coef: Array, weight: float) -> Array | None:
        """For q < 1: `coef` after the drops and additions that pay once the other terms adjust.

        The prox judges a term with the others held, and so keeps and refuses too many.
        """
        q, size, values = self._q, coef.size, coef[self._order]
        used = nonzero(values)
        if not 0 < used.size <= _MOST_EXCHANGED:
            return None
        rows = self._gram[used, :size]
        factor = linalg.cholesky(rows[:, used])
        if factor is None:
            return None
        root = dtrtri(factor, lower=True)[0]  # its square is the inverse of the Gram matrix
        spread, own = np.vecdot(root.T, root.T), values[used]
        drop = nonzero(own**2 / (2 * spread) < (1 - q) * weight * np.abs(own) ** q)

        slope, diagonal = self._target - own @ rows, self._gram.diagonal()[:size]
        limits = weight ** (1 / (2 - q)) * self._limits * diagonal
        near = nonzero((np.abs(slope) > 0.7 * limits) & (values == 0))
        shared = root @ rows[:, near]
        rest = np.maximum(diagonal[near] - np.vecdot(shared.T, shared.T), 1e-8 * diagonal[near])
        odds = np.abs(slope[near]) / (limits[near] * (rest / diagonal[near]) ** ((1 - q) / (2 - q)))
        add = nonzero(odds > 1)
        if not (drop.size or add.size):
            return None
        steps = (slope[near] / rest)[add] * 2 * (1 - q) / (2 - q)
        values[used] -= (shared[:, add] @ steps + root[:, drop] @ (own / spread)[drop]) @ root
        values[used[drop]], values[near[add]] = 0, steps
        result = np.empty(size)
        result[self._order] = values
        return result

    def _by_newton(self, coef: Array, weight: float, tol: float) -> bool:
        size = self._front = coef.size
        block = np.ascontiguousarray(self._gram[:size, :size])
        penalty = LqPenalty(self._q, np.ones(size), np.ones(size, dtype=bool)).at(weight)
        return minimise_block(
            block, self._target - block @ coef, coef, penalty, np.arange(size), tol
        )
