"""From the target column to y, and to the parts of the model that say how y is seen."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lqem
from lqem._core.arrays import Array, Mask
from lqem._core.data import Data
from lqem._core.parts import Model
from lqem._files.columns import Numbers, read_numbers
from lqem._files.table import Table
from lqem._responses.censored import limit_slack
from lqem._tables.censoring import read_limits, read_marked
from lqem._tables.marks import Marks
from lqem._tables.notes import Notes, option
from lqem._tables.options import Options, items, number_or_column, numbers
from lqem._tables.recipe import Column, one_limit_each


@dataclass(frozen=True)
class Target:
    name: str
    y: Array
    """A vector, or an (n, 2) array of bounds. NaN marks a row without a target."""
    parts: list[Model]
    """None for a plain normal response."""
    past: Column | None
    """How its earlier values become terms, if they can."""
    classes: list[str] | None = None
    """The names of the classes for which y holds 0, 1 and so on."""


def read_counts(table: Table, place: int, response: str) -> Target:
    name, y = table.names[place], read_numbers(table, place, limits=True)
    wrong = (y.sides != 0) | (y.values < 0) | (y.values % 1 > 0)
    if wrong.any():
        raise ValueError(
            f"{table.cell(int(wrong.argmax()), place)} is no count, which --response {response} "
            "needs. For a rate, give the count as the target, and what it is per as --exposure."
        )
    part = lqem.Poisson() if response == "poisson" else lqem.NegativeBinomial()
    return Target(name, y.values, [part], Column(name))


def read_measured(table: Table, place: int, options: Options, marks: Marks, notes: Notes) -> Target:
    name, (flags, limit) = table.names[place], marks.of(place)
    cells = read_marked(table, place, flags, limit)
    if np.isnan(cells.values).all() and not cells.sides.any():
        raise ValueError(f"the target {name!r} is empty.")
    if limit is not None and not cells.sides.any() and not flags:
        limits = read_limits(table, limit)
        cells = Numbers(
            np.maximum(cells.values, np.fmax(limits, -np.inf)), -1 * (cells.values <= limits)
        )
    past = Column(name, log=options.log, flags=flags, limit=limit)
    if not (cells.sides.any() or options.given("lower", "upper")):
        return _on_its_scale(Target(name, cells.values, _rounding(options), past), table, options)
    if np.iscomplexobj(cells.values):
        raise ValueError("a complex target cannot have --lower or --upper. Use --thresholds.")
    whole = _with_limits(table, place, options, cells)
    below, above = (np.count_nonzero(whole.sides == side) for side in (-1, 1))
    notes.say(f"In {name!r}, {below} rows are censored below a limit and {above} above one.")
    if (whole.values[whole.sides < 0] == 0).any() and options.lower is None and flags:
        notes.warn(
            f"Some rows of {name!r} are marked as below 0. If 0 only stands for a non-detect, "
            "give the real limit with --limit."
        )
    past = replace(past, **one_limit_each(whole))
    given = [
        None if end is None else number_or_column(table, end)
        for end in (options.lower, options.upper)
    ]
    is_plain = not any(isinstance(end, str) for end in given) and not _rounding(options)
    if is_plain and not cells.sides.any():
        target = Target(name, whole.values, [lqem.Censored(given[0], given[1])], past)
    else:
        target = Target(name, _bounds(whole, cells.sides != 0, options), [lqem.Interval()], past)
    return _on_its_scale(target, table, options)


def read_between(table: Table, options: Options, notes: Notes) -> Target:
    """From the two columns of --interval."""
    names = items(options.interval)
    clashes = options.given("lower", "upper", "below", "above", "step", "thresholds")
    if len(names) != 2 or clashes:
        raise ValueError(
            f"--interval takes two columns, as LO,HI, which say all that is known of the target"
            f"{f', so leave out {clashes[0]}' if clashes else ''}."
        )
    places = [table.find(name) for name in names]
    bounds = np.column_stack([read_numbers(table, place, infinite=True).values for place in places])
    empty = np.isnan(bounds)
    half = empty & ~empty[:, ::-1]
    if half.any():
        notes.say(f"{half.sum()} empty bounds are taken as open ends.")
    bounds = np.where(half, [-np.inf, np.inf], bounds)
    if (bounds[:, 0] > bounds[:, 1]).any():
        row = int((bounds[:, 0] > bounds[:, 1]).argmax())
        raise ValueError(
            f"{table.cell(row, places[0])}: the lower bound is above the upper one. Give "
            "--interval as LO,HI."
        )
    name = " to ".join(names) if options.target is None else str(options.target)
    return _on_its_scale(Target(name, bounds, [lqem.Interval()], None), table, options)


def _with_limits(table: Table, place: int, options: Options, cells: Numbers) -> Numbers:
    """`cells`, censored also where they are at --lower or --upper."""
    y, sides, marked = cells.values.copy(), cells.sides.copy(), cells.sides != 0
    in_cell = read_numbers(table, place, limits=True).sides != 0
    for name, side in (("lower", -1), ("upper", 1)):
        if getattr(options, name) is None:
            continue
        limit = read_limits(table, number_or_column(table, getattr(options, name)))
        stands_in = np.isnan(y) | (~in_cell & (side * (y - limit) > 0))
        y = np.where((sides == side) & stands_in, limit, y)
        limit = np.where(np.isnan(limit), side * np.inf, limit)
        beyond, slack = side * (y - limit), limit_slack(limit, np.append(y[~np.isnan(y)], 0))
        wrong = (beyond > slack) & ~marked
        if wrong.any():
            row = int(wrong.argmax())
            cure = f" If all such values are non-detects, use --limit in place of --{name}."
            raise ValueError(
                f"{table.cell(row, place)}: {y[row]:.10g} is beyond the --{name} limit "
                f"{limit[row]:.10g}. Correct the limit, or set censored values to it."
                + cure
                * (side < 0)
            )
        sides[(beyond >= -slack) & ~marked] = side
    unknown = marked & np.isnan(y)
    if unknown.any():
        row = int(unknown.argmax())
        word, name = ("below", "lower") if sides[row] < 0 else ("above", "upper")
        raise ValueError(
            f"{table.cell(row, place)} is {word} a limit that is not given, and so are "
            f"{unknown.sum() - 1} more rows. Give it with --{name} NUMBER, or name its column "
            "with --limit COL. Keep these rows: a fit without them is biased."
        )
    return Numbers(y, sides)


def _rounding(options: Options) -> list[Model]:
    if options.step is not None and options.thresholds is not None:
        raise ValueError("--step and --thresholds both say how the target is rounded. Give one.")
    if options.thresholds is not None:
        return [lqem.Quantized(thresholds=numbers("--thresholds", options.thresholds))]
    return [] if options.step is None else [lqem.Quantized(options.step)]


def _bounds(cells: Numbers, marked: Mask, options: Options) -> Array:
    """A limit that is `marked` is exact. Any other value stands for its cell of the rounding."""
    bounds = np.column_stack([cells.values, cells.values])
    rounding: Any = next(iter(_rounding(options)), None)
    rows = ~marked & ~np.isnan(cells.values)
    if rounding is not None and rows.any():
        n = np.array([rows.sum()])
        data = Data(None, cells.values[rows], np.ones(n), n, fit_intercept=True)
        bounds[rows] = np.column_stack(rounding._bounds(data))
    bounds[cells.sides < 0, 0], bounds[cells.sides > 0, 1] = -np.inf, np.inf
    return bounds


def _on_its_scale(target: Target, table: Table, options: Options) -> Target:
    top = target.y.real.reshape(len(target.y), -1)[:, -1]
    if options.log and (top <= 0).any() and not _rounding(options):
        row = int((top <= 0).argmax())
        raise ValueError(
            f"--log needs a positive target, but {target.name!r} is {top[row]:g} in row "
            f"{table.rows[row]}. If that stands for a non-detect, give the limit with --limit. "
            f"For counts use {option('response', 'negative-binomial')}."
        )
    more = [lqem.LogScale()] * options.log + [lqem.StudentT()] * options.robust
    return replace(target, parts=[*target.parts, *more])
