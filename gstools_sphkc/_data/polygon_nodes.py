"""Nodes and weights for means over polygons, in rounds that get ever finer."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .._geometry.sphere import chord, unit_vectors
from .._gis.panels import Panels
from .._types import Flags, Floats, Indices

#: A first panel has at most this share of its region, and so many places with data.
_SHARE, _DATA = 1 / 5, 4
#: Panels of less than this share are not cut for their data. Later rounds see to those.
_LEAST_SHARE = 2.0**-14
#: A few means get at least so many first panels between them, since that costs little.
_LEAST_PANELS = 100


def crowds(places: KDTree, centres: tuple[Floats, Floats], sizes: Floats) -> Indices:
    """Count the places in discs round some (lat, lon), whose diameters are in radians."""
    discs = unit_vectors(*centres), chord(sizes / 2)
    return np.asarray(places.query_ball_point(*discs, return_length=True))


class PolygonNodes:
    """The panels of some regions. A round halves those of the last, when it is needed.

    ``places`` are those of the data, and each region is wanted at ``count`` times and
    levels.
    """

    def __init__(self, regions: Panels, places: KDTree, count: int) -> None:
        #: Of each region, on the unit sphere.
        self.areas = np.bincount(regions.regions, regions.areas)
        most = min(_SHARE, count * regions.areas.size / _LEAST_PANELS)

        def is_coarse(panels: Panels) -> Flags:
            shares = panels.areas / self.areas[panels.regions]
            is_crowded = crowds(places, panels.centres, panels.sides.max(axis=0)) > _DATA
            return (shares > most) | (is_crowded & (shares > _LEAST_SHARE))

        first = regions.refined(is_coarse)
        self._rounds = [(first, first.nodes())]

    def rule(self, number: int, regions: Indices) -> tuple[sparse.csr_array, Floats]:
        """Return a row of weights for each of some regions, and (lat, lon) of the nodes.

        The regions are in rising order, and have all had the round before this number.
        """
        panels, pos = self._round(number, regions)
        rows = np.flatnonzero(np.isin(panels.regions, regions))
        rows = rows[np.argsort(panels.regions[rows], kind="stable")]
        owners, count = panels.regions[rows], pos.shape[-1]
        shares = np.repeat(panels.areas[rows] / self.areas[owners], count) / count
        starts = count * np.append(np.searchsorted(owners, regions), rows.size)
        weights = sparse.csr_array((shares, np.arange(shares.size), starts))
        return weights, pos[:, rows].reshape(2, -1)

    def _round(self, number: int, regions: Indices) -> tuple[Panels, Floats]:
        """Return the panels and nodes of a round, once it has those of some regions."""
        if number == len(self._rounds):
            panels, pos = self._rounds[0]
            self._rounds.append((panels.take(np.arange(0)), pos[:, :0]))
        panels, pos = self._rounds[number]
        if (new := np.setdiff1d(regions, panels.regions)).size:
            coarse = self._rounds[number - 1][0]
            fine = coarse.take(np.isin(coarse.regions, new)).halved()
            both = Panels.joined([panels, fine]), np.hstack([pos, fine.nodes()])
            self._rounds[number] = both
        return self._rounds[number]
