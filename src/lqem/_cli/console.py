"""The two streams: results go to standard output, and all else to standard error."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from lqem._core.text import printable

# Markup is off because users' text, such as a column named [red], must stay text.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

_PATIENCE = 1.5  # seconds, after which progress is written to a log too


def say(message: str) -> None:
    """A closed stream must not stop the work."""
    if sys.stderr is not None:
        with suppress(OSError):
            sys.stderr.write(printable(message) + "\n")


def show(result: str) -> None:
    if sys.stdout is None:
        say("Standard output is closed, so the result is not shown.")
    else:
        sys.stdout.write(result)
        sys.stdout.flush()


@contextmanager
def about(file: Path, spell: Callable[[str], str]) -> Iterator[None]:
    """Put the name of `file` before any complaint, and `spell` the options that it names."""
    try:
        yield
    except ValueError as error:
        name = "standard input" if str(file) == "-" else file
        raise ValueError(f"{name}: {spell(str(error))}") from error


@contextmanager
def working(activity: str) -> Iterator[Callable[[str], None]]:
    """Show a spinner on a terminal, and explain the wait if kernels must be compiled.

    Yields a function that names the next activity.
    """
    from numba.core import event

    class Compiling(event.Listener):
        told = False

        def on_start(self, event: Any) -> None:
            if not self.told:
                say("Compiling kernels. This takes some seconds, and is done only once.")
                self.told = True

        def on_end(self, event: Any) -> None:
            pass

    def log(activity: str) -> None:
        if time.monotonic() - start > _PATIENCE:
            say(f"{activity}...")

    start = time.monotonic()
    with event.install_listener("numba:compile", Compiling()):
        if not err.is_terminal:
            yield log
            return
        with err.status(activity) as status:
            yield status.update


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Text in the first column, and numbers in the others."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for place, title in enumerate(header):
        table.add_column(title, justify="right" if place else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    out.print(table)
