"""The options of `lqem fit` and `fit_table`. Each is text as typed, or the value in Python."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from lqem._files.table import Table


@dataclass(frozen=True)
class Options:
    target: Any = None
    interval: Any = None
    features: Any = None
    drop: Any = None
    keep: Any = None
    categorical: Any = None
    log_features: Any = None

    response: str | None = None
    levels: Any = None
    log: bool = False
    robust: bool = False
    step: float | None = None
    thresholds: Any = None
    noise_var: float | None = None

    lower: Any = None
    upper: Any = None
    below: Any = None
    above: Any = None
    limit: Any = None

    offset: Any = None
    exposure: Any = None
    cluster: Any = None
    weights: Any = None
    error_var: Any = None
    lags: Any = None
    gain: str | None = None
    noise: str | None = None
    complete_rows: bool = False

    q: Any = 0.5
    strength: Any = "auto"

    @property
    def runs_in_time(self) -> bool:
        """Whether something hidden runs on through a row that cannot be used."""
        return self.gain is not None or self.noise == "ar"

    def given(self, *names: str) -> list[str]:
        """Those of these options that were given, as flags."""
        values = {name: getattr(self, name) for name in names}
        return [
            "--" + name.replace("_", "-")
            for name, value in values.items()
            if value is not None and value is not False
        ]


def items(value: Any) -> list[str]:
    """Of a list, of a dict as NAME=VALUE, or of text with commas."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    if hasattr(value, "items"):
        return [f"{name}={item}" for name, item in value.items()]
    values = value if isinstance(value, Iterable) else [] if value is None else [value]
    return [str(item) for item in values]


def numbers(flag: str, value: Any) -> list[float]:
    try:
        return [float(item) for item in items(value) or [""]]
    except ValueError:
        raise ValueError(f"{flag} takes numbers separated by commas, got {value!r}.") from None


def number_or_word(value: Any) -> Any:
    try:
        return float(value)
    except (TypeError, ValueError):
        return value.lower() if isinstance(value, str) else value


def number_or_column(table: Table, value: Any) -> float | str:
    """A name wins over a number, if the table has a column of that name."""
    number = number_or_word(value)
    if isinstance(number, float) and not (isinstance(value, str) and table.has(value)):
        return number
    return table.names[table.find(str(value))]


def places_of(table: Table, names: Any) -> list[int]:
    """The columns that an option lists. The name of a matrix X means X1, X2 and so on."""
    places: list[int] = []
    for name in [names] if isinstance(names, str) and table.has(names) else items(names):
        pattern = re.compile(re.escape(name) + r"\d+")
        family = [] if table.has(name) else list(filter(pattern.fullmatch, table.names))
        places += map(table.find, family or [name])
    return list(dict.fromkeys(places))
