"""Places with the shape that they came in."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Floats, MeshType, Positions
from .positions import coordinates


@dataclass(frozen=True, eq=False)
class Places:
    """Scattered places, or the nodes of a grid in C order."""

    #: Flat latitudes and longitudes; of a grid, its two axes.
    axes: tuple[Floats, Floats]
    mesh_type: MeshType

    @classmethod
    def of(
        cls, pos: Positions, mesh_type: MeshType = "unstructured", name: str = "pos"
    ) -> "Places":
        """Check a user's positions."""
        return cls(coordinates(pos, mesh_type, name), mesh_type)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a result."""
        lat, lon = self.axes
        return (lat.size, lon.size) if self.mesh_type == "structured" else lat.shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def pos(self) -> Floats:
        """(lat, lon) of every place, of shape (2, size)."""
        lat, lon = self.axes
        if self.mesh_type == "structured":
            lat, lon = np.repeat(lat, lon.size), np.tile(lon, lat.size)
        return np.array([lat, lon])
