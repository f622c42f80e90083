"""Checks of single arguments, with errors that name the argument, its value and the cure."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from lqem._core.arrays import Array, Index
from lqem._core.frames import as_array


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: str = ""
) -> float:
    """`value` as a float between `low` and `high`; `closed` holds "[" or "]" to admit an end."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        if low < x < high or ("[" in closed and x == low) or ("]" in closed and x == high):
            return x
    span = f"{'[' if '[' in closed else '('}{low:g}, {high:g}{']' if ']' in closed else ')'}"
    raise ValueError(f"{name} must be a number in {span}, got {value!r}.")


def count(name: str, value: Any, least: int = 1) -> int:
    """`value` as an integer of at least `least`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}.")


def flag(name: str, value: Any) -> bool:
    """`value` as a bool; a string such as "no" would otherwise count as true."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, got {value!r}.")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}.")


def reals(name: str, value: Any) -> Array:
    """`value` as a float array of any shape, without NaN."""
    if hasattr(value, "__array__"):
        value = as_array(value, name)
    if np.iscomplexobj(value):
        raise ValueError(f"{name} must be real, got complex values.")
    try:
        values = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers, got {value!r}.") from None
    if np.isnan(values).any():
        raise ValueError(f"{name} must hold numbers, but it holds NaN.")
    return values


def one_or_each(name: str, value: Any, size: int, unit: str) -> Array:
    """One number, or one for each of `size` rows or columns, as a vector of that size."""
    values = reals(name, value)
    if values.ndim == 0:
        return np.full(size, values)
    if values.shape != (size,):
        raise ValueError(
            f"{name} must be one number or one per {unit} ({size}), got shape {values.shape}."
        )
    return values


def lengths(value: Any, total: int | None, unit: str) -> Index:
    """The sizes of records, which make up `total` if that is known. None is a single record."""
    if value is None and total is not None:
        return np.array([total])
    sizes = reals("lengths", value)
    if sizes.ndim != 1 or (sizes < 1).any() or (sizes != np.round(sizes)).any():
        raise ValueError(f"lengths must be a list of positive integers, got {value!r}.")
    if total is not None and sizes.sum() != total:
        raise ValueError(
            f"lengths must add up to the {total} {unit}, but it adds up to {sizes.sum():g}."
        )
    return sizes.astype(np.intp)


def increasing(name: str, value: Any) -> Array:
    """`value` as a vector of finite numbers in rising order."""
    values = np.atleast_1d(reals(name, value))
    if values.ndim != 1 or not values.size or not np.isfinite(values).all():
        raise ValueError(f"{name} must be a list of finite numbers, got {value!r}.")
    if (np.diff(values) <= 0).any():
        j = int(np.argmax(np.diff(values) <= 0))
        raise ValueError(
            f"{name} must be sorted and strictly increasing, but {values[j]:g} is followed by "
            f"{values[j + 1]:g}."
        )
    return values


def covariance(name: str, matrix: Array) -> None:
    """Refuse a square `matrix` that is no covariance, whatever the units of its rows."""
    variances = matrix.diagonal()
    if np.isfinite(matrix).all() and (variances >= 0).all():
        unit = np.sqrt(np.where(variances > 0, variances, 1.0))
        scaled = matrix / np.outer(unit, unit)
        if np.abs(scaled - scaled.T).max() < 1e-8 and np.linalg.eigvalsh(scaled)[0] > -1e-8:
            return
    raise ValueError(f"{name} must be finite, symmetric and positive semi-definite.")


def where(mask: Any, unit: str = "row") -> str:
    """The first true position of `mask` in words, such as "row 3 (and 2 more)"."""
    places = np.flatnonzero(mask)
    more = f" (and {places.size - 1} more)" if places.size > 1 else ""
    return f"{unit} {places[0]}{more}"
