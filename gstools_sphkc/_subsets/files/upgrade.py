"""Files of versions 1 to 9, turned into those of version 10.

This module is frozen: it reads what released code wrote, and writes version 10 as plain
data, whatever the classes that describe themselves may later become.
"""

from typing import Any

import numpy as np

from ..._types import Floats
from .description import build_model
from .integrity import require_entry

Entries = dict[str, Any]


def upgraded(header: Entries, arrays: Entries) -> tuple[Entries, Entries]:
    """Return the header and the arrays as version 10 has them."""
    version, time, arrays = header["version"], header.get("time"), dict(arrays)
    defaults = {
        "options": {"bounds": None, "robust": False, "auto": False},
        "secondaries": {"count": 0, "used": []},
        "has_knots": version == 6,
        "large_scale": None,
    }
    header = defaults | header | {"time": time and {"unit": None} | time, "metric": []}
    if time and any(time["metric"][1:]):
        axis = dict(zip(("start", "span", "length"), time["metric"], strict=True))
        header["metric"] = [{"column": "time"} | axis]
    if version == 1:
        header["settings"] = header["settings"] | {"large_scale": False}
    if version == 4:
        # It left out the fields that have every value on a bound.
        limits = [b for b in header["options"]["bounds"] or [] if b is not None]
        is_on = np.isin(arrays["cond_val"], [*limits, *np.array(limits, np.float32)])
        is_left_out = np.all(is_on | np.isnan(arrays["cond_val"]), 1, keepdims=True)
        arrays["codes"] = is_on & is_left_out
    if "sites" in arrays:
        arrays["pseudo_observations"] = arrays.pop("sites")
    for name in "variances", "fitted_variances", "shares":
        require_entry(arrays.get(name, 0) >= 0, name)
    convert = _nested_structures if header.get("pooled") else _one_model_each
    header["family"] = convert(header, arrays)
    return header, arrays


def _one_model_each(header: Entries, arrays: Entries) -> Entries:
    """A long-range term was in the header, and each subset took a share of it."""
    rows, family = arrays["parameters"].T, None
    pooled = np.median(rows, axis=0)
    if header["large_scale"]:
        term = build_model(header["large_scale"])
        family = _family([term], ["long range"], 1)
        times = [term.time_scale] if term.temporal else []
        shared = np.array([term.var, 0, term.len_scale / term.geo_scale, *times, 0, 0])
        own = np.tile(shared, (len(rows), 1))
        own[:, 0] *= arrays["shares"]
        rows, pooled = np.hstack([rows, own]), np.append(pooled, shared)
    arrays |= {"rows": rows, "pooled_row": pooled}
    return {"model_parameters": header["parameters"], "long_range": family}


def _nested_structures(header: Entries, arrays: Entries) -> Entries:
    """The pooled fit was a sum in the header, whose terms did not say what they were."""
    pooled, count = build_model(header["pooled"]), 1 + len(header["secondaries"]["used"])
    ranges = [term.len_scale / term.geo_scale for term in pooled.models]
    times = [term.time_scale for term in pooled.models if pooled.temporal]
    kinds, sills = ["scale"] * len(ranges), np.append(pooled.vars, pooled.nugget)
    if times and ranges[-1] < ranges[-2:][0] / 5:
        kinds[-1] = "station offset"
    if count > 1 and len(sills := arrays["pooled_sills"]) > len(kinds) + 1:
        kinds.append("shared nugget")
        ranges.append(min(1e-6, ranges[-1] / 10))
        times += [arrays["time_scales"][0, -1]] if times else []

    def rows(sills: Floats, times: Any, strains: Floats | None) -> Floats:
        sills = sills.reshape(len(sills), len(kinds) + 1, count, count)
        parts = [
            sills.diagonal(axis1=2, axis2=3),
            np.tile(ranges, (len(sills), 1)),
            *([times] if pooled.temporal else []),
            *([_partial_correlations(sills[:, :-1])] if count > 1 else []),
            np.zeros((len(sills), 2)) if strains is None else strains,
        ]
        return np.hstack([np.reshape(part, (len(sills), -1)) for part in parts])

    def of_subsets(prefix: str) -> Floats:
        variances = arrays[f"{prefix}variances"]
        require_entry(variances.shape[1] == len(pooled.models) + 1, "variances")
        rest = (arrays.get(prefix + name) for name in ("time_scales", "strains"))
        return rows(arrays[f"{prefix}sills"] if count > 1 else variances, *rest)

    arrays["pooled_row"] = rows(sills[None], np.array(times), None)[0]
    arrays["rows"] = of_subsets("")
    if "fitted_variances" in arrays:
        # Every cap was listed once for each draw of its parameters.
        fitted = of_subsets("fitted_")
        draws = arrays["rows"].reshape(-1, *fitted.shape)
        arrays |= {"rows": fitted, "drawn_rows": draws}
        for name, array in list(arrays.items()):
            if name in ("centres", "radii", "members", "sizes") or "borrowed" in name:
                arrays[name] = _once(array, len(draws), 0, name)
            elif name == "pseudo_observations":
                arrays[name] = _once(array, len(draws), 1, name)
    return _family(pooled.models, kinds, count)


def _family(terms: list[Any], kinds: list[str], count: int) -> Entries:
    """Describe structures that all have the same factors, and then the nugget."""
    term = terms[0]
    if kernel := term.kernel:
        fields = {"radii": kernel.radii.tolist(), "values": kernel.values.tolist()}
    else:
        fields = {"mu": term.mu, "nu": term.nu, "steps": term.steps}
    factors = [{"class": "Place", "fields": fields}]
    factors += [{"class": "Time", "fields": {}}] * term.temporal
    factors += [{"class": "Variable", "fields": {"count": count}}] * (count > 1)
    numbers = [range(len(factors))] * len(kinds) + [range(0)]
    structures = [
        {"kind": kind, "factors": list(own), "is_error": False}
        for kind, own in zip([*kinds, "nugget"], numbers, strict=True)
    ]
    scale = {"variables": count, "geo_scale": term.geo_scale}
    return {"factors": factors, "structures": structures} | scale


def _partial_correlations(sills: Floats) -> Floats:
    """Return the artanh of each variable's partial correlations with the earlier ones."""
    require_entry(
        np.isfinite(sills) & np.isclose(sills, sills.swapaxes(2, 3), 1e-6, 0), "sills"
    )
    root = np.linalg.cholesky(sills)
    later = np.sqrt(np.cumsum(root[..., ::-1] ** 2, axis=-1))[..., ::-1]
    a, b = np.tril_indices(root.shape[-1], -1)
    return np.arcsinh(root[..., a, b] / later[..., a, b + 1])


def _once(array: Floats, copies: int, axis: int, name: str) -> Floats:
    first, *others = np.split(array, copies, axis)
    require_entry([np.array_equal(first, a, equal_nan=True) for a in others], name)
    return first
