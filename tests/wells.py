"""A table of wells with non-detects, and its right fit."""

import io
import warnings

import numpy as np
import pandas as pd

import lqem

_rng = np.random.default_rng(3)
DEPTH, PH = _rng.standard_normal((2, 150)).round(3)
LEVEL = (5 + DEPTH + 0.5 * _rng.standard_normal(150)).round(2)
LIMIT = np.resize([4.5, 5.0], 150)
BELOW = LEVEL < LIMIT
SEEN = np.maximum(LEVEL, LIMIT)
BOUNDS = np.column_stack([np.where(BELOW, -np.inf, SEEN), SEEN])


def wells(**columns):
    return pd.DataFrame({"depth": DEPTH, "ph": PH, **columns})


def marked(below, otherwise=SEEN):
    """A column with `below` in the rows of the non-detects; "{}" in it stands for the limit."""
    others = np.broadcast_to(otherwise, BELOW.shape).tolist()
    return [
        (below.format(limit) if isinstance(below, str) else below) if is_below else other
        for is_below, limit, other in zip(BELOW, LIMIT, others, strict=True)
    ]


def fit(table, target="level", **options):
    """The fit, and the text of its warnings. BIC is quick, since it makes no average."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted = lqem.fit_table(table, target, **{"strength": "bic"} | options)
    return fitted, " ".join(str(each.message) for each in caught)


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()
