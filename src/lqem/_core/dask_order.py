"""Dask collections whose rows have one order, on every pass and in X and y alike.

Dask plans X and y apart, so two selections from one merged frame are two merges. A shuffle by
disk or between workers also puts rows in the order in which they happen to arrive. The cure is
to run the step that they share once, and to select from its result.
"""

from importlib import import_module
from typing import Any

from lqem._core.dask_rows import is_dask

_MIXING = ("Shuffle", "Merge", "Join")
_KEEPING = {"Blockwise", "Loc", "MapOverlap", "Partitions", "Repartition", "RollingReduction"}
"""Kinds of step in a Dask plan: those above mix rows, and these keep their order."""
_BARRIERS = ("barrier-", "shuffle-barrier-")


def order_error(fault: str) -> ValueError:
    return ValueError(
        f"{fault}, so rows cannot be matched by position. Fix their order first: put all "
        "columns in one Dask frame or array, run data = data.persist() or write it to Parquet "
        "and read it back, and take X, y and all else from that."
    )


def pin_order(rows: dict[str, Any]) -> dict[str, Any]:
    """The same collections with their rows in step. Only a shuffled source is held in memory."""
    values = list(rows.values())
    if len(values) > 1 and all(_is_frame(each) for each in values):
        values = _from_one_source(values)
    elif len(values) > 1 and all(is_dask(each) and not _is_frame(each) for each in values):
        first, *others = map(_barriers, values)
        if first and all(other == first for other in others):
            values = list(import_module("dask").persist(*values))
    for name, each in zip(rows, values, strict=True):
        if is_dask(each) and _barriers(each) and not (_is_frame(each) and _is_sorted(each.expr)):
            raise order_error(f"{name} comes from a Dask merge or shuffle, and has no fixed order")
    return dict(zip(rows, values, strict=True))


def _from_one_source(frames: list[Any]) -> list[Any]:
    shared = set.intersection(*({step._name for step in each.expr.walk()} for each in frames))
    for step in _last_steps(frames[0].expr, shared).values():
        source = _collection(step)
        plan = (type(each).__name__ for each in source.optimize(fuse=False).expr.walk())
        if not any(word in kind for kind in plan for word in _MIXING) or _is_sorted(step):
            continue
        # Even a repeatable plan must be shared: its partitions depend on the columns selected.
        pinned = source.persist() if _barriers(source) else source.optimize()
        frames = [_collection(each.expr.substitute(step, pinned.expr)) for each in frames]
    return frames


def _last_steps(step: Any, shared: set[str]) -> dict[str, Any]:
    """The `shared` steps that are nearest to the result, by name."""
    found, seen, waiting = {}, set(), [step]
    while waiting:
        step = waiting.pop()
        if step._name in shared and step.ndim:
            found[step._name] = step
        elif step._name not in seen:
            seen.add(step._name)
            waiting += step.dependencies()
    return found


def _barriers(collection: Any) -> set[str]:
    """The tasks at which a shuffle waits for rows to arrive. A rechunk has one, but keeps order."""
    return {
        name
        for key, task in collection.__dask_graph__().items()
        if (name := str(key[0] if isinstance(key, tuple) else key)).startswith(_BARRIERS)
        and "Rechunk" not in type(getattr(task, "spec", None)).__name__
    }


def _is_sorted(step: Any) -> bool:
    """Whether the rows were last ordered by a key without ties, which leaves nothing to chance."""
    kinds = {kind.__name__ for kind in type(step).__mro__}
    if "SetIndex" in kinds:
        return bool(_collection(step).index.compute().is_unique)
    if "SortValues" in kinds:
        return not _collection(step)[step.by].compute().duplicated().any()
    sources = [each for each in step.dependencies() if each.ndim]
    return bool(kinds & _KEEPING and sources) and all(map(_is_sorted, sources))


def _is_frame(value: Any) -> bool:
    return is_dask(value) and hasattr(value, "to_dask_array")


def _collection(step: Any) -> Any:
    frames = import_module("dask.dataframe")  # an extra
    return (frames.DataFrame if step.ndim == 2 else frames.Series)(step)
