"""Rows of a group share a hidden offset: repeated measures, sites, batches."""

from typing import Any

import numpy as np

from lqem._core import checks
from lqem._core.arrays import Array
from lqem._core.data import Accepts, Data, Labels
from lqem._core.parts import Model
from lqem._core.response import Response
from lqem._hidden.grouped import Grouped


class RandomIntercept(Model):
    """Rows with the same label in `fit(..., groups=)` share a normal offset of mean zero.

    A prediction averages over the offset, unless it is given `groups` that the fit has seen.

    Parameters
    ----------
    variance : float > 0, or None to learn it
    noise_var : float, array of shape (n,), or None to learn it

    Attributes
    ----------
    groups_ : the labels, in order.
    effects_, effects_sd_ : the posterior mean and standard deviation of each group's offset.
    """

    _accepts = Accepts(sparse=True)
    _learns = ("groups_", "effects_", "effects_sd_")
    groups_: Array
    effects_: Array
    effects_sd_: Array

    def __init__(self, variance: float | None = None, noise_var: Any = None) -> None:
        self.variance = variance
        self.noise_var = noise_var

    def _wrap(self, data: Data, response: Response) -> Response:
        variance = None if self.variance is None else checks.number("variance", self.variance, 0)
        if data.groups is None:
            raise ValueError("RandomIntercept needs the group of each row: pass groups=labels.")
        sizes = np.bincount(data.groups.codes, data.weights)
        if not data.evaluating and np.count_nonzero(sizes) < 2:
            raise ValueError(
                "groups has a single group, whose offset cannot be told from the intercept. "
                "RandomIntercept needs several; leave it out."
            )
        like_noise = response.psi_lower[0] < response.psi_upper[0] or np.unique(data.y).size == 2
        if variance is None and sizes.max() <= 1 and like_noise:
            raise ValueError(
                "Every group has only one row, so its offset cannot be told from the noise. "
                "Check groups, or leave RandomIntercept out."
            )
        return Grouped(data, response, variance)

    def _offsets(self, groups: Labels | None) -> tuple[Any, Any]:
        """The mean and variance of the offset of each new row."""
        if groups is None:
            return 0.0, self.variance
        places = {label: j for j, label in enumerate(self.groups_.tolist())}
        found = np.array([places.get(label, -1) for label in groups.values.tolist()])[groups.codes]
        assert self.variance is not None
        means, variances = (
            np.append(self.effects_, 0),
            np.append(self.effects_sd_**2, self.variance),
        )
        return means[found], variances[found]

    def _describe(self, data: Data) -> str:
        assert data.groups is not None
        return f"an offset for each of {data.groups.values.size} groups"
