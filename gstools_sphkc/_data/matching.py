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
from .cf_names import TIME, is_run
from .labels import Nodes, Role
from .times import Times
from .units import in_degrees, unpacked

#: Labels in single precision match a position to about this many degrees.
_SAME_LABEL = 5e-5
#: Files count their days from as long before 1970 as this.
_EARLY_ORIGIN = 1e5
#: Two times are never one if they differ by more than this share of the shortest step.
_OF_A_STEP = 1 / 8
REMEDY = "select or interpolate it to them, or pass its .values in their order"


def any_times(coordinate: Any) -> Times | None:
    """Return the times in a coordinate, or None for labels such as a season's name."""
    try:
        return Times.of(coordinate, "a coordinate")
    except ValueError:
        return None


def comparable(coordinate: Any, times: Times) -> Times | None:
    """Return a coordinate's times, unless ``times`` were evidently given in their place.

    That is so if only one of the two has dates, or if they replace a forecast's runs.
    """
    own = any_times(coordinate)
    if not own or bool(own.calendar) != bool(times.calendar):
        return None
    if is_run(coordinate) and np.setxor1d(*same_times(own, times, "a forecast")).size:
        return None
    return own


def same_times(ours: Times, theirs: Times, name: str) -> tuple[Floats, Floats]:
    """Number the times of both sides in order, so that one time has one number.

    Times that differ only as single precision would make them are one time, provided
    that this is little beside the steps between times. A missing time keeps its NaN.
    """
    a = ours.counted_like(theirs, name, "the positions").numbers
    b = theirs.numbers if theirs.calendar else theirs.labels
    distinct = [np.unique(numbers[np.isfinite(numbers)]) for numbers in (a, b)]
    if (wanted := distinct[1]).size:
        step = np.concatenate(list(map(np.diff, distinct))).min(initial=np.inf)
        size = np.abs(wanted).max() + _EARLY_ORIGIN * bool(theirs.calendar)
        rounding = size * (_precision(ours) + _precision(theirs))
        nearest = wanted[np.searchsorted((wanted[1:] + wanted[:-1]) / 2, a)]
        a = np.where(np.abs(a - nearest) <= min(rounding, _OF_A_STEP * step), nearest, a)
    every = np.unique(np.append(a, b))
    a, b = (np.where(np.isfinite(n), np.searchsorted(every, n), np.nan) for n in (a, b))
    return a, b


def _precision(times: Times) -> float:
    """Return the relative error with which some times may have been stored."""
    numbers = times.numbers if times.calendar else times.labels
    numbers = numbers[np.isfinite(numbers)]
    if times.calendar:
        # Dates no longer show their type, but rounding would not leave whole minutes.
        is_exact = np.all(np.abs(1440 * numbers - np.round(1440 * numbers)) < 1e-5)
    else:
        is_exact = np.all(numbers % 1 == 0) and np.any(numbers != numbers.astype("f4"))
    return float(np.finfo(np.float64 if is_exact else np.float32).eps) / 2


def by_place(
    array: Any, places: dict[int, Any], name: str, nodes: Nodes, role: Role
) -> dict[Hashable, Any]:
    """Return indexers that take an array from its own places to the positions."""
    xr, picks = xarray(), {}
    degrees = in_degrees([unpacked(places.get(axis)) for axis in (0, 1)], name)
    own, wanted = list(degrees), [nodes.lat, nodes.lon]
    numbered: list[tuple[Floats, Times]] = []
    if nodes.times and TIME in places:
        both = Times.of(places[TIME], name), nodes.times
        numbers = same_times(*both, name)
        own, wanted = [*own, numbers[0]], [*wanted, numbers[1]]
        numbered = list(zip(numbers, both, strict=True))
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
            numbered,
        )
        indices = np.unravel_index(index.reshape(theirs.shape[1:]), [*sizes.values()])
        for dim, along in zip(sizes, indices, strict=True):
            variable = xr.Variable(nodes.dims, along)
            spare = [d for d, n in zip(nodes.dims, nodes.layout, strict=True) if n > 1]
            picks[dim] = variable.squeeze([d for d in spare if variable.sizes[d] == 1])
    return picks


def _matched(
    ours: Floats,
    theirs: Floats,
    values: Any,
    keys: dict[int, Hashable],
    name: str,
    may_be_near: bool,
    numbered: list[tuple[Floats, Times]],
) -> Indices:
    """Return the column of our labels that is each column of theirs.

    ``keys`` says what the rows are: degrees, or the numbers of ``numbered`` times.
    """
    is_angle = np.array([[k != TIME] for k in keys])

    def differ(a: Floats, b: Floats) -> Any:
        return _differ(a, b, is_angle).any(axis=0)

    if ours.shape == theirs.shape and not differ(ours, theirs).any():
        return np.arange(ours.shape[1])

    def spread(rows: Floats) -> Floats:
        # The last column prefers 360 to 0 where both are there.
        *others, last = np.where(np.isfinite(rows), rows, 1e9)
        circle = np.degrees([cosdg(last), sindg(last)]) if 1 in keys else [last]
        return np.column_stack([*others, *circle, 1e-7 * last])

    def time(number: float) -> Any:
        found = [label for each, t in numbered for label in t.labels[each == number][-1:]]
        return found[-1] if found else number

    def label(column: Floats) -> str:
        return ", ".join(
            f"{key}={time(v) if k == TIME else f'{v:.7g}'}"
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
    is_extra = differ(ours[:, unused], ours[:, twins])
    is_lacking = differ(ours[:, index], theirs)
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
    if (is_other := np.any((a != b) & ((a == a) | (b == b)), axis=1)).any():
        raise ValueError(
            f"the labels of {name} cannot settle its order, since it has several values "
            f"at {label(ours[:, unused[is_other][0]])}; give it and the positions a "
            "coordinate that names each, or pass its .values in their order"
        )
    return index


def _differ(ours: Floats, theirs: Floats, is_angle: Any = True) -> Any:
    """Tell where two labels differ. Two that are both missing do not."""
    ours, theirs = (np.where(np.isfinite(a), a, np.nan) for a in (ours, theirs))
    gaps = np.where(is_angle, (ours - theirs + 180) % 360 - 180, ours - theirs)
    return ~((np.abs(gaps) < _SAME_LABEL) | (np.isnan(ours) & np.isnan(theirs)))


def are_same(ours: Floats, theirs: Floats) -> bool:
    """Tell whether two arrays of degrees agree, as far as single precision tells."""
    return ours.shape == theirs.shape and not _differ(ours, theirs).any()
