"""Saved models: JSON with a format version and a checksum."""

import hashlib
import json
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lqem._estimators.base import ModelEstimator
from lqem._estimators.least_squares import LqRegression
from lqem._files.atomic import write_atomically
from lqem._files.codec import decode, encode
from lqem.signals import OutputError

FORMAT, VERSION = "lqem model", 2

_ADDED_IN_2: dict[str, dict[str, Any]] = {
    "Lq": {"groups": None},
    "Hidden": {"others": [], "bounds": None},
    "Remarks": {"had_offset": False, "rivals": None, "spare_rows": None, "scales": None},
}
"""The fields that version 1 lacks, with the values that it implies."""


def write_model(path: Path, estimator: Any, table: Any) -> None:
    """`table` is plain JSON that tells how a table's columns became X."""
    if not (
        isinstance(estimator, ModelEstimator | LqRegression | OutputError)
        and hasattr(estimator, "coef_")
    ):
        raise ValueError(f"Only a fitted estimator of lqem can be saved, got {estimator!r}.")
    content = {"estimator": encode(estimator), "table": table}
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "sha256": _checksum(content),
        **content,
    }
    write_atomically(path, json.dumps(document, allow_nan=False) + "\n")


def read_model(path: Path, read_table: Callable[[Any, Any, int], Any]) -> Any:
    """`read_table` joins the estimator to its `table`, if it has one, given the version."""
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(f"{path} is damaged, or is no lqem model: it is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is no lqem model. Write one with lqem fit --save or lqem.save.")
    version = document.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this lqem reads "
            f"({VERSION}). Upgrade lqem."
        )
    content = {key: document.get(key) for key in ("estimator", "table")}
    damaged = f"{path} is damaged, or was edited. Restore it, or fit the model again."
    if version not in (1, VERSION) or document.get("sha256") != _checksum(content):
        raise ValueError(damaged)
    try:
        estimator = decode(
            _from_version_1(content["estimator"]) if version == 1 else content["estimator"]
        )
        if not hasattr(estimator, "coef_"):
            raise ValueError(damaged)
        table = content["table"]
        return estimator if table is None else read_table(estimator, table, version)
    except (KeyError, TypeError, ValueError, AttributeError, zlib.error):
        raise ValueError(damaged) from None


def _from_version_1(value: Any) -> Any:
    if not (isinstance(value, dict) and "arguments" in value):
        return value
    fields = {
        part: {key: _from_version_1(item) for key, item in value[part].items()}
        for part in ("arguments", "learned")
    }
    fields["arguments"] |= _ADDED_IN_2.get(value["type"], {})
    return value | fields


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
