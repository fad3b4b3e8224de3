"""Targets at a vertical position each, or all of them on several levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import as_floats, require
from .._locks import cached_property
from .._types import Floats
from .arrays import is_labelled, values_of
from .cf_names import vertical_among
from .labels import Aligned, Labels, Nodes, Role
from .places import Places
from .vertical import VerticalCoordinate

#: Labels in single precision match a level to about this share of the largest.
_SAME_LEVEL = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class OnLevels(Places):
    """Some places on each level. That axis comes after theirs, and before a grid's time.

    It reads and shapes arrays as any other places do.
    """

    base: Places
    levels: VerticalCoordinate

    @classmethod
    def over(cls, base: Places, levels: VerticalCoordinate) -> "OnLevels":
        """Put some places on some levels."""
        fields = base.axes, base.mesh_type, base.given_shape, base.labels, base.times
        places = cls(*fields, raster=base.raster, base=base, levels=levels)
        each = np.arange(levels.values.size).reshape(-1, *[1] * places._later)
        return replace(
            places, vertical=levels.at(np.broadcast_to(each, places.shape).ravel())
        )

    @property
    def _later(self) -> int:
        """The number of axes after that of the levels."""
        return int(self.mesh_type == "structured" and bool(self.times))

    def _inserted(self, shape: tuple[int, ...], count: int) -> tuple[int, ...]:
        cut = len(shape) - self._later
        return *shape[:cut], count, *shape[cut:]

    @property
    def shape(self) -> tuple[int, ...]:
        return self._inserted(self.base.shape, self.levels.values.size)

    @property
    def layout(self) -> tuple[int, ...]:
        return self._inserted(self.base.layout, self.levels.values.size)

    @cached_property
    def pos(self) -> Floats:
        rows = self.base.pos.reshape(len(self.axes), *self.base.shape)
        return self._on_each(rows).reshape(len(rows), self.size)

    @property
    def nodes(self) -> Nodes:
        return self.base.nodes

    def _on_each(self, array: Floats) -> Floats:
        """Repeat an array whose last axes are those of the places."""
        axis = -1 - self._later
        return np.expand_dims(array, axis).repeat(self.levels.values.size, axis)

    def levels_first(self, array: Floats) -> Floats:
        """Split a last axis over all targets into the levels and then the places."""
        array = array.reshape(*array.shape[:-1], *self.shape)
        first = array.ndim - len(self.shape)
        moved = np.moveaxis(array, -1 - self._later, first)
        return moved.reshape(*moved.shape[: first + 1], self.base.size)

    def read(
        self,
        given: Any,
        name: str,
        like: Labels | None = None,
        role: Role = "other",
        power: int = 1,
    ) -> Aligned:
        """Read an array over the places, over the levels, or over both."""
        is_list = isinstance(given, list | tuple)
        if is_list and (
            any(map(is_labelled, given)) or len(set(map(np.shape, given))) > 1
        ):
            each = [self.read(part, name, like, role, power) for part in given]
            arrays = [self.flat(part.values, name).reshape(self.layout) for part in each]
            return each[0]._replace(values=np.array(arrays))
        if not is_labelled(given):
            found = self.base.read(given, name, like, "argument", power)
            is_free = role == "argument"
            return found if is_free else found._replace(values=self.over_time(found[0]))
        if not (parts := self._each_level_of(given, name)):
            found = self.base.read(given, name, like, role, power)
            is_placed = found.values.shape[-len(self.base.layout) :] == self.base.layout
            return found._replace(values=self._on_each(found[0])) if is_placed else found
        each = [self.base.read(part, name, like, role, power) for part in parts]
        arrays = [
            part.values if part.values.ndim else np.full(self.base.layout, part.values)
            for part in each
        ]
        return each[0]._replace(values=np.stack(arrays, -1 - self._later))

    def _each_level_of(self, array: Any, name: str) -> list[Any] | None:
        """Return a labelled array on each of the levels, or None if it has none."""
        own = {k: array[k] for k in (*array.coords, *array.dims) if array[k].ndim == 1}
        own = {k: c for k, c in own.items() if c.dims[0] not in self.labels.sizes}
        key, wanted = self.levels.name, self.levels.labels
        key = key if key in own else vertical_among({k: c.attrs for k, c in own.items()})
        if key is None:
            return None
        if key in array.coords:
            theirs = read_levels(own[key], self.levels).values
        else:
            theirs = wanted if own[key].size == wanted.size else np.full(1, np.inf)
        gaps = np.abs(wanted[:, None] - theirs)
        is_found = gaps.min(axis=1) <= _SAME_LEVEL * np.abs(wanted).max(initial=0)
        if not is_found.all():
            raise ValueError(
                f"{name} lacks the level {wanted[~is_found][0]:g} along {key}; select or "
                "interpolate it to the levels"
            )
        return [array.isel({own[key].dims[0]: k}, drop=True) for k in gaps.argmin(axis=1)]

    def weights_of(self, layer: Any) -> Floats:
        """Return a user's weights of the levels; for True, their shares of the thickness.

        The layer reaches from the first level to the last, and levels meet halfway.
        """
        levels = self.levels.values
        if np.ndim(layer) == 0:
            distinct, own, counts = np.unique(levels, False, True, True)
            ends = np.r_[distinct[0], (distinct[1:] + distinct[:-1]) / 2, distinct[-1]]
            shares = np.diff(ends) / np.ptp(ends) if distinct.size > 1 else np.ones(1)
            return np.asarray((shares / counts)[own])
        if is_labelled(layer) and (parts := self._each_level_of(layer, "layer")):
            layer = [part.values for part in parts]
        weights = as_floats(values_of(layer), "layer")
        if weights.shape != levels.shape:
            raise ValueError(
                f"layer must have a weight for each level, so the shape {levels.shape}, "
                f"got shape {weights.shape}"
            )
        require(np.isfinite(weights), weights, "layer must be finite", "use 0 to skip")
        if not weights.any():
            raise ValueError("layer is 0 on all levels; give some level a weight")
        return weights

    def over_time(self, array: Floats) -> Floats:
        """Repeat a plain array along the axes that it lacks."""
        layout, later = self.layout, self._later
        of_places, count = layout[: -1 - later], self.levels.values.size

        def ends_in(shape: tuple[int, ...]) -> bool:
            return array.shape[-len(shape) :] == shape

        if ends_in(layout):
            return array
        if ends_in((*of_places, count)):
            return np.repeat(array[..., None], layout[-1], axis=-1)
        if ends_in(of_places) or ends_in(self.base.layout):
            if array.ndim < 3 and of_places == (count,) != (1,):
                raise ValueError(
                    f"there are {count} places and as many levels, so an array of that "
                    f"length could belong to either; give it the shape {layout}"
                )
            return self._on_each(self.base.over_time(array))
        if ends_in((count,)):
            shape = *array.shape[:-1], *[1] * len(of_places), count, *[1] * later
            return array.reshape(shape) + np.zeros(layout)
        return array


def read_levels(given: Any, data: VerticalCoordinate | None) -> VerticalCoordinate:
    """Check a user's ``levels``, and give them the unit and direction of ``data``."""
    given, levels = VerticalCoordinate.described(given, data)
    numbers = np.atleast_1d(as_floats(values_of(given), "levels"))
    if numbers.ndim > 1:
        raise ValueError(
            f"levels must be one axis, got shape {numbers.shape}; for a surface, such as "
            "the terrain, use vertical="
        )
    require(np.isfinite(numbers), numbers, "levels must be finite")
    return levels.holding(numbers)


def with_vertical(
    places: Places, vertical: Any, levels: Any, data: VerticalCoordinate | None
) -> Places:
    """Give targets their ``vertical`` or ``levels``; by default, any that they have."""
    if data is None:
        if vertical is not None or levels is not None:
            name = "levels" if vertical is None else "vertical"
            raise ValueError(
                f"{name} was given, but the data have no vertical coordinate; give it to "
                "SubsetKrige as vertical="
            )
        return places
    if vertical is not None and levels is not None:
        raise ValueError(
            "give either vertical, with a value for each target, or levels, not both"
        )
    if vertical is None and levels is None and places.vertical:
        return places
    places = places.base if isinstance(places, OnLevels) else places
    if levels is not None:
        return OnLevels.over(replace(places, vertical=None), read_levels(levels, data))
    if vertical is None:
        vertical = places.labels.vertical_coordinate(data.name)
    if vertical is None:
        if places.size and np.ptp(data.values):
            raise ValueError(
                "the data have a vertical coordinate, but the targets have none; pass "
                "vertical= for one level or a surface, or levels= for several"
            )
        vertical = data.values[0]
    found = places.read_vertical(vertical, data)
    rule, hint = "vertical must not be infinite", "use NaN where there is no target"
    require(~np.isinf(found.values), found.values, rule, hint)
    return replace(places, vertical=found)
