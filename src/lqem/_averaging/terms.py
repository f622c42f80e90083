"""The coefficients as the sampler sees them: in blocks, standardised, less those that are kept."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import eigh, pinv

from lqem._averaging.quadratic import Quadratic
from lqem._averaging.sampler import Regression
from lqem._core.arrays import Array, Index, Mask, nonzero, real_matrix
from lqem._core.likelihood import Likelihood


@dataclass(frozen=True)
class Terms:
    """`cols` lists the columns block by block, and then the `kept` ones."""

    cols: Index
    starts: Index
    kept: Index
    whitener: sparse.csr_array
    """From real coefficients of unit effect on the fit, to those of the blocks' own columns."""
    colourer: sparse.csr_array
    """Its inverse."""
    n_features: int

    @classmethod
    def of(cls, likelihood: Likelihood, allowed: Mask, free: Mask, labels: Index | None) -> "Terms":
        """A group is whitened, so that its prior does not depend on its reference level."""
        cols = nonzero(allowed & ~free)
        labels = np.arange(allowed.size) if labels is None else labels
        cols = cols[labels[cols].argsort(kind="stable")]
        starts = np.append(nonzero(np.diff(labels[cols], prepend=-1)), cols.size)
        scale = np.repeat(likelihood.column_scale[cols], likelihood.parts)
        whitener, colourer = (sparse.diags_array(each).tolil() for each in (1 / scale, scale))
        for b in nonzero(np.diff(starts) > 1):
            gram = real_matrix(likelihood.column_gram(cols[starts[b] : starts[b + 1]]))
            part, sizes = slice(*likelihood.parts * starts[b : b + 2]), np.sqrt(gram.diagonal())
            root = np.linalg.cholesky(gram / np.outer(sizes, sizes) + 1e-12 * np.eye(len(gram)))
            colourer[part, part] = block = root.T * scale[part]
            whitener[part, part] = np.linalg.inv(block)
        kept = nonzero(allowed & free)
        return cls(
            np.r_[cols, kept], starts, kept, whitener.tocsr(), colourer.tocsr(), allowed.size
        )

    def placed(self, values: Array) -> Array:
        """Rows of values for `cols`, as rows for all the columns of X."""
        rows = np.zeros((len(values), self.n_features), values.dtype)
        rows[:, self.cols] = values
        return rows

    def by_column(self, of_blocks: Array) -> Array:
        """The same for rows that say whether each block is in. The kept terms always are."""
        kept = np.ones((len(of_blocks), self.kept.size), of_blocks.dtype)
        return self.placed(np.c_[of_blocks.repeat(np.diff(self.starts), axis=1), kept])


class Reduction:
    """The sampler's regression for a quadratic, and the way back from its draws."""

    def __init__(
        self, terms: Terms, quadratic: Quadratic, origin: Array, parts: int, least_unit: float
    ) -> None:
        """`origin` holds the real coefficients of `terms.cols` at which the quadratic was made."""
        size = terms.whitener.shape[0]
        self._terms, self._origin, self._size, self._parts = terms, origin, size, parts
        root, kept = quadratic.root[:, :size], quadratic.root[:, size:]
        # The kept terms have a flat prior, so they follow the others by least squares.
        sizes = np.linalg.norm(kept, axis=0).clip(1e-300)
        self._kept_root = (pinv(kept / sizes) if kept.size else kept.T) / sizes[:, None]
        self._follow, self._offset = self._kept_root @ root, self._kept_root @ quadratic.residual
        columns = (root - kept @ self._follow) @ terms.whitener
        whole = np.sqrt(((root @ terms.whitener) ** 2).sum() / max(size, 1))
        self.unit = max(float(whole), least_unit) or 1.0
        """The typical length of a column, by which all are divided."""
        spreads, axes = (
            eigh(columns @ columns.T) if len(columns) else (np.empty(0), np.empty((0, 0)))
        )
        axes = axes[:, spreads > 1e-13 * whole**2]
        self.columns = (axes.T @ columns).T / self.unit
        self._residual = axes.T @ quadratic.residual
        self._explained = float(
            ((kept @ self._offset) ** 2).sum() + self._residual @ self._residual
        )
        self._n_kept = kept.shape[1]

    def regression(
        self, misfit: float, count: float, capacity: float, least: float | None
    ) -> Regression:
        """`misfit` is the sum of squares at the origin, of `count` real observations."""
        target = self.standardised(self._origin) @ self.columns + self._residual
        outside, count = max(misfit - self._explained, 0.0), max(count - self._n_kept, 1)
        if target.size + self._n_kept >= capacity:
            # All distinct rows can be fitted, so that repeats agree says nothing of the noise.
            outside, count = 0.0, max(target.size, 1)
        return Regression(
            self.columns, target, self._parts * self._terms.starts, outside, count, least
        )

    def standardised(self, coef: Array) -> Array:
        return self.unit * (self._terms.colourer @ coef[: self._size])

    def restored(self, values: Array, noise: Array) -> Array:
        """Rows of real coefficients of `terms.cols`. `noise` drives the kept terms' own doubt."""
        own = values @ self._terms.whitener.T / self.unit
        origin, kept = np.split(self._origin, [self._size])
        kept = kept + self._offset - (own - origin) @ self._follow.T
        spread = np.linalg.qr(self._kept_root.T, mode="r") if kept.size else np.empty((0, 0))
        return np.c_[own, kept + noise[:, : len(spread)] @ spread]
