"""A progress bar that appears only once a fit has turned out to be long."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_PATIENCE = 3.0  # seconds


@contextmanager
def progress_bar(title: str, unit: str, at_once: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that adds to the count. The bar is on standard error."""
    start, done = time.monotonic(), 0
    show: list[Callable[[int], None]] = []

    def advance(more: int) -> None:
        nonlocal done
        done += more
        if not show and (at_once or time.monotonic() - start > _PATIENCE):
            from rich.console import Console
            from rich.progress import BarColumn, Progress

            columns = title, BarColumn(), "{task.completed:,.0f} " + unit
            bar = stack.enter_context(Progress(*columns, console=Console(stderr=True)))
            task = bar.add_task(title, total=None)
            show.append(lambda count: bar.update(task, completed=count))
        for each in show:
            each(done)

    with ExitStack() as stack:
        yield advance
