"""Sort the parts of a sum by the question that each answers, and refuse a senseless sum."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lqem._core.parts import Model
from lqem._hidden.ar_noise import ARNoise
from lqem._hidden.base import Hiding
from lqem._hidden.cell_parts import CellPart, Cells
from lqem._hidden.correlated import CorrelatedNoise
from lqem._hidden.random_intercept import RandomIntercept
from lqem._hidden.rows import Nothing
from lqem._responses.base import Seeing
from lqem._responses.continuous import Continuous, Recording
from lqem._responses.custom import Custom, CustomModel
from lqem._responses.gaussian import Gaussian
from lqem._responses.log_scale import LogScale
from lqem._responses.student_t import StudentT

RESPONSES = (Recording, Seeing, CustomModel)
MODIFIERS = (StudentT, LogScale)


def of_kind(parts: Sequence[Model], kind: type[Any] | tuple[type[Any], ...]) -> list[Any]:
    return [part for part in parts if isinstance(part, kind)]


def check_sum(parts: Sequence[Model]) -> None:
    known = (*RESPONSES, *MODIFIERS, Hiding, CellPart, RandomIntercept)
    for part in parts:
        if not isinstance(part, known):
            raise TypeError(f"{part!r} is no part of a model.")
    for name, count in Counter(map(_name, parts)).items():
        if count > 1:
            raise ValueError(
                f"{name} stands twice in the sum. Give it once, with all its settings."
            )
    responses = of_kind(parts, RESPONSES)
    if len(responses) > 1:
        hint = (
            " To round and clip at once, give Quantized its thresholds; for any other mix, give "
            "each row's bounds to Interval."
        ) * (len(of_kind(parts, Recording)) > 1 and not of_kind(parts, Gaussian))
        raise ValueError(
            f"A sum takes one response, but {_both(responses)} are two responses: each says how "
            f"y is seen. Keep one.{hint}"
        )
    modifiers = of_kind(parts, MODIFIERS)
    if modifiers and responses and not isinstance(responses[0], Recording):
        raise ValueError(
            f"{_both([modifiers[0], *responses])} cannot be added: the first is for a continuous "
            "response, which is Gaussian, Censored, Quantized, Interval or StudentT."
        )
    if of_kind(parts, StudentT) and of_kind(parts, Gaussian):
        raise ValueError("Gaussian and StudentT are two responses, with different noise. Keep one.")
    unlike = of_kind(parts, (StudentT, Seeing, CustomModel))
    if unlike and (coloured := of_kind(parts, ARNoise)):
        raise ValueError(
            f"{_both([*coloured, *unlike])} cannot be added: the first needs normal noise, as in "
            "Gaussian, Censored, Quantized or Interval."
        )
    states = of_kind(parts, Hiding)
    others = [*states[1:], *of_kind(parts, (CellPart, RandomIntercept))]
    if states and others:
        raise ValueError(
            f"{_both([states[0], others[0]])} cannot be added: what moves in time goes with no "
            "other hiding part."
        )


def seeing_of(parts: Sequence[Model]) -> Seeing:
    noise_var = _noise_var(parts)
    response = next(iter(of_kind(parts, RESPONSES)), Gaussian())
    if isinstance(response, CustomModel):
        return Custom(response, noise_var)
    if isinstance(response, Recording):
        df = next((part._checked_df() for part in of_kind(parts, StudentT)), np.inf)
        return Continuous(response, noise_var, df, bool(of_kind(parts, LogScale)))
    if noise_var is not None:
        raise ValueError(f"{_name(response)} has no noise variance, so leave noise_var as None.")
    return response


def hiding_of(parts: Sequence[Model]) -> Hiding:
    for part in of_kind(parts, Gaussian):
        if part.noise_cov is None:
            continue
        if _noise_var(parts) is not None:
            raise ValueError(
                "Give noise_var or noise_cov, not both: noise_cov holds the variances."
            )
        if hiding := of_kind(parts, (Hiding, CellPart, RandomIntercept)):
            raise ValueError(
                f"noise_cov cannot go with {_name(hiding[0])}, which needs independent noise."
            )
        return CorrelatedNoise(part.noise_cov)
    cells = of_kind(parts, CellPart)
    return Cells(cells) if cells else next(iter(of_kind(parts, Hiding)), Nothing())


def _noise_var(parts: Sequence[Model]) -> Any:
    given = [part for part in parts if getattr(part, "noise_var", None) is not None]
    for other in given[1:]:
        if not np.array_equal(other.noise_var, given[0].noise_var):
            raise ValueError(
                f"{_both([given[0], other])} give different values of noise_var, but a model has "
                "one noise. Give it on one part."
            )
    return given[0].noise_var if given else None


def _name(part: Any) -> str:
    return type(part).__name__


def _both(parts: Sequence[Model]) -> str:
    return f"{_name(parts[0])} and {_name(parts[1])}"
