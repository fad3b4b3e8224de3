"""Tables of text, for a terminal and for a notebook."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._html import html_table

#: The width to which the long entries of a list are wrapped.
_WIDTH = 88


class Table(NamedTuple):
    """Rows of text. With no header, each is a name and a sentence."""

    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        rows = [[" ".join(cell.split()) for cell in row] for row in self.rows]
        # A heading may have a second line, which keeps its column narrow.
        headings = [heading.split("\n", 1) for heading in self.header]
        rows[:0] = map(list, zip_longest(*headings, fillvalue=""))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [self.caption] * bool(self.caption)
        for name, *rest in rows:
            first = name.ljust(widths[0] + 2)
            if self.header:
                lines.append(first + "  ".join(map(str.rjust, rest, widths[1:])))
            else:
                lines += textwrap.TextWrapper(_WIDTH, first, " " * len(first)).wrap(*rest)
        return "\n".join(map(str.rstrip, lines))


class Summary(str):
    """Text that a prompt shows as it is, and a notebook as tables."""

    _tables: Sequence[Table] = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "".join(html_table(*table) for table in self._tables)


def summary_of(tables: Sequence[Table]) -> Summary:
    """Put together those of some tables that have rows."""
    tables = [table for table in tables if table.rows]
    summary = Summary("\n\n".join(map(str, tables)))
    summary._tables = tables
    return summary


def number(value: float, digits: int = 3) -> str:
    """Return at least so many significant digits, with no exponent for a usual size."""
    if 10 ** (digits - 1) <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:,.{digits}g}"


def spread(values: ArrayLike) -> str:
    """Return the interval that holds the middle 80% of some values."""
    low, high = map(number, np.nanquantile(np.asarray(values), [0.1, 0.9]))
    return low if low == high else f"{low} to {high}"
