"""What every likelihood does whose state a grid follows."""

from dataclasses import replace

import numpy as np

from lqem._core.arrays import Array, Index, abs2
from lqem._core.likelihood import Point
from lqem._core.response import pick
from lqem._hidden.base import ResponseLikelihood
from lqem._smoothers.evidence import Evidence
from lqem._smoothers.grid_kernels import Samples

LEAST_NOISE = 1e-3
"""Of the scale of y, since the grid's size grows as the noise falls."""
_COLD = 20.0  # a given noise this many times below the start's misfit is approached gradually


def samples_of(likelihood: ResponseLikelihood, signal: Array, point: Point) -> Samples | Evidence:
    """What each y says of the gain that multiplies its `signal`."""
    response, weights = likelihood.response, likelihood.weights
    if response.normal:
        precision = weights * pick(response.precisions, slice(weights.size))
        precision = precision * (likelihood.parts / point.noise_var)
        return Samples(signal, likelihood.y - point.intercept, precision)
    level, own = point.intercept + likelihood.offset, point.psi[: likelihood.n_own]

    def logs(gains: Array, rows: Index) -> Array:
        return response.log_at(gains * signal[rows], pick(level, rows), own, rows)

    return Evidence(logs, weights, response.roughness)


def warmed(likelihood: ResponseLikelihood, start: Point, signal: Array) -> Point:
    """`start`, with a larger noise if its mean `signal` misses y by far more than that."""
    if not likelihood.response.has_noise:
        return start
    squares = abs2(likelihood.y - start.intercept - signal)
    misfit = likelihood.precisions @ squares / likelihood.n_observations
    if misfit <= _COLD * start.noise_var:
        return start
    return replace(start, psi=np.append(np.log(misfit / 2), start.psi[1:]))
