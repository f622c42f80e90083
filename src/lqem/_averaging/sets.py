"""Near-duplicate columns share their probability, so that none of them may look sure alone."""

import numpy as np

from lqem._core.arrays import Array, nonzero
from lqem._core.likelihood import Likelihood

_SURE = 0.9
_NEAR = 0.7  # the correlation of every two columns in a set
_WORTH_A_PLACE = 0.02


def credible_sets(likelihood: Likelihood, inclusion: Array, inside: Array) -> list[list[int]]:
    """Columns that are all alike, none sure, and of which `inside` nearly always holds one."""
    cols = nonzero((inclusion > _WORTH_A_PLACE) & (inclusion < _SURE))
    cols = cols[np.argsort(-inclusion[cols], kind="stable")][:500]
    gram = likelihood.column_gram(cols)
    sizes = np.sqrt(gram.diagonal().real).clip(1e-150)
    near = np.abs(gram) / np.outer(sizes, sizes) > _NEAR
    sets, free = [], np.ones(cols.size, dtype=bool)
    for lead in range(cols.size):
        members, covered, eligible = [lead], inside[:, cols[lead]], free & near[lead] & free[lead]
        while eligible.any():
            gains = (inside[~covered][:, cols[eligible]]).sum(axis=0) / len(inside)
            if gains.max() < _WORTH_A_PLACE:
                break
            members.append(int(nonzero(eligible)[gains.argmax()]))
            covered, eligible = covered | inside[:, cols[members[-1]]], eligible & near[members[-1]]
        # Many columns that are each in by chance would cover the draws too, but not in turns.
        by_chance = 1 - np.prod(1 - inclusion[cols[members]])
        if len(members) > 1 and covered.mean() >= max(_SURE, by_chance + _WORTH_A_PLACE):
            sets.append(sorted(cols[members].tolist()))
            free[members] = False
    return sets
