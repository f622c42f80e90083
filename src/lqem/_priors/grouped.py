"""The ℓq penalty on groups of terms: strength · Σ_g w_g ‖θ_g‖^q, where ‖θ_g‖² = θ_gᴴ M_g θ_g.

With M_g the covariance of the group's columns, the norm is the size of what the group adds to the
fit. That does not change when the columns are mixed, as by another reference level.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from lqem._core import linalg
from lqem._core.arrays import Array, Index, Mask, as_real, nonzero, real_matrix
from lqem._core.penalty import Penalty
from lqem._priors.lq_kernels import descend_by_groups, entry_weight


class GroupPenalty(Penalty):
    """`labels` number the groups from 0, and `weights` has one entry for each.

    `metric` gives M for the columns of a group. Row j of a table here holds column j's entries
    of its group's matrix, so that no (p, p) matrix is formed.
    """

    labels: Index

    def __init__(
        self,
        q: float,
        labels: Index,
        weights: Array,
        allowed: Mask,
        positive: bool,
        metric: Callable[[Index], Array],
    ) -> None:
        self.q, self.labels, self.weights = q, labels, weights
        self.allowed, self.positive, self.penalised = allowed, bool(positive), weights[labels] > 0
        self.anchor = np.zeros(labels.size)
        self.sparse, self.convex, self.selects = q <= 1, q >= 1, q < 1
        self.power = max(2 - q, 1.0)
        groups = np.split(labels.argsort(kind="stable"), np.bincount(labels).cumsum()[:-1])
        blocks = [metric(cols) for cols in groups]
        shape = labels.size, max(map(len, groups))
        self._metric, self._inverse = np.zeros(
            (2, *shape), np.result_type(*{b.dtype for b in blocks})
        )
        self._fellows, self._place = np.zeros(shape, np.intp), np.zeros(labels.size, np.intp)
        self._squares, self._above = np.zeros((2, labels.size))
        for cols, block in zip(groups, blocks, strict=True):
            own, squares = slice(cols.size), block.diagonal().real
            self._metric[cols, own] = block
            self._inverse[cols, own] = linalg.solve(
                linalg.damped_cholesky(block), np.eye(cols.size)
            )
            self._fellows[cols, own], self._place[cols] = cols, np.arange(cols.size)
            # A diagonal matrix that lies above the block, for the quadratic of MAP-EM.
            largest = np.linalg.eigvalsh(block / np.sqrt(np.outer(squares, squares)))[-1]
            self._squares[cols], self._above[cols] = squares, largest * squares

    def whole(self, cols: Index) -> Index:
        """In order of their first mention, with each group's columns side by side."""
        rank = np.full(self.weights.size, cols.size)
        np.minimum.at(rank, self.labels[cols], np.arange(cols.size))
        members = nonzero((rank[self.labels] < cols.size) & self.allowed)
        return members[rank[self.labels[members]].argsort(kind="stable")]

    def choices(self, cols: Index) -> int:
        return np.unique(self.labels[cols[self.penalised[cols]]]).size

    def batches(self, cols: Index, size: int) -> list[Index]:
        cols = self.whole(cols)[np.isin(self.whole(cols), cols)]
        starts = nonzero(np.diff(self.labels[cols], prepend=-1))
        cuts = starts[np.unique(starts // size, return_index=True)[1]]
        return np.split(cols, cuts[1:]) if cols.size else []

    def loose(self, coef: Array) -> Index:
        cols = super().loose(coef)
        return cols if self.positive else np.sort(self.whole(cols))

    def crossed(self, old: Array, new: Array, cols: Index) -> Mask:
        if self.positive or not (self.strength and self.sparse):
            return super().crossed(old, new, cols)
        return self.penalised[cols] & (self._products(old, new, cols) <= 0)

    def lengths_to_kink(self, old: Array, direction: Array, cols: Index) -> Array:
        if self.positive:
            return super().lengths_to_kink(old, direction, cols)
        return -self._products(old, old, cols) / self._products(old, direction, cols)

    def value(self, values: Array, cols: Index) -> float:
        labels = self.labels[cols]
        first = np.unique(labels, return_index=True)[1]
        return self.strength * float(
            self.weights[labels[first]] @ self._norms(values, cols)[first] ** self.q
        )

    def gradient(self, values: Array, cols: Index) -> Array:
        return self._stiffness(values, cols) * self._times(self._metric, values, cols)

    def hessian(self, values: Array, cols: Index, *, convex: bool = False) -> Array:
        parts, metric = 1 + np.iscomplexobj(values), self._block(cols)
        metric = real_matrix(metric.astype(complex) if parts == 2 else metric.real)
        across = np.repeat(self._stiffness(values, cols), parts)
        normal = metric @ as_real(values) / np.repeat(self._norms(values, cols), parts).clip(1e-300)
        labels, along = (
            np.repeat(self.labels[cols], parts),
            max(self.q - 1, 0) if convex else self.q - 1,
        )
        radial = np.outer(normal, normal) * (labels[:, None] == labels)
        return across[:, None] * (metric + (along - 1) * radial)

    def em_terms(self, values: Array, cols: Index) -> tuple[Array, Array]:
        weights = self.strength * self.q * self.weights[self.labels[cols]] * self._above[cols]
        variance = np.full(cols.size, np.inf)
        np.divide(
            self._norms(values, cols) ** (2 - self.q), weights, out=variance, where=weights > 0
        )
        return variance, values / np.where(variance > 0, variance, np.inf) - self.gradient(
            values, cols
        )

    def entry_strength(self, slope: Array, curvature: Array) -> Array:
        """A group enters as one term would, taking its curvature as a multiple of its metric."""
        live, every = self.allowed & (curvature > 0), np.arange(slope.size)
        slope = live * (np.maximum(slope, 0) if self.positive else slope)
        shares = (slope.conj() * self._times(self._inverse, slope, every)).real
        pull = np.sqrt(np.maximum(np.bincount(self.labels, shares), 0))
        sizes = np.bincount(self.labels, live).clip(1)
        own_curvature = np.bincount(self.labels, live * curvature / self._squares) / sizes
        with np.errstate(divide="ignore", invalid="ignore"):
            strength = np.where(
                pull > 0, entry_weight(pull, own_curvature, self.q) / self.weights, 0.0
            )
        return np.where(live, strength[self.labels], 0.0)

    def sweep(
        self, block: Array, slope: Array, values: Array, cols: Index, sweeps: int, tol: float
    ) -> bool:
        """In coordinates that make the metric the identity, where the prox only scales a group."""
        order = self.labels[cols].argsort(kind="stable")
        labels, inner = self.labels[cols[order]], block[np.ix_(order, order)]
        root = np.tril(linalg.damped_cholesky(self._block(cols[order]))).astype(block.dtype)
        whiten = solve_triangular(root, np.eye(cols.size), lower=True, check_finite=False)
        white = np.ascontiguousarray(whiten @ inner @ whiten.conj().T)
        own, pull = root.conj().T @ values[order], whiten @ slope[order]
        starts = np.append(nonzero(np.diff(labels, prepend=-1)), cols.size)
        weights = self.strength * self.weights[labels[starts[:-1]]]
        settled = descend_by_groups(
            white, pull, own, starts, weights, self.q, self.positive, sweeps, tol
        )
        values[order], slope[order] = whiten.conj().T @ own, root @ pull
        return settled

    def _block(self, cols: Index) -> Array:
        same = self.labels[cols, None] == self.labels[cols]
        return self._metric[cols[:, None], self._place[cols]] * same

    def _times(self, table: Array, values: Array, cols: Index) -> Array:
        """The groups' matrices times `values`, with zeros outside `cols`."""
        whole = np.zeros(self.labels.size, values.dtype)
        whole[cols] = values
        return np.einsum("jk,jk->j", table[cols], whole[self._fellows[cols]])

    def _products(self, left: Array, right: Array, cols: Index) -> Array:
        """For each of `cols`, the inner product of its group's parts of the two vectors."""
        shares = (left.conj() * self._times(self._metric, right, cols)).real
        return np.bincount(self.labels[cols], shares)[self.labels[cols]]

    def _norms(self, values: Array, cols: Index) -> Array:
        return np.sqrt(np.maximum(self._products(values, values, cols), 0))

    def _stiffness(self, values: Array, cols: Index) -> Array:
        """strength · w q ‖θ_g‖^(q−2), taken as zero at θ_g = 0 unless q = 2."""
        norms = self._norms(values, cols)
        powers = np.where(norms > 1e-150, norms, np.inf) ** (self.q - 2)
        return self.strength * self.q * self.weights[self.labels[cols]] * powers
