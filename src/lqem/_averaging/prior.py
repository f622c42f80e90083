"""The prior: every term has a small background effect, and some have a slab effect besides.

    θ_j = background_j + γ_j · slab_j,    background ~ N(0, hσ²),    slab² ~ s·ν_j·σ² · χ²(κ)/κ

The columns have unit length, so h and s are in squared standard errors. γ_j is 1 for a share π of
the terms. With κ = 1 the slab is normal; the larger κ, the more alike are its sizes, and the
further it keeps from zero. Most terms have ν_j = 1. The odd ones out have a normal slab that is
wider, or narrower, or just the faintest there is. h, s, κ and π are learned, each on a grid. With
h = 0 this is a choice among subsets, and with π near 0 it is ridge regression.
"""

from typing import NamedTuple

import numpy as np

from lqem._core.arrays import Array

# These were chosen on simulated designs and real tables. docs/mathematics.md has the reasons.
NO_BACKGROUND, FAINTEST_BACKGROUND = 0.3, 0.03
SHRUNK_POWER = 2.0
FAINTEST_SLAB = 16.0
USUAL_SLAB, SLAB_FALL = 0.15, 1.25
"""Slabs grow less likely, at this power, once one term explains this much beside the noise."""
TAILS, TAIL_SHARES = (1.0, 0.0, 0.1, 6.0, 36.0), (0.9, 0.03, 0.02, 0.04, 0.01)
"""The usual ν comes first, and 0 stands for the faintest slab."""
LIKENESSES, NORMAL_SLAB = (1.0, 1.5, 2.2, 3.3, 5.0, 7.5, 11.0), 0.2
FEWEST_TERMS, LARGEST_SHARE = 0.2, 0.8
SHARE_POWER = -0.2


class Grid(NamedTuple):
    values: Array
    log_prior: Array


class SpikeAndSlab(NamedTuple):
    background: Grid
    slab: Grid
    tail: Grid
    likeness: Grid
    share: Grid

    @classmethod
    def for_size(cls, rows: float, columns: int, choices: int, spreads: Array) -> "SpikeAndSlab":
        """Each size is even on a log scale, and falls off once the signal exceeds the noise.

        `spreads` are the eigenvalues of the columns' Gram matrix.
        """
        equal = rows / max(columns, 1)  # the h at which the background is as large as the noise
        h = _spaced(FAINTEST_BACKGROUND * min(equal, 1), 1e9 * equal, 1.8)
        # A background that shrinks nothing is none: such effects are the terms' own.
        shrunk = ((1 / (1 + np.outer(h, spreads))).sum(axis=1) + columns - spreads.size) / columns
        masses = shrunk**SHRUNK_POWER / (1 + h / equal)
        masses = np.append(NO_BACKGROUND, (1 - NO_BACKGROUND) * masses / masses.sum())
        s = _spaced(FAINTEST_SLAB, 1e22 * rows, 1.6)
        shares = _spaced(FEWEST_TERMS / max(choices, 2), LARGEST_SHARE, 1.25)
        others = len(LIKENESSES) - 1
        of_likeness = np.append(NORMAL_SLAB, np.full(others, (1 - NORMAL_SLAB) / others))
        return cls(
            Grid(np.append(0, h), np.log(masses)),
            Grid(s, -SLAB_FALL * np.log1p(s / (USUAL_SLAB * rows))),
            Grid(np.array(TAILS), np.log(TAIL_SHARES)),
            Grid(np.array(LIKENESSES), np.log(of_likeness)),
            Grid(shares, SHARE_POWER * np.log(shares)),
        )


def _spaced(low: float, high: float, ratio: float) -> Array:
    return np.geomspace(low, high, int(np.log(high / low) / np.log(ratio)) + 2)
