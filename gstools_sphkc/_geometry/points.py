"""Points: places on the unit sphere, with any further columns by name.

Code that does not care about a column carries it along, and never asks for it. A column
of floats is a coordinate along which distances can be measured, such as the time. A
column of integers holds labels, such as the number of each datum's variable.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .sphere import unit_vectors

#: The column of times, in the user's unit.
TIME = "time"
#: The column that numbers the variables in cokriging. The primary variable is 0.
VARIABLE = "variable"
#: The column of depths, heights or pressures, in the user's unit.
VERTICAL = "vertical"
#: The column that numbers the platforms from 1. It is 0 where there is just the field.
PLATFORM = "platform"
#: The column that numbers a subset's summaries of whole records from 1, and is 0 at data.
SUMMARY = "summary"


@dataclass(frozen=True, eq=False)
class Points:
    """Unit vectors ``xyz`` of shape (n, 3), and ``columns`` of shape (n,) each."""

    xyz: Floats
    columns: dict[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def at(cls, lat: Floats, lon: Floats, time: Floats | None = None) -> "Points":
        """Return the points at flat arrays of degrees, and of any times."""
        return cls(unit_vectors(lat, lon), {} if time is None else {TIME: time + 0.0})

    @classmethod
    def of_table(cls, table: Floats, names: Iterable[str]) -> "Points":
        """Invert `table`, for points whose columns are coordinates with these names."""
        columns = dict(zip(names, table.T[3:].copy(), strict=True))
        return cls(table[:, :3].copy(), columns)

    @classmethod
    def stacked(cls, *parts: "Points") -> "Points":
        """Return several sets of points as one. Any of them may lack some labels."""
        names = dict.fromkeys(name for part in parts for name in part.columns)
        columns = {
            name: np.concatenate(
                [p.columns[name] if name in p.columns else p.labels(name) for p in parts]
            )
            for name in names
        }
        return cls(np.vstack([part.xyz for part in parts]), columns)

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, rows: Any) -> "Points":
        """Return some of the points, given by indices, flags or a slice."""
        columns = {name: column[rows] for name, column in self.columns.items()}
        # Taking rows is several times quicker than indexing them.
        is_index = isinstance(rows, np.ndarray) and rows.dtype.kind == "i"
        xyz = self.xyz.take(rows, axis=0) if is_index else self.xyz[rows]
        return Points(np.ascontiguousarray(xyz), columns)

    @property
    def axes(self) -> list[str]:
        """The names of the columns that are coordinates."""
        return [k for k, column in self.columns.items() if column.dtype.kind == "f"]

    @property
    def table(self) -> Floats:
        """A row of floats for each point: its unit vector, and then all its columns."""
        if not self.columns:
            return self.xyz
        return np.column_stack([self.xyz, *self.columns.values()])

    def labels(self, name: str) -> NDArray[np.uint32]:
        """Return a column of labels. Points that lack it all have the label 0."""
        if name not in self.columns:
            return np.zeros(len(self), np.uint32)
        return self.columns[name].astype(np.uint32, copy=False)

    def only(self, *names: str) -> "Points":
        """Return the same places with just those of their columns that are named."""
        return Points(self.xyz, {k: v for k, v in self.columns.items() if k in names})

    def with_columns(self, values: dict[str, Any]) -> "Points":
        """Return the same with some columns added or replaced. A number is repeated."""
        new = {name: np.full(len(self), value) for name, value in values.items()}
        return Points(self.xyz, self.columns | new)

    def moved_to(self, xyz: Floats) -> "Points":
        """Return other places with the same columns, or with those of a single point."""
        return Points(xyz).with_columns(self.columns)
