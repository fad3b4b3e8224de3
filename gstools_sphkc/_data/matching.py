"""Finding the positions among the latitudes, longitudes and times of an array."""

import itertools
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import cosdg, sindg

from .._types import Floats, Indices
from .arrays import values_of, xarray
from .cf_names import (
    TIME,
)
from .labels import Nodes, Role
from .times import Times
from .units import decoded, in_degrees, unpacked

#: Labels in single precision match a position to about this many degrees.
_SAME_LABEL = 5e-5
REMEDY = "select or interpolate it to them, or pass its .values in their order"


def comparable(clock: Any, times: Times, name: str) -> Times | None:
    """Return an array's times, unless only one of it and the positions has dates."""
    own = Times.unchecked(values_of(decoded(clock)), name)
    if own.calendar and times.calendar:
        own.require_like(times, name, "the positions")
    return own if own.calendar == times.calendar else None


def by_place(
    array: Any, places: dict[int, Any], name: str, nodes: Nodes, role: Role
) -> dict[Hashable, Any]:
    """Return indexers that take an array from its own places to the positions."""
    xr, picks = xarray(), {}
    degrees = in_degrees([unpacked(places.get(axis)) for axis in (0, 1)], name)
    own, wanted, texts = list(degrees), list(nodes[:2]), np.empty(0)
    if nodes.times and TIME in places:
        times = Times.unchecked(values_of(decoded(places[TIME])), name)
        *ranks, texts = _as_degrees(times, nodes.times)
        own, wanted = [*own, ranks[0]], [*wanted, ranks[1]]
    # Coordinates that share a dimension are matched together, the longitude last.
    groups: list[list[int]] = []
    for axis in sorted(places, key=[TIME, 0, 1].index):
        dims = set(places[axis].dims)
        same = [g for g in groups if any(dims & set(places[k].dims) for k in g)]
        groups = [g for g in groups if g not in same] + [[*itertools.chain(*same), axis]]
    for axes in groups:
        sizes = {dim: array.sizes[dim] for k in axes for dim in places[k].dims}
        # In the positions' own order, repeated places need nothing else to settle them.
        sizes = {d: sizes[d] for d in [*nodes.labels.sizes, *sizes] if d in sizes}
        ours = [xr.Variable(places[k].dims, own[k]).set_dims(sizes) for k in axes]
        theirs = np.array(np.broadcast_arrays(*(wanted[k] for k in axes)))
        values = values_of(array.transpose(*sizes, ...))
        index = _matched(
            np.reshape(ours, (len(axes), -1)),
            theirs.reshape(len(axes), -1),
            values.reshape(math.prod(sizes.values()), -1),
            {k: places[k].name for k in axes},
            name,
            role != "data" and len(sizes) == 1 and axes == [0, 1],
            texts,
        )
        indices = np.unravel_index(index.reshape(theirs.shape[1:]), [*sizes.values()])
        for dim, each in zip(sizes, indices, strict=True):
            variable = xr.Variable(nodes.dims, each)
            spare = [d for d, n in zip(nodes.dims, nodes.layout, strict=True) if n > 1]
            picks[dim] = variable.squeeze([d for d in spare if variable.sizes[d] == 1])
    return picks


def _as_degrees(ours: Times, theirs: Times) -> tuple[Floats, Floats, Any]:
    """Spread the distinct times evenly over 90°, to be matched as latitudes are.

    Also returns their labels, in order.
    """
    numbers = np.append(ours.numbers, theirs.numbers)
    _, first, ranks = np.unique(numbers, return_index=True, return_inverse=True)
    a, b = np.split(ranks * 90 / first.size, [ours.numbers.size])
    texts = np.array([*ours.labels.ravel(), *theirs.labels.ravel()], object)[first]
    return a.reshape(ours.numbers.shape), b.reshape(theirs.numbers.shape), texts


def _matched(
    ours: Floats,
    theirs: Floats,
    values: Any,
    keys: dict[int, Hashable],
    name: str,
    may_be_near: bool,
    times: Any,
) -> Indices:
    """Return the column of our labels that is each column of theirs."""
    if are_same(ours, theirs):
        return np.arange(ours.shape[1])

    def spread(degrees: Floats) -> Floats:
        # The last column prefers 360 to 0 where both are there.
        *lat, lon = np.nan_to_num(degrees, nan=1e9)
        circle = np.degrees([cosdg(lon), sindg(lon)]) if 1 in keys else [lon]
        return np.column_stack([*lat, *circle, 1e-7 * lon])

    def label(column: Floats) -> str:
        return ", ".join(
            f"{key}={times[round(v * len(times) / 90)] if k == TIME else f'{v:.7g}'}"
            for (k, key), v in zip(keys.items(), column, strict=True)
        )

    tree = KDTree(spread(ours))
    distances, index = tree.query(spread(theirs))
    if may_be_near and ours.shape == theirs.shape:
        # An array that was read off a grid at the nearest nodes is labelled with those.
        own = np.linalg.norm(tree.data - spread(theirs), axis=1)
        if np.all(own <= 1.5 * distances + _SAME_LABEL):
            return np.arange(ours.shape[1])
    unused = np.setdiff1d(np.arange(ours.shape[1]), index)
    twins = index[KDTree(spread(theirs)).query(tree.data[unused])[1]]
    is_extra = _offsets(ours[:, unused], ours[:, twins]).any(axis=0)
    is_lacking = _offsets(ours[:, index], theirs).any(axis=0)
    if is_lacking.any() or is_extra.any():
        k = np.argmax(is_lacking)
        raise ValueError(
            f"{name} is labelled with other places{' or times' * (TIME in keys)} than "
            "the positions: it has "
            + (
                f"{label(ours[:, index[k]])}, but not {label(theirs[:, k])}"
                if is_lacking[k]
                else f"{label(ours[:, unused[is_extra][0]])}, and they do not"
            )
            + f"; {REMEDY}"
        )
    a, b = values[unused], values[twins]
    if (differ := np.any((a != b) & ((a == a) | (b == b)), axis=1)).any():
        raise ValueError(
            f"the labels of {name} cannot settle its order, since it has several values "
            f"at {label(ours[:, unused[differ][0]])}; give it and the positions a "
            "coordinate that names each, or pass its .values in their order"
        )
    return index


def _offsets(ours: Floats, theirs: Floats) -> Any:
    return ~(np.abs((ours - theirs + 180) % 360 - 180) < _SAME_LABEL)


def are_same(ours: Floats, theirs: Floats) -> bool:
    return ours.shape == theirs.shape and not _offsets(ours, theirs).any()
