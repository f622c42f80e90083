"""Scalar Gaussian states, and the M-step of their parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, clone

from lqem._core import checks
from lqem._core.arrays import Array, Index, Mask

_LARGEST_COEF = 0.99999
_NOISE_VAR_RANGE = (1e-12, 1e4)


@dataclass(frozen=True)
class Chain:
    """z₀ ~ N(0, first_var), and z_(k+1) = coef · z_k + N(0, noise_var)."""

    coef: float
    noise_var: float
    first_var: float

    def variance(self, k: Index | int) -> Array:
        """The variance of z_k."""
        if self.coef == 1:
            return self.first_var + self.noise_var * np.asarray(k)
        return np.full(np.shape(k), self.first_var)

    def level(self, path: Array, is_first: Mask) -> tuple[float, float]:
        """The constant that is best taken from a `path`, and the precision of that estimate."""
        steps, rest = (path - self.coef * np.roll(path, 1))[~is_first], 1 - self.coef
        precision = is_first.sum() / self.first_var + steps.size * rest**2 / self.noise_var
        pull = path[is_first].sum() / self.first_var + rest * steps.sum() / self.noise_var
        return float(pull / precision), float(precision)


@dataclass(frozen=True)
class ChainSums:
    """Posterior sums over all records: what the M-step of a state needs.

    For the score alone they may be vectors, with one entry for each sampled path.
    """

    n_records: int
    n_samples: int
    first: float
    """Σ E z₀²."""
    before: float
    """Σ E z_k² over samples that have a successor."""
    after: float
    """Σ E z_k² over samples that have a predecessor."""
    cross: float
    """Σ E z_k z_(k+1)."""

    def innovation(self, coef: float, first_share: float) -> float:
        """Σ E (z_(k+1) − coef · z_k)², with z₀² counted at `first_share`."""
        steps = self.after - 2 * coef * self.cross + coef**2 * self.before
        return np.maximum(first_share * self.first + steps, 1e-300)


class ScalarState(BaseEstimator, ABC):
    """A scalar state, whose parameters are the entries of ψ after the noise variance."""

    noise_var: float | None

    @abstractmethod
    def _bounds(self) -> Array:
        """Rows of lower and upper bounds, equal where a value is given."""

    @abstractmethod
    def _guesses(self, n: int) -> list[Array]:
        """Starting values for records of n samples."""

    @abstractmethod
    def _chain(self, psi: Array) -> Chain: ...

    @abstractmethod
    def _score(self, psi: Array, sums: ChainSums) -> tuple[Array, Array]:
        """The gradient of the log-likelihood, and the diagonal of the complete information."""

    @abstractmethod
    def _update(self, psi: Array, sums: ChainSums) -> Array:
        """The M-step."""

    def _learned(self, psi: Array) -> Self:
        chain = self._chain(psi)
        unknown = [name for name, value in self.get_params().items() if value is None]
        return clone(self).set_params(**{name: getattr(chain, name) for name in unknown})

    def _known_chain(self) -> Chain:
        """The chain of a state whose parameters are all given."""
        return self._chain(self._bounds()[0])

    def _log_noise_bounds(self) -> Array:
        if self.noise_var is None:
            return np.log(_NOISE_VAR_RANGE)
        return np.log([checks.number(f"{type(self).__name__} noise_var", self.noise_var, 0)] * 2)


class AR1(ScalarState):
    """z_(k+1) = coef · z_k + ξ_k with ξ_k ~ N(0, noise_var), started stationary.

    Parameters
    ----------
    coef : float in (−1, 1), or None to learn it
    noise_var : float > 0, or None to learn it
    """

    def __init__(self, coef: float | None = None, noise_var: float | None = None) -> None:
        self.coef = coef
        self.noise_var = noise_var

    def _bounds(self) -> Array:
        if self.coef is None:
            coefs = [-_LARGEST_COEF, _LARGEST_COEF]
        elif np.ndim(self.coef) == 0 and self.coef == 1:
            raise ValueError("AR1 coef must be below 1: use RandomWalk for coef=1.")
        else:
            coefs = [checks.number("AR1 coef", self.coef, -1, 1)] * 2
        return np.column_stack([np.arctanh(coefs), self._log_noise_bounds()])

    def _guesses(self, n: int) -> list[Array]:
        coefs = [0.9, 0.3, 0.99] if self.coef is None else [self.coef]
        return [np.array([np.arctanh(coef), np.log(0.25 * (1 - coef**2))]) for coef in coefs]

    def _chain(self, psi: Array) -> Chain:
        coef, noise_var = float(np.tanh(psi[0])), float(np.exp(psi[1]))
        return Chain(coef, noise_var, noise_var / (1 - coef**2))

    def _score(self, psi: Array, sums: ChainSums) -> tuple[Array, Array]:
        chain = self._chain(psi)
        a, q, rest = chain.coef, chain.noise_var, 1 - chain.coef**2
        by_coef = rest * (sums.cross - a * (sums.before - sums.first)) / q - sums.n_records * a
        by_noise = (sums.innovation(a, rest) / q - sums.n_samples) / 2
        information = [rest**2 * sums.before / q + sums.n_records, sums.n_samples / 2]
        return np.array([by_coef, by_noise]), np.array(np.broadcast_arrays(*information))

    def _update(self, psi: Array, sums: ChainSums) -> Array:
        chain = self._chain(psi)
        a, q = chain.coef, chain.noise_var
        if self.coef is None:
            inner, pull = sums.before - sums.first, sums.n_records * q
            roots = np.roots([inner, -sums.cross, -inner - pull, sums.cross]).real
            options = [a, *np.clip(roots, -_LARGEST_COEF, _LARGEST_COEF)]
            a = min(options, key=lambda a: sums.innovation(a, 1 - a * a) - pull * np.log(1 - a * a))
        return np.array([np.arctanh(a), np.log(sums.innovation(a, 1 - a * a) / sums.n_samples)])


class RandomWalk(ScalarState):
    """z_k = z_(k−1) + ξ_k with ξ_k ~ N(0, noise_var), from zero just before the first sample.

    Parameters
    ----------
    noise_var : float > 0, or None to learn it
    """

    def __init__(self, noise_var: float | None = None) -> None:
        self.noise_var = noise_var

    def _bounds(self) -> Array:
        return self._log_noise_bounds()[:, None]

    def _guesses(self, n: int) -> list[Array]:
        return [np.log([0.25 / min(n, 1000)])]

    def _chain(self, psi: Array) -> Chain:
        noise_var = float(np.exp(psi[0]))
        return Chain(1.0, noise_var, noise_var)

    def _score(self, psi: Array, sums: ChainSums) -> tuple[Array, Array]:
        slope = (sums.innovation(1.0, 1.0) * np.exp(-psi[0]) - sums.n_samples) / 2
        return np.array([slope]), np.array([sums.n_samples / 2])

    def _update(self, psi: Array, sums: ChainSums) -> Array:
        return np.log([sums.innovation(1.0, 1.0) / sums.n_samples])
