"""Which of a model's parameters are fixed, by the user or for want of data."""

from collections.abc import Mapping
from typing import Any, cast

import gstools as gs
import numpy as np

from .._families.model import ModelFamily
from .._geometry.partition import SAME_PLACE
from .._geometry.points import TIME, Points
from .._models.terms import assign, components, has_time_ratio, parameter_values
from .._models.varying import VaryingKernelSphere
from .._types import Choice
from .._warnings import warn


def refuse_columns(arguments: Mapping[str, Any]) -> None:
    """Refuse the arguments for which a GSTools model has no covariance."""
    for name in "vertical", "platform":
        if arguments.get(name) is not None:
            raise ValueError(
                f"{name} cannot go with a single GSTools model, which has no vertical "
                "range and no error of platforms; use SubsetKrige, which fits those"
            )


def known_names(model: gs.CovModel) -> list[str]:
    """Return the names by which users may fix parameters."""
    in_time = ["anis"] if has_time_ratio(model) else []
    return model.iso_arg + getattr(model, "sub_arg", []) + in_time


def fix_parameters(model: gs.CovModel, select: Mapping[str, Choice]) -> set[str]:
    """Apply the values in ``select``, and return the names that are not to be fitted."""
    terms = range(len(components(model))) if isinstance(model, gs.SumModel) else []
    known = known_names(model)
    fixed = set()
    for name, choice in select.items():
        if name not in known:
            refuse_columns({name: choice})
            raise ValueError(
                f"unknown parameter {name!r}; the model has {', '.join(known)}"
            )
        is_flag = isinstance(choice, bool | np.bool_)
        if is_flag and choice:
            continue
        if not is_flag:
            # The model itself reads a time range, which may be a duration.
            is_read = callable(choice) or name.startswith("time_scale")
            value = choice if is_read else float(cast(float, choice))
            if name == "anis":
                assign(model, {name: value})
            else:
                setattr(model, name, value)
        # Fixing a sum's total fixes all its terms.
        fixed |= {name, *(f"{name}_{i}" for i in terms)}
    if isinstance(model, VaryingKernelSphere):
        fixed |= {name for name in model.iso_arg if callable(getattr(model, name))}
        if "anis" in fixed and model.anis == 1:
            fixed.add("angles")
    return fixed


def undetermined(model: gs.CovModel, points: Points) -> set[str]:
    """Return the parameters that data at one time, or at one place, cannot tell."""
    if not points.axes:
        return set()
    stems: tuple[str, ...] = ()
    if model.temporal and not np.ptp(points.columns[TIME]):
        stems = "time_scale", "anis"
    elif np.ptp(points.xyz, axis=0).max() < SAME_PLACE:
        has_kernel = any(hasattr(part, "steps") for part in components(model))
        stems = ("len_scale", "mu", "nu") if has_kernel else ("len_scale",)
    return {k for k in parameter_values(model) if k.rstrip("_0123456789") in stems}


def warn_if_undetermined(model: gs.CovModel, fixed: set[str], points: Points) -> None:
    """Name the parameters that a fit leaves as they were."""
    if names := sorted(undetermined(model, points) - fixed):
        is_one_time = model.temporal and not np.ptp(points.columns[TIME])
        where = "at one time" if is_one_time else "at one place"
        warn(
            f"all data are {where}, so {', '.join(names)} cannot be fitted, and results "
            "elsewhere rest on what the model was given; fix that by name to silence this"
        )


def scalable_variances(model: gs.CovModel, fixed: set[str]) -> list[str]:
    """Return the free variances if all may be multiplied by one number; else none."""
    p = ModelFamily(model, fixed)
    return [k for k in p.of_variances if k not in fixed] if p.is_scalable else []
