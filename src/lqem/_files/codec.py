"""Estimators and their parts as JSON values, and back.

Whatever JSON lacks is an object with a "type". Only the classes listed here can be built, so
loading runs no code that a file chooses. Their names and fields are part of the format.
"""

import dataclasses
import inspect
import math
import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn import model_selection
from sklearn.base import BaseEstimator

import lqem
from lqem._columns.law import DenseLaw, FactorLaw
from lqem._core.frames import as_array
from lqem._core.parts import Sum
from lqem._core.records import Draws, Hidden, History, Path
from lqem._estimators.by_name import is_default_index
from lqem._estimators.summarise import Remarks
from lqem._hidden.noisy_output import NoisyOutput
from lqem.signals import OutputError

# Whatever is public and holds no function of the user's.
_PUBLIC = """
    SparseRegressor SparseClassifier BayesianRegressor LqRegression Lq AR1 RandomWalk MarkovState
    Gaussian Censored Quantized Interval StudentT LogScale
    Logistic Probit Ordinal Poisson NegativeBinomial
    MissingCovariates NoisyCovariates CensoredCovariates RandomIntercept HiddenGain PhaseNoise
    ARNoise
"""
_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        *(getattr(lqem, name) for name in _PUBLIC.split()),
        *(Sum, Draws, Hidden, History, Path, Remarks, DenseLaw, FactorLaw),
        *(OutputError, NoisyOutput),
        *(model_selection.KFold, model_selection.TimeSeriesSplit),
        *(model_selection.ShuffleSplit, model_selection.LeaveOneOut),
        *(model_selection.LeavePOut, model_selection.PredefinedSplit),
        *(model_selection.GroupKFold, model_selection.GroupShuffleSplit),
        *(model_selection.LeaveOneGroupOut, model_selection.LeavePGroupsOut),
        *(model_selection.StratifiedKFold, model_selection.StratifiedShuffleSplit),
        *(model_selection.RepeatedKFold, model_selection.RepeatedStratifiedKFold),
        model_selection.StratifiedGroupKFold,
    )
}
_MOST_LISTED = 10_000  # numbers; a larger array is packed
_DTYPES = {
    "b": "bool",
    "i": "int64",
    "u": "int64",
    "f": "float64",
    "c": "complex128",
    "O": "object",
    "U": "object",
}


def encode(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"type": "float", "value": repr(value)}
    if isinstance(value, complex):
        return {"type": "complex", "value": [encode(value.real), encode(value.imag)]}
    if isinstance(value, list | tuple | range):
        return [encode(item) for item in value]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "fc" and array.size > _MOST_LISTED:
            dtype = np.dtype(_DTYPES[array.dtype.kind])
            packed = b64encode(zlib.compress(array.astype(dtype.newbyteorder("<")).tobytes(), 1))
            return {
                "type": "packed",
                "dtype": dtype.name,
                "shape": list(array.shape),
                "value": packed.decode(),
            }
        items = [encode(item) for item in array.ravel().tolist()]
        return {
            "type": "array",
            "dtype": _DTYPES[array.dtype.kind],
            "shape": list(array.shape),
            "value": items,
        }
    name = type(value).__name__
    if _CLASSES.get(name) is not type(value):
        raise ValueError(
            f"{value!r} cannot be saved, because a saved model holds data and never code. Use a "
            'ready-made part, such as gain="linear" or cv=5, or keep the fit with pickle.'
        )
    fields = (
        [f.name for f in dataclasses.fields(value)]
        if dataclasses.is_dataclass(value)
        else inspect.signature(type(value)).parameters
    )
    learned = (
        [key for key in vars(value) if _is_learned(key)] if isinstance(value, BaseEstimator) else []
    )
    return {
        "type": name,
        "arguments": {key: _encode_argument(value, key) for key in fields},
        "learned": {key: encode(getattr(value, key)) for key in learned},
    }


def _encode_argument(owner: Any, key: str) -> Any:
    """Labels are kept where they name columns. Those of rows are data, and are left out."""
    nested = getattr(owner, "cvargs", {})  # where a repeated splitter keeps n_splits
    value = nested[key] if key in nested else getattr(owner, key)
    by_column = key in getattr(owner, "_by_column", ())
    if by_column and isinstance(value, Mapping):
        return {"type": "dict", "value": encode(list(value.items()))}
    if by_column and isinstance(value, pd.Series | pd.DataFrame):
        axes = [
            list(axis) if not is_default_index(axis) and all(map(_is_name, axis)) else None
            for axis in value.axes
        ]
        if any(axes):
            return {
                "type": "labelled",
                "axes": encode(axes),
                "value": encode(value if key.endswith("groups") else as_array(value, key)),
            }
    return encode(value)


def _is_name(label: Any) -> bool:
    parts = label if isinstance(label, tuple) else (label,)
    return all(isinstance(part, str | int | float | np.number) for part in parts)


def _label(stored: Any) -> Any:
    return tuple(stored) if isinstance(stored, list) else stored


def decode(value: Any) -> Any:
    """Raises `KeyError`, `TypeError` or `ValueError` for anything that `encode` did not write."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    name = value["type"]
    if name == "float":
        return float(value["value"])
    if name == "complex":
        return complex(*decode(value["value"]))
    if name == "array" and value["dtype"] in _DTYPES.values():
        return np.array(decode(value["value"]), value["dtype"]).reshape(value["shape"])
    if name == "packed" and value["dtype"] in ("float64", "complex128"):
        dtype = np.dtype(value["dtype"])
        size = dtype.itemsize * math.prod(value["shape"])
        raw = zlib.decompressobj().decompress(b64decode(value["value"]), size)
        return np.frombuffer(raw, dtype.newbyteorder("<")).astype(dtype).reshape(value["shape"])
    if name == "dict":
        return {_label(label): item for label, item in decode(value["value"])}
    if name == "labelled":
        axes = [axis and pd.Index(list(map(_label, axis))) for axis in decode(value["axes"])]
        return (pd.Series if len(axes) == 1 else pd.DataFrame)(decode(value["value"]), *axes)
    built = _CLASSES[name](**{key: decode(item) for key, item in value["arguments"].items()})
    for key, item in value["learned"].items():
        if not _is_learned(key):
            raise KeyError(key)
        setattr(built, key, decode(item))
    return built


def _is_learned(name: str) -> bool:
    return name in ("_remarks", "_draws") or (name.endswith("_") and not name.startswith("_"))
