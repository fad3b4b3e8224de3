"""Reading and setting the parameters of a model, or of the terms of a sum."""

import copy
from typing import Any

import gstools as gs
import numpy as np


def components(model: gs.CovModel) -> list[gs.CovModel]:
    """Return the terms of a sum model, or else the model itself."""
    return list(model.models) if isinstance(model, gs.SumModel) else [model]


def parameter_values(model: gs.CovModel) -> dict[str, Any]:
    """Return the parameters by name; those of a sum's terms end in their index."""
    is_sum = isinstance(model, gs.SumModel)
    names = [*model.sub_arg, *model.opt_arg, "nugget"] if is_sum else model.iso_arg
    values = {name: getattr(model, name) for name in names}
    return values | {"anis": float(model.anis[-1])} if has_time_ratio(model) else values


def has_time_ratio(model: gs.CovModel) -> bool:
    """Tell whether ``anis`` scales time, as in GSTools' models. A sum has just one."""
    return model.temporal and any(
        "time_scale" not in part.opt_arg for part in components(model)
    )


def assign(model: gs.CovModel, values: dict[str, Any]) -> None:
    """Set parameters by the names that `parameter_values` gives them."""
    if hasattr(model, "_update"):
        # The limit on its range depends on its anisotropy, so they change together.
        model._update(**values)
        return
    if "anis" in values:
        # A sum hands it to all terms, but those with a time range of their own keep that.
        own = {k: getattr(model, k) for k in model.opt_arg if k.startswith("time_scale")}
        values = {"anis": values["anis"]} | own | values
    for name, value in values.items():
        # A sum would check its totals, which can pass their bounds by rounding.
        stem, _, index = name.rpartition("_")
        if isinstance(model, gs.SumModel) and index.isdigit():
            setattr(model.models[int(index)], stem, value)
        else:
            setattr(model, name, value)


def copied(model: gs.CovModel) -> gs.CovModel:
    """Return a model that can be changed alone, more quickly than a deep copy does."""
    if isinstance(model, gs.SumModel):
        return copy.deepcopy(model)
    result = copy.copy(model)
    # GSTools writes into these, and in a memory-mapped model they are read-only.
    for name, value in vars(model).items():
        if isinstance(value, np.ndarray | dict):
            vars(result)[name] = value.copy()
    return result


def with_values(model: gs.CovModel, values: dict[str, Any]) -> gs.CovModel:
    """Return a copy of a model with some of its parameters replaced."""
    model = copied(model)
    assign(model, values)
    return model
