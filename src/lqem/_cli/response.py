"""From the target column and its limits to y."""

from dataclasses import dataclass, replace

import numpy as np

from lqem._cli.console import say
from lqem._cli.options import FitOptions, number_or_word, split
from lqem._core.arrays import Array
from lqem._files.columns import read_numbers
from lqem._files.table import Table
from lqem._responses.censored import limit_slack

_PILE = 0.02  # of the rows at an extreme, for a hint
_MANY_VALUES = 20  # with fewer, a pile must stand out from its own neighbours


@dataclass(frozen=True)
class Response:
    name: str
    y: Array
    """A vector, or an (n, 2) array of bounds. NaN marks a row without a target."""
    taken: set[int]
    """The columns that went into it."""
    limits: tuple[float | None, float | None] | None = None
    """Limits that are the same for every row."""

    @property
    def is_bounded(self) -> bool:
        return self.y.ndim == 2 or self.limits is not None


def read_response(table: Table, options: FitOptions) -> Response:
    if options.interval is not None:
        return _from_two_columns(table, options)
    if options.target is None:
        raise ValueError(
            "say which column to explain with --target, or give bounds with --interval."
        )
    place = table.find(options.target)
    cells = read_numbers(table, place, limits=True)
    response = Response(table.names[place], cells.values, {place})
    if np.isnan(cells.values).all():
        raise ValueError(f"the target {response.name!r} is empty.")
    if options.lower is None and options.upper is None and not cells.sides.any():
        if not (options.step or options.thresholds):
            _hint_at_piles(response)
        return response
    if np.iscomplexobj(cells.values):
        raise ValueError("a complex target cannot have --lower or --upper. Use --thresholds.")
    if cells.sides.any():
        below, above = (np.count_nonzero(cells.sides == side) for side in (-1, 1))
        say(
            f"In {response.name!r}, {below} cells like <x and {above} like >x are censored "
            "at their limits."
        )
    return _with_limits(table, options, response, cells.sides.copy())


def _with_limits(table: Table, options: FitOptions, response: Response, sides: Array) -> Response:
    y, (place,), taken = response.y.copy(), response.taken, set(response.taken)
    marked, same = sides != 0, []
    for flag, text, side in (("--lower", options.lower, -1), ("--upper", options.upper, 1)):
        given = side * np.inf if text is None else number_or_word(text)
        if text is not None and (isinstance(given, str) or table.has(text)):
            taken.add(table.find(text))
            limit = read_numbers(table, table.find(text), infinite=True).values
            limit = np.where(np.isnan(limit), side * np.inf, limit)
        else:
            limit = np.full(y.size, given)
            same.append(None if text is None else float(given))
        beyond, slack = side * (y - limit), limit_slack(limit, y[~np.isnan(y)])
        wrong = (beyond > slack) & ~marked
        if wrong.any():
            row = int(wrong.argmax())
            raise ValueError(
                f"{table.cell(row, place)}: {y[row]:.10g} is beyond the {flag} limit "
                f"{limit[row]:.10g}. "
                "Correct the limit, or set censored values to it."
            )
        sides[(beyond >= -slack) & ~marked] = side
    if len(same) == 2 and not marked.any():
        return replace(response, limits=(same[0], same[1]))
    bounds = np.column_stack([np.where(sides < 0, -np.inf, y), np.where(sides > 0, np.inf, y)])
    return replace(response, y=bounds, taken=taken)


def _from_two_columns(table: Table, options: FitOptions) -> Response:
    names = split(options.interval or "")
    if len(names) != 2 or options.lower or options.upper:
        raise ValueError("--interval takes two columns, as LO,HI, and no --lower or --upper.")
    places = [table.find(name) for name in names]
    bounds = np.column_stack([read_numbers(table, place, infinite=True).values for place in places])
    empty = np.isnan(bounds)
    half = empty & ~empty[:, ::-1]
    if half.any():
        say(f"{half.sum()} empty bounds are taken as open ends.")
    bounds = np.where(half, [-np.inf, np.inf], bounds)
    if (bounds[:, 0] > bounds[:, 1]).any():
        row = int((bounds[:, 0] > bounds[:, 1]).argmax())
        raise ValueError(
            f"{table.cell(row, places[0])}: the lower bound is above the upper one. Give "
            "--interval as LO,HI."
        )
    if options.target is not None and table.has(options.target):
        places.append(table.find(options.target))
    return Response(options.target or " to ".join(names), bounds, set(places))


def _hint_at_piles(response: Response) -> None:
    values, counts = np.unique(response.y[~np.isnan(response.y)], return_counts=True)
    if np.iscomplexobj(values) or values.size < 4:
        return
    for end, word, flag in ((0, "minimum", "--lower"), (-1, "maximum", "--upper")):
        neighbours = counts[1:3] if end == 0 else counts[-3:-1]
        typical = neighbours.max() if values.size < _MANY_VALUES else 2 * np.quantile(counts, 0.9)
        if counts[end] >= max(5, _PILE * counts.sum(), 3 * min(typical, neighbours.max())):
            say(
                f"Hint: {counts[end]} rows sit at the {word} of {response.name!r}. If that is a "
                f"limit of measurement, add {flag} {values[end]:.10g}."
            )
