"""The two streams: results go to standard output, and all else to standard error."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from lqem._core.text import printable

# Markup is off because users' text, such as a column named [red], must stay text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

kept_notes: list[str] = []
"""All that has been said, for the report."""

_FLAGS = {
    r"(?<!['\w])(noise|error)_var\b(?!')": r"--\1-var",
    r'(?<![\'\w])strength="(\w+)"': r"--strength \1",
    r"(?<!['\w])q=None": "--q auto",
    r"use Quantized\b": "use --thresholds",
    r"Raise max_iter, or loosen tol": "Try fewer features or a larger --strength",
}


def say(message: str) -> None:
    kept_notes.append(message)
    sys.stderr.write(printable(message) + "\n")


def in_flags(message: str) -> str:
    """A message of the library, with its arguments named as on the command line."""
    for pattern, flag in _FLAGS.items():
        message = re.sub(pattern, flag, message)
    return " ".join(message.split("\n"))


@contextmanager
def about(file: Path) -> Iterator[None]:
    """Put the name of `file` before any complaint."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{'standard input' if str(file) == '-' else file}: {error}") from error


@contextmanager
def working(activity: str) -> Iterator[None]:
    """Show a spinner on a terminal, and explain the wait if kernels must be compiled."""
    from numba.core import event

    class Compiling(event.Listener):
        told = False

        def on_start(self, event: Any) -> None:
            if not self.told:
                err.print("Compiling kernels. This takes some seconds, and is done only once.")
                self.told = True

        def on_end(self, event: Any) -> None:
            pass

    with event.install_listener("numba:compile", Compiling()), err.status(activity):
        yield


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Text in the first column, and numbers in the others."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, title in enumerate(header):
        table.add_column(title, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    out.print(table)
