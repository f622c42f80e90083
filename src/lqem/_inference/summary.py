"""A fit in words and one table, as plain text that a notebook shows as HTML."""

from collections.abc import Sequence
from html import escape
from textwrap import fill
from typing import Any, Self

import numpy as np
from scipy.special import chdtri, fdtri

from lqem._core.text import printable

CAVEAT = (
    "The intervals take the chosen terms as given: they do not allow for the choice, so they "
    "are too narrow for a term that only just made it."
)

Row = Sequence[str]


class Summary(str):
    """The text of a summary, which prints as it is and keeps its parts for other media."""

    facts: Sequence[tuple[str, str]]
    table: Sequence[Row]
    """The header comes first."""
    notes: Sequence[str]
    sequel: "Summary | None" = None
    """Of a second fit, which follows."""

    def __new__(
        cls,
        facts: Sequence[tuple[str, str]],
        table: Sequence[Row],
        notes: Sequence[str],
        sequel: "Summary | None" = None,
    ) -> Self:
        shown = [[printable(cell) for cell in row] for row in table]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in shown
        ]
        lines.insert(1, "-" * len(lines[0]))
        heading = [f"{label + ':':<16}{printable(value)}" for label, value in facts]
        lines = [*heading, "", *lines, "", *(fill(printable(note), 88) for note in notes)]
        self = super().__new__(cls, "\n".join(lines + ([] if sequel is None else ["", sequel])))
        self.facts, self.table, self.notes, self.sequel = facts, table, notes, sequel
        return self

    def __repr__(self) -> str:
        return str(self)

    def __getnewargs__(self) -> Any:
        return self.facts, self.table, self.notes, self.sequel

    def _repr_html_(self) -> str:
        def line(cells: Row, tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        facts = "".join(
            f"<b>{escape(label)}:</b> {escape(value)}<br>" for label, value in self.facts
        )
        body = "".join(line(row, "td") for row in self.table[1:])
        table = f"<table><thead>{line(self.table[0], 'th')}</thead><tbody>{body}</tbody></table>"
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        rest = "" if self.sequel is None else f"<hr>{self.sequel._repr_html_()}"
        return f"<p>{facts}</p>{table}{notes}{rest}"


def half_width(estimate: Any, error: Any, spare_rows: Sequence[float] | None) -> Any:
    """Of a 95% interval; for a complex estimate, the radius of a disc.

    With a learned noise, `spare_rows` are all rows and those that the terms leave over. The noise
    of maximum likelihood is too small by their ratio, and in doubt, as in Student's t.
    """
    parts = 2 if np.iscomplexobj(estimate) else 1
    if spare_rows is None:
        return np.sqrt(chdtri(parts, 0.05) / parts) * error
    rows, spare = spare_rows
    return np.sqrt(fdtri(parts, parts * spare, 0.95) * rows / spare) * error


def digits_for(estimate: Any, error: float) -> int:
    """Enough to show the error, however small it is beside the estimate."""
    return (
        int(np.clip(np.log10(abs(estimate) / error) + 3, 4, 10)) if 0 < error < abs(estimate) else 4
    )


def term_table(
    terms: Sequence[tuple[str, Any, float]], spare_rows: Sequence[float] | None
) -> list[Row]:
    """From each term's name, estimate and standard error."""
    rows: list[Row] = [("term", "estimate", "std. error", "95% interval")]
    for name, estimate, error in terms:
        digits = digits_for(estimate, error)
        half = half_width(estimate, error, spare_rows)
        if np.isinf(error):
            interval = "none"
        elif np.iscomplexobj(estimate):
            interval = f"within {half:.3g}"
        else:
            interval = f"{estimate - half:.{digits}g} to {estimate + half:.{digits}g}"
        rows.append((name, f"{estimate:.{digits}g}", f"{error:.3g}", interval))
    return rows
