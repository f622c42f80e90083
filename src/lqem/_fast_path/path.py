"""Scout the path, solve it on the columns found, and verify it all at once.

A pass over X per alpha is what makes a path slow. Here a few rough fits, each followed by one
pass, collect the columns that come near their threshold. The exact path is then solved on
their Gram matrix alone, and the `Screen` checks every other column at every alpha.
"""

import numpy as np

from lqem._core.arrays import Array, Index, nonzero
from lqem._fast_path.screen import Screen, Unsuitable
from lqem._fast_path.working_set import Columns

# Scouts are this ratio of thresholds apart, and collect the columns this near to entering. For
# q < 1 they do more, since a column that is found late leaves a worse local minimum behind.
_CONVEX_SCOUTS, _OTHER_SCOUTS = (0.65, 0.95), (0.73, 0.85)
_MOST_COLUMNS = 6000


class FastPath:
    """Minimisers of ½‖y − Xθ‖² + weight · Σ|θ|^q."""

    def __init__(self, X: Array, y: Array, q: float) -> None:
        p = X.shape[1]
        self._q, self._y, self._room = q, y, min(max(p // 2, 100), p, _MOST_COLUMNS)
        self._step, self._near = _CONVEX_SCOUTS if q == 1 else _OTHER_SCOUTS
        self._columns = Columns(X, y, q, self._room)
        self._screen = Screen(X, q, self._columns)
        self._first_pressure, doubt = self._screen.scout(np.empty(0))
        self._admit(nonzero(self._first_pressure >= self._first_pressure.max() - doubt))

    def largest_weight(self) -> float:
        """The weight at and above which the fit is empty."""
        return self._columns.largest_weight()

    def solve(self, weights: Array, tol: float) -> tuple[Array, bool]:
        """The (n_weights, p) coefficients for falling `weights`, and that all converged."""
        levels = weights ** (1 / (2 - self._q))
        self._scout(float(levels[-1]))
        fits = _Fits(self._columns, self._q, weights, tol * float(np.linalg.norm(self._y)))
        todo = np.arange(weights.size)
        while todo.size:
            shares = self._screen.shares(fits.table(todo), levels[todo], self._near)
            fails = shares.max(axis=1) > 1
            todo = todo[fails]
            self._admit(nonzero(shares[fails].max(axis=0, initial=0) > self._near))
            for i in todo:
                fits.refit(i, fits.coefs[i])
        if not fits.converged.all():
            raise Unsuitable
        path = np.zeros((weights.size, self._first_pressure.size))
        path[:, self._columns.members] = fits.table(np.arange(weights.size))
        return path, True

    def _scout(self, lowest: float) -> None:
        top = self.largest_weight() ** (1 / (2 - self._q))
        if top <= lowest:
            return
        steps = int(np.ceil(np.log(lowest / top) / np.log(self._step)))
        coef, pressure = np.empty(0), self._first_pressure
        for level in [*np.geomspace(top, lowest, steps + 1)[1:], lowest]:
            self._admit_keenest(pressure / level, coef)
            coef = self._columns.rough_fit(coef, level ** (2 - self._q))
            pressure = self._screen.scout(coef)[0]
        self._admit_keenest(pressure / lowest, coef)

    def _admit_keenest(self, shares: Array, coef: Array) -> None:
        cols, most = nonzero(shares > self._near), 20 + np.count_nonzero(coef)
        if cols.size > most:
            cols = cols[np.argpartition(-shares[cols], most)[:most]]
        self._admit(np.sort(cols))

    def _admit(self, cols: Index) -> None:
        cols = self._screen.take_out(cols)
        if self._columns.members.size + cols.size > self._room:
            raise Unsuitable
        if cols.size:
            self._columns.add(cols)


class _Fits:
    """The exact fit at every weight, confined to `columns`."""

    def __init__(self, columns: Columns, q: float, weights: Array, tol: float) -> None:
        self._columns, self._q, self._weights, self._tol = columns, q, weights, tol
        self.coefs = [np.empty(0)] * weights.size
        self.converged = np.ones(weights.size, dtype=bool)
        for i in range(weights.size):
            self.refit(i, self._start(i))
        if q < 1:  # a wrong column that got in early is ousted later on, so walk back too
            for i in reversed(range(weights.size - 1)):
                if not np.array_equal(self.coefs[i] != 0, self.coefs[i + 1] != 0):
                    self._offer(i, self.coefs[i + 1])

    def refit(self, i: int, start: Array) -> None:
        self.coefs[i], self.converged[i] = self._columns.fit(start, self._weights[i], self._tol)
        proposal = self._columns.exchanged(self.coefs[i], self._weights[i]) if self._q < 1 else None
        if proposal is not None:
            self._offer(i, proposal)

    def table(self, places: Index) -> Array:
        table = np.zeros((places.size, self._columns.members.size))
        for row, i in zip(table, places, strict=True):
            row[: self.coefs[i].size] = self.coefs[i]
        return table

    def _offer(self, i: int, start: Array) -> None:
        """Keep the fit from `start` if it is better than the one at hand."""
        columns, weight = self._columns, self._weights[i]
        rough = columns.rough_fit(start, weight)
        if columns.objective(rough, weight) < columns.objective(self.coefs[i], weight):
            self.coefs[i], self.converged[i] = columns.fit(rough, weight, self._tol)

    def _start(self, i: int) -> Array:
        weights, last = self._weights, self.coefs[i - 1]
        if self._q < 1 or i < 2 or weights[i - 2] == weights[i - 1]:
            return last
        # The lasso's path is straight between the points at which its support changes.
        share = min((weights[i - 1] - weights[i]) / (weights[i - 2] - weights[i - 1]), 1)
        ahead = last + share * (last - self.coefs[i - 2])
        return np.where(ahead * last > 0, ahead, 0.0)
