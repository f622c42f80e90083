"""Where a table comes from, and how faults in it reach a user of Python."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lqem._files.frames import from_frame
from lqem._files.read import Reading, read_file
from lqem._files.table import Table
from lqem._tables.notes import Notes


def open_table(source: Any, reading: Reading, notes: Notes) -> Table:
    """From a path or a DataFrame."""
    is_file = isinstance(source, str | os.PathLike)
    table = read_file(Path(source), reading) if is_file else from_frame(source)
    commas = ", with decimal commas" if table.decimal == "," else ""
    notes.say(
        f"Read {len(table.rows)} rows and {len(table.names)} columns ({table.format}{commas})."
    )
    for note in table.notes:
        notes.say(note)
    return table


def check_outputs(inputs: list[Any], outputs: list[Any]) -> None:
    """Before any work is done, so that none is lost."""
    others = [Path(each) for each in inputs if isinstance(each, str | os.PathLike)]
    for path in map(Path, filter(None, outputs)):
        for other in others:
            same = path.exists() and other.exists() and path.samefile(other)
            if same or path.resolve() == other.resolve():
                raise ValueError(f"writing {path} would overwrite {other}. Give another name.")
        if (path.exists() and not path.is_file()) or not path.resolve().parent.is_dir():
            raise ValueError(f"{path} cannot be written. Give a file in a folder that exists.")
        others.append(path)


@contextmanager
def in_python(notes: Notes) -> Iterator[None]:
    """Errors name options as keywords, and hints become warnings."""
    try:
        yield
    except ValueError as error:
        message = notes.spell(str(error))
        raise ValueError(message[:1].upper() + message[1:]) from None
    for message, kind in notes.doubts:
        warnings.warn(message, kind, stacklevel=4)
