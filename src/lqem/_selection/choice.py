"""The outcome of choosing a strength, by whatever rule."""

from dataclasses import dataclass

import numpy as np

from lqem._core.arrays import Array
from lqem._core.likelihood import Likelihood
from lqem._core.records import Path
from lqem._em.loop import Run


@dataclass(frozen=True)
class Choice:
    strength: float
    run: Run
    score: float
    path: Path
    rivals: str | None = None
    """Why the support is in doubt, if it is."""


def make_path(rows: list[tuple[float, Array, float]], noise_var: float, criterion: str) -> Path:
    """From rows of level, coefficients and score; strengths are stated at `noise_var`."""
    levels, coefs, scores = zip(*sorted(rows, key=lambda row: -row[0]), strict=True)
    return Path(np.array(levels) / noise_var, np.array(coefs), np.array(scores), criterion)


def most_terms(likelihood: Likelihood, capacity: float, share: float) -> float:
    """How many terms a path may take: all, or `share` of what would fit the data exactly."""
    usable = int(np.count_nonzero(likelihood.column_scale))
    return usable if usable <= 0.75 * capacity else int(share * capacity)
