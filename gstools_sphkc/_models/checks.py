"""Checks on the parameters that the models share, and undoing a failed change."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import gstools as gs
import numpy as np

#: Beyond these the kernel is a flat disc or a single ring, and a fit only wanders.
SHAPE_BOUNDS = {"mu": (0.05, 10.0), "nu": (0.05, 50.0)}


def check_domain(name: str, latlon: bool, temporal: bool, geo_scale: float) -> None:
    """Refuse any domain but the surface of a sphere."""
    if not latlon:
        raise ValueError(
            f"{name} is defined on the sphere only, so latlon must be True; "
            "for planar coordinates use a GSTools model such as gs.Spherical"
        )
    if temporal:
        raise ValueError(
            f"{name} convolves a kernel over the sphere and has no time axis, "
            "so temporal must be False; treat each time on its own"
        )
    if not 0 < geo_scale < np.inf:
        raise ValueError(
            "geo_scale, the radius of the sphere, must be positive and finite, "
            f"got {geo_scale}; for kilometres use gs.KM_SCALE"
        )


def check_range(length: float, geo_scale: float) -> None:
    """Refuse a range longer than the circumference, which is a mix-up of units."""
    if length > 2 * np.pi * geo_scale * (1 + 1e-12):
        raise ValueError(
            "the range len_scale can be at most the circumference, "
            f"2π·geo_scale = {2 * np.pi * geo_scale:.6g}, got {length:.6g}; if it is in "
            "kilometres pass geo_scale=gs.KM_SCALE, if in degrees gs.DEGREE_SCALE"
        )


def components(model: gs.CovModel) -> list[gs.CovModel]:
    """Return the terms of a sum model, or else the model itself."""
    return list(model.models) if isinstance(model, gs.SumModel) else [model]


def parameter_values(model: gs.CovModel) -> dict[str, Any]:
    """Return the parameters by name; those of a sum's terms end in their index."""
    if isinstance(model, gs.SumModel):
        return {
            name: getattr(model, name)
            for name in [*model.sub_arg, *model.opt_arg, "nugget"]
        }
    return {name: getattr(model, name) for name in model.iso_arg}


def assign(model: gs.CovModel, values: dict[str, Any]) -> None:
    """Set parameters by the names that `parameter_values` gives them."""
    if hasattr(model, "_update"):
        # The limit on its range depends on its anisotropy, so they change together.
        model._update(**values)
        return
    for name, value in values.items():
        # A sum would check its totals, which can pass their bounds by rounding.
        stem, _, index = name.rpartition("_")
        if isinstance(model, gs.SumModel) and index.isdigit():
            setattr(model.models[int(index)], stem, value)
        else:
            setattr(model, name, value)


def with_values(model: gs.CovModel, values: dict[str, Any]) -> gs.CovModel:
    """Return a copy of a model with some of its parameters replaced."""
    model = copy.deepcopy(model) if isinstance(model, gs.SumModel) else copy.copy(model)
    assign(model, values)
    return model


@contextlib.contextmanager
def restored_on_failure(*objects: Any) -> Iterator[None]:
    """Put back the objects' attributes if the block raises or is interrupted."""
    parts = [p for o in objects if isinstance(o, gs.SumModel) for p in o.models]
    saved = [(thing, copy.copy(vars(thing))) for thing in [*objects, *parts]]
    try:
        yield
    except BaseException:
        for thing, state in saved:
            vars(thing).clear()
            vars(thing).update(state)
        raise
