"""Models, drifts and normalizers as plain data, for saved files.

Only classes on fixed lists are rebuilt. A user's own code is described as `USERS`, and
has to be passed in again.
"""

from typing import Any

import gstools as gs
import numpy as np

from ..._checks import whole_number
from ..._data.dataset import Dataset
from ..._data.drift import Monomial
from ..._data.power import ShiftedPower
from ..._kernels.step import StepKernel
from ..._models.stationary import StepKernelSphere
from ..._models.terms import assign

USERS = "user-defined"
_POSITIVE = "len_scale", "rescale", "geo_scale", "anis", "scale", "gain"


def _classes(module: Any, base: type) -> dict[str, Any]:
    found = {name: getattr(module, name) for name in module.__all__}
    return {k: v for k, v in found.items() if isinstance(v, type) and issubclass(v, base)}


_MODELS = _classes(gs.covmodel, gs.CovModel) | {"StepKernelSphere": StepKernelSphere}
_NORMALIZERS = _classes(gs.normalizer, gs.normalizer.Normalizer) | {
    "ShiftedPower": ShiftedPower
}


def describe_model(model: gs.CovModel) -> Any:
    """Return a model's class, arguments and bounds."""
    name = type(model).__name__
    if type(model) not in _MODELS.values():
        return USERS
    described: dict[str, Any] = {"class": name}
    if isinstance(model, gs.SumModel):
        described["terms"] = [describe_model(term) for term in model.models]
        if USERS in described["terms"]:
            return USERS
        names, bounded = ["nugget", "geo_scale"], [*model.opt_arg, "nugget"]
    else:
        names, bounded = [*model.iso_arg, "rescale", "geo_scale"], model.iso_arg
    described["arguments"] = {name: float(getattr(model, name)) for name in names}
    if model.temporal:
        described["anis"], bounded = float(model.anis[-1]), [*bounded, "anis"]
    # JSON has no infinity.
    described["bounds"] = {
        name: [str(b) for b in model.arg_bounds[name]] for name in bounded
    }
    if isinstance(model, StepKernelSphere):
        if model.kernel is None:
            described["arguments"]["steps"] = model.steps
        else:
            kernel = model.kernel
            described["kernel"] = kernel.radii.tolist(), kernel.values.tolist()
    return described


def build_model(described: Any) -> gs.CovModel:
    """Invert `describe_model`."""
    kind, arguments = _MODELS[described["class"]], dict(described["arguments"])
    _check_signs(arguments | {"anis": described.get("anis", 1)})
    settings = {
        k: arguments.pop(k) for k in ("geo_scale", "rescale", "steps") if k in arguments
    }
    if "anis" in described:
        settings["temporal"] = True
    if "kernel" in described:
        settings["kernel"] = StepKernel(*described["kernel"])
    if described.get("terms"):
        ratio = {"anis": described["anis"]} if "anis" in described else {}
        model = kind(*map(build_model, described["terms"]), **ratio)
    else:
        lengths = {k: v for k, v in arguments.items() if k == "len_scale"}
        model = kind(latlon=True, **settings, **lengths)
    # A value may lie outside the default bounds, and a default outside the saved ones.
    unbounded = dict.fromkeys(described["bounds"], (-np.inf, np.inf))
    model.set_arg_bounds(check_args=False, **unbounded)
    if "anis" in described:
        assign(model, {"anis": described["anis"]})
    for name in model.iso_arg:
        if name in arguments:
            setattr(model, name, arguments[name])
    bounds = {
        k: (float(b[0]), float(b[1]), *b[2:]) for k, b in described["bounds"].items()
    }
    model.set_arg_bounds(check_args=False, **bounds)
    if not isinstance(model, gs.SumModel):
        model.check_arg_bounds()
    return model


def describe(data: Dataset, model: gs.CovModel) -> dict[str, Any]:
    """Describe those arguments of a kriging field that could be a user's code."""
    transform, normalizer = data.transform, data.transform.normalizer
    monomials = [drift for drift in data.drifts if isinstance(drift, Monomial)]
    described = {
        "model": describe_model(model),
        "drift_functions": USERS,
        "mean": USERS if callable(transform.mean) else transform.mean,
        "trend": USERS if callable(transform.trend) else transform.trend,
        "normalizer": USERS,
    }
    if len(monomials) == len(data.drifts):
        described["drift_functions"] = [drift.powers for drift in monomials]
    if type(normalizer) in _NORMALIZERS.values():
        names = normalizer.default_parameter
        arguments = {name: float(getattr(normalizer, name)) for name in names}
        described["normalizer"] = {"class": normalizer.name, "arguments": arguments}
    return described


def build(described: dict[str, Any]) -> dict[str, Any]:
    """Invert `describe`, leaving out the user's code."""
    builders: dict[str, Any] = {
        "model": build_model,
        "drift_functions": lambda drifts: list(map(_monomial, drifts)),
        "mean": lambda value: None if value is None else float(value),
        "trend": lambda value: None if value is None else float(value),
        "normalizer": _normalizer,
    }
    return {
        k: make(described[k]) for k, make in builders.items() if described[k] != USERS
    }


def _monomial(powers: list[int]) -> Monomial:
    i, j, k = (whole_number(power, "the power of a drift", 0) for power in powers)
    return Monomial((i, j, k))


def _normalizer(described: dict[str, Any]) -> gs.normalizer.Normalizer:
    _check_signs(described["arguments"])
    return _NORMALIZERS[described["class"]](**described["arguments"])


def _check_signs(arguments: dict[str, float]) -> None:
    """GSTools would drop the sign of some arguments, and has no bounds for others."""
    for name, value in arguments.items():
        is_negative = name in ("var", "nugget") and value < 0
        if is_negative or (name in _POSITIVE and value <= 0):
            raise ValueError(f"it holds the impossible {name} {value}")
