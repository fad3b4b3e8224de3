"""Results as xarray's data sets, described as the CF conventions ask."""

from typing import Any

import gstools as gs

from .._data.results import Results, Values
from .._extras import optional
from .._types import MeshType, Positions


def to_xarray(
    pos: Positions | gs.field.Field,
    values: Values = None,
    mesh_type: MeshType | None = None,
) -> Any:
    """Return a field as a labelled data set, ready for ``to_netcdf`` and ``.plot()``.

    Parameters
    ----------
    pos : GSTools field or (lat, lon)
        A lat-lon field that has been evaluated, whose stored arrays are all taken; or
        places in degrees, with or without a third row of times.
    values : array_like or mapping, optional
        With places: of shape (n,), or (n_lat, n_lon) on a grid, to be stored as
        ``"field"``; or several such arrays by name. They may have first axes, as
        ensembles and many fields do. Masked values become NaN.
    mesh_type : {"unstructured", "structured"}, optional
        With places: "structured" if they are the two axes of a grid.

    Returns
    -------
    xarray.Dataset
        A grid has the dimensions ``lat`` and ``lon``, and scattered places ``point``, or
        ``y`` and ``x`` if they are 2-D; a labelled curvilinear grid keeps its own. First
        axes keep any labels that they came with, and a single time is a scalar.
        Otherwise a kriging object's many fields lie along ``layer``, and the first axes
        of `values` are ``member``, or ``layer`` and ``member``. Positions' times are the
        coordinate ``time``, in their own calendar or as numbers; on a grid, it is the
        dimension before ``lat``.

    Examples
    --------
    >>> krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 0], [0, 10]), [1, 3])
    >>> _ = krige.structured(([-5, 0, 5], [0, 10]))
    >>> maps = sk.to_xarray(krige)
    >>> list(maps), maps.field.dims, round(maps.field.sel(lat=0, lon=10).item(), 6)
    (['field', 'krige_var'], ('lat', 'lon'), 3.0)
    """
    xr = optional("xarray", "xarray", "to_xarray")
    return Results.of(pos, values, mesh_type).dataset(xr)
