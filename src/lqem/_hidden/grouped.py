"""Any response, with a normal offset for each group of rows integrated out.

Given its offset, the rows of a group are independent, so one quadrature for each group gives the
likelihood. The result is a response again, which takes a known signal or a normal one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from lqem._core.answer import Answer, Level, Nodes, Shared, total
from lqem._core.arrays import Array, Mask
from lqem._core.data import Data
from lqem._core.quadrature import place_nodes, posterior
from lqem._core.records import Hidden, Residuals
from lqem._core.response import ALL, Edges, Response, Rows

_VARIANCE_RANGE = (1e-10, 1e3)  # relative to the square of the response's scale
_LEAST_LEFT = 1e-4  # of a group's information, once its offset has had its share; less is rounding
_LEAST_NOISE = 1e-5  # of that scale; below it the curvature between groups has no digits left


class Grouped(Response):
    """ψ is that of the `inner` response, followed by the logarithm of the offsets' variance."""

    bounds = False

    def __init__(self, data: Data, inner: Response, variance: float | None) -> None:
        assert data.groups is not None
        self._inner, self._groups, self._codes = inner, data.groups, data.groups.codes
        self.y, self.scale, self.shifts = inner.y, inner.scale, inner.shifts
        self.concave, self.heavy_tails = inner.concave, inner.heavy_tails
        variances = np.multiply(_VARIANCE_RANGE, self.scale**2) if variance is None else [variance]
        self.psi_lower = np.append(inner.psi_lower, np.log(variances[0]))
        self.psi_upper = np.append(inner.psi_upper, np.log(variances[-1]))
        if self.psi_lower[0] < self.psi_upper[0]:
            self.psi_lower[0] = max(self.psi_lower[0], 2 * np.log(_LEAST_NOISE * self.scale))
        self._weigh(data.weights)

    def at(self, signal: Array, intercept: Any, psi: Array, rows: Rows = ALL) -> Answer:
        def ask(level: Array) -> Answer:
            return self._inner.at(signal, level, psi[:-1])

        return self._integrate(ask, signal, intercept, psi, informed=True)

    def around(self, signal: Array, variance: Array, intercept: Any, psi: Array) -> Answer:
        def ask(level: Array) -> Answer:
            means = np.broadcast_to(signal, level.shape)
            return self._inner.around(means, variance, level, psi[:-1])

        return self._integrate(ask, signal, intercept, psi)

    def guess(self, rest: Array, fit_intercept: bool) -> tuple[complex, Array]:
        intercept, psi = self._inner.guess(rest, fit_intercept)
        if not self.psi_lower[0] < self.psi_upper[0]:
            return intercept, np.append(psi, np.log(0.5) + psi[0])
        residual = self.y - rest - intercept
        within = self.weights @ (residual - self._means(residual)[self._codes]) ** 2
        spare = self.weights.sum() - np.count_nonzero(self._sizes)
        whole = max(self.weights @ residual**2 / self.weights.sum(), 1e-300)
        share = np.clip(within / spare / whole, 1e-10, 0.95) if spare > 0 else 0.5
        return intercept, np.r_[psi[0] + np.log(share), psi[1:], psi[0] + np.log1p(-share)]

    def residuals(self, signal: Array, intercept: Any, psi: Array) -> Residuals:
        offsets = self.at(signal, intercept, psi).hidden()
        assert offsets is not None
        return self._inner.residuals(signal, intercept + offsets.mean[self._codes], psi[:-1])

    def learned(self, psi: Array, intercept: complex) -> dict[str, Any]:
        values = self._inner.learned(psi[:-1], intercept)
        if self.psi_lower[-1] < self.psi_upper[-1]:
            values["variance"] = float(np.exp(psi[-1]))
        return values | {"groups_": self._groups.values}

    def capacity(self, distinct: Callable[[Mask], int]) -> float:
        """The offsets take up their share of the rows."""
        whole = self._inner.capacity(distinct)
        return max(whole - np.count_nonzero(self._sizes), whole / 2)

    def edges(self) -> Edges | None:
        return self._inner.edges()

    def failures(self, predictor: Array, psi: Array) -> list[str]:
        if self.psi_lower[-1] < self.psi_upper[-1] < psi[-1] + 1:
            return [
                "The variance of the groups' offsets grew without bound, as happens when y hardly "
                "varies within groups. Fit one row for each group, without RandomIntercept."
            ]
        return self._inner.failures(predictor, psi[:-1])

    def misfit(self, psi_slope: Array) -> str | None:
        return self._inner.misfit(psi_slope)

    def reweighted(self, weights: Array) -> Self:
        other = super().reweighted(weights)
        other._inner = self._inner.reweighted(weights)
        other._weigh(weights)
        return other

    def _integrate(
        self,
        ask: Callable[[Array], Answer],
        signal: Array,
        intercept: Any,
        psi: Array,
        informed: bool = False,
    ) -> Answer:
        """`ask` takes each row's intercept, with its group's offset added.

        The answer is `informed` of its second derivatives, if they are to be had.
        """
        codes, variance = self._codes, float(np.exp(psi[-1]))

        def probe(offsets: Array) -> tuple[Array, Array, Array]:
            answer = ask(intercept + offsets[..., codes])
            level = answer.of_intercept
            curvature = level.stiffness if answer.level else self._inner.sharpness(answer)
            return self._sums(answer.log), self._sums(level.slope), self._sums(curvature)

        start = self._means(self.y - signal - intercept) * (not self.concave)
        # Under normal noise the whole likelihood is one peak, however small the noise.
        width = np.inf if self._inner.normal else np.min(self._inner.width(psi[:-1]))
        offsets, log_masses = place_nodes(probe, variance, start, width, self.concave)
        answer = ask(intercept + offsets[:, codes])
        nodes, logs = posterior(log_masses + self._sums(answer.log))
        each = 1 / np.where(self._sizes > 0, self._sizes, np.inf)
        rows = answer.averaged(Nodes(nodes.shares[:, codes]), (logs * each)[codes])
        mean = nodes.average(offsets)
        doubt = nodes.variance(offsets, mean)
        by_variance = ((mean**2 + doubt) / variance - 1) / 2

        # The offsets are minimised out of the surrogate, as the intercept is later.
        level, own_hidden = rows.of_intercept, rows.hidden
        left = 1 / (1 + variance * self._sums(level.stiffness))
        scores = np.array(np.broadcast_arrays(*rows.psi_slope, self.weights)[:-1])
        rows = replace(
            rows,
            psi_slope=(*rows.psi_slope, (by_variance * each)[codes]),
            level=Level(level.slope, level.cross * left[codes], level.stiffness * left[codes]),
            shared=Shared(codes, self.weights * level.cross * np.sqrt(variance * left)[codes]),
            psi_information=block_diag(
                (scores * self.weights) @ scores.T, ((1 - left) ** 2).sum() / 2 + 1e-12
            ),
            hidden=lambda: Hidden("group", mean, np.sqrt(doubt)).before(own_hidden()),
        )
        is_known = (
            answer.psi_curvatures is not None or (self.psi_lower == self.psi_upper)[:-1].all()
        )
        if not (informed and is_known and answer.has_information and left.min() > _LEAST_LEFT):
            return rows
        return self._with_information(rows, answer, nodes.shares, offsets**2 / (2 * variance))

    def _with_information(
        self, rows: Answer, answer: Answer, shares: Array, squares: Array
    ) -> Answer:
        """By Louis's identity: the mean information at the nodes, less the variance of the score.

        `answer` is that at the nodes, and `squares` is half of each offset's, standardised.
        """
        codes, (count, groups), size = self._codes, shares.shape, len(rows.psi_slope)
        by_row, apart = shares[:, codes], answer.slope - rows.slope

        def psi_curvatures() -> tuple[Array, Array]:
            scores = np.array(np.broadcast_arrays(*map(self._sums, answer.psi_slope), squares))
            scores -= (shares * scores).sum(axis=1, keepdims=True)
            mixed = -np.einsum("jkn,kn->jn", scores[..., codes], by_row * apart)
            own = -np.einsum("ikg,jkg->ij", scores * shares, scores)
            own[-1, -1] += np.vdot(shares, squares)
            if answer.psi_curvatures is not None:
                first, second = (
                    np.einsum("...kn,kn->...n", x, by_row) for x in answer.psi_curvatures()
                )
                mixed[:-1] += first
                own[:-1, :-1] += total(self.weights, second)
            return mixed, np.broadcast_to(
                own[..., None] / self.weights.sum(), (size, size, codes.size)
            )

        def scatter() -> Any:
            loads = np.sqrt(by_row) * apart * self.weights
            places = codes[:, None] * count + np.arange(count)
            entries = loads.T.ravel(), places.ravel(), count * np.arange(codes.size + 1)
            return sparse.csc_array(entries, (groups * count, codes.size))

        assert rows.shared is not None
        return replace(
            rows,
            curvature=Nodes(by_row).average(answer.curvature) + np.zeros(codes.size),
            psi_curvatures=psi_curvatures,
            shared=rows.shared._replace(scatter=scatter),
        )

    def _weigh(self, weights: Array) -> None:
        self.weights, rows = weights, np.flatnonzero(weights)
        shape = self._groups.values.size, weights.size
        self._members = sparse.csr_array((weights[rows], (self._codes[rows], rows)), shape)
        self._sizes = self._members.sum(axis=1)

    def _sums(self, values: Any) -> Array:
        """Over the rows of each group, by their weights."""
        return (self._members @ values.T).T if np.ndim(values) else values * self._sizes

    def _means(self, values: Array) -> Array:
        return self._sums(values) / np.maximum(self._sizes, 1e-300)
