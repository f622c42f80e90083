"""What the user is told about a table: what was assumed, and what may be wrong.

Messages name options as the command line does. One that the user can copy stands in backquotes,
as `option` writes it, so that it can be respelled for Python.
"""

import re
import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from lqem._tables.options import Options

_IN_FLAGS = {
    r"(?<!['\w])(noise|error)_var\b(?!')": r"--\1-var",
    r'(?<![\'\w])strength="(\w+)"': r"`--strength \1`",
    r"(?<!['\w])q=None": "`--q auto`",
    r"(?<!['\w])sample_weight\b(?!')": "--weights",
    r"use Quantized\b": "use --thresholds",
    r"use Probit\b": "use `--response probit`",
    r"use Ordinal\b": "use `--response ordinal`",
    r"Use NegativeBinomial\b": "Use `--response negative-binomial`",
    r"(?<!['\w])RandomIntercept\b": "--cluster",
    r"(?<!['\w])HiddenGain\b": "--gain",
    r"(?<!['\w])NoisyCovariates\b": "--error-var",
    r"Add ARNoise\(\) to the model, .* as terms": "If the rows are in time order, add `--noise ar`",
    r"(?<!['\w])ARNoise\b": "--noise",
    r"Raise max_iter, or loosen tol": "Try fewer features or a larger --strength",
}
_NAMES = [*(each.name for each in fields(Options)), "encoding", "decimal", "sheet", "save"]
_BARE = re.compile(rf"(?<![\w'-])--({'|'.join(_NAMES).replace('_', '-')})(?![\w-])")
_EXACT = re.compile(r"`--([a-z-]+)(?: ([^`]*))?`")


def option(name: str, value: Any = None) -> str:
    return f"`--{name}`" if value is None else f"`--{name} {shlex.quote(str(value))}`"


def for_shell(message: str) -> str:
    for pattern, flag in _IN_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return " ".join(_EXACT.sub(lambda found: found[0][1:-1], message).split("\n"))


def for_python(message: str) -> str:
    def keyword(found: re.Match[str]) -> str:
        value = "".join(shlex.split(found[2])) if found[2] else None
        shown = value if value and re.fullmatch(r"-?[\d.]+", value) else repr(value or True)
        return f"{found[1].replace('-', '_')}={shown}"

    for pattern, flag in _IN_FLAGS.items():
        message = re.sub(pattern, flag, message)
    return _BARE.sub(lambda found: f"`{found[1].replace('-', '_')}`", _EXACT.sub(keyword, message))


@dataclass
class Notes:
    spell: Callable[[str], str]
    tell: Callable[[str], None] = lambda _: None
    """Hears each note as it is made."""
    stage: Callable[[str], None] = lambda _: None
    """Hears what is being done."""
    said: list[str] = field(default_factory=list)
    doubts: list[tuple[str, type[Warning]]] = field(default_factory=list)

    def say(self, message: str) -> None:
        message = self.spell(message)
        if message not in self.said:
            self.said.append(message)
            self.tell(message)

    def hint(self, message: str) -> None:
        """Another option may suit these data better."""
        self._doubt("Hint", message, UserWarning)

    def warn(self, message: str, kind: type[Warning] = UserWarning) -> None:
        self._doubt("Warning", message, kind)

    @contextmanager
    def hearing_warnings(self) -> Iterator[None]:
        with warnings.catch_warnings(action="always", category=UserWarning):
            warnings.showwarning = lambda message, kind, *_, **__: self.warn(str(message), kind)
            yield

    def _doubt(self, title: str, message: str, kind: type[Warning]) -> None:
        self.say(f"{title}: {message}")
        if (doubt := (self.spell(message), kind)) not in self.doubts:
            self.doubts.append(doubt)
