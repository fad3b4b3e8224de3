"""`load` refuses a file in which any one number is impossible."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

import gstools_sphkc as sk

FILES = sorted((Path(__file__).parents[1] / "release").rglob("*.npz"))
FILES = [path for path in FILES if path.name != "results.npz"]
NOT_FINITE = np.nan, np.inf, -np.inf
#: The entries that cannot be negative, and those of them that cannot be zero either.
POSITIVE = {"radii", "sizes", "time_scales", "len_scale", "rescale", "geo_scale", "mu"}
POSITIVE |= {"nu", "steps", "anis", "time_scale", "prior_count", "subset_size", "version"}
POSITIVE |= {"record", "scale", "gain", "span", "length", "variables"}
NOT_NEGATIVE = POSITIVE | {"members", "variances", "shares", "squared_errors", "sills"}
NOT_NEGATIVE |= {"pooled_sills", "parameters", "cond_err", "measurement_var", "var"}
NOT_NEGATIVE |= {
    "nugget",
    "nugget_weights",
    "count",
    "used",
    "drift_functions",
    "factors",
    "missing",
}
TOO_LARGE = {"members", "sizes", "centres", "strains", "borrowed_turns", "cond_pos"}
ROWS = {"rows", "pooled_row", "drawn_rows"}


def opened(path):
    with np.load(path) as file:
        arrays = dict(file)
    return json.loads(str(arrays.pop("header"))), arrays


def impossible(name):
    name = name.removeprefix("fitted_")
    yield from NOT_FINITE
    # A row begins with a variance, and ends with one or with anisotropy.
    yield from [-11] * (name in ROWS)
    yield from [-1] * (name in NOT_NEGATIVE) + [0] * (name in POSITIVE)
    yield from [10**6] * (name in TOO_LARGE)


def assert_refused(path, header, arrays, what):
    np.savez(path, header=json.dumps(header), **arrays)
    try:
        sk.SubsetKrige.load(path)
    except ValueError:
        return
    pytest.fail(f"a file with {what} was loaded")


def in_use(name, arrays):
    """Return the first and the last entry of an array that bear on a result."""
    array, values = arrays[name], arrays["cond_val"]
    is_used = np.isfinite(array)
    if name in ("cond_pos", "ext_drift", "cond_err", "measurement_var", "low", "high"):
        has_value = np.isfinite(values)
        is_used &= (
            has_value if array.shape == values.shape else np.atleast_2d(has_value)[0]
        )
    rows = np.flatnonzero(is_used)
    # A time, unlike a latitude, may have any finite value.
    return (
        rows[:1]
        if name in ("cond_pos", "centres")
        else rows[[0, -1]]
        if rows.size
        else []
    )


@pytest.mark.parametrize("source", FILES, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_any_array_with_one_impossible_number(source, tmp_path):
    header, arrays = opened(source)
    for name, array in arrays.items():
        for index, value in (
            (i, v) for i in in_use(name, arrays) for v in impossible(name)
        ):
            # NaN is a gap among many fields, and NaN or infinity is no limit.
            is_gap = name == "cond_val" and array.ndim > 1 and np.isnan(value)
            is_open = (name, value) in (("low", -np.inf), ("high", np.inf))
            if not (is_gap or is_open or (name in ("low", "high") and np.isnan(value))):
                edited = array.astype(np.result_type(array, np.array(value)))
                edited.flat[index] = value
                changed = arrays | {name: edited}
                assert_refused(tmp_path / "f.npz", header, changed, f"{name}={value}")


def numbers_in(node, path=()):
    if isinstance(node, dict | list):
        for key, part in node.items() if isinstance(node, dict) else enumerate(node):
            yield from numbers_in(part, (*path, key))
    elif isinstance(node, int | float) and not isinstance(node, bool):
        yield path


@pytest.mark.parametrize("source", FILES, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_any_header_with_one_impossible_number(source, tmp_path):
    header, arrays = opened(source)
    # The terms of a sum are all read alike, so the first stands for the others.
    for path in (p for p in numbers_in(header) if "terms" not in p or 0 in p):
        name = [key for key in path if isinstance(key, str)][-1]
        for value in impossible(name):
            node = edited = copy.deepcopy(header)
            for key in path[:-1]:
                node = node[key]
            node[path[-1]] = value
            assert_refused(tmp_path / "f.npz", edited, arrays, f"{path}={value}")


def test_numbers_that_are_impossible_only_together(tmp_path):
    header, arrays = opened(FILES[0].parents[1] / "version8.npz")
    sills, members = arrays["sills"].copy(), arrays["members"].copy()
    sills[0, 0, 0, 1] = sills[0, 0, 1, 0] = 2 * sills[0, 0].max()
    members[1] = members[0]
    edits = {"sills": sills, "members": members, "radii": arrays["radii"] / 100}
    edits["variances"] = arrays["variances"][:, 1:]
    for name, edited in edits.items():
        assert_refused(tmp_path / "f.npz", header, arrays | {name: edited}, name)
    header, arrays = opened(FILES[0].parents[1] / "version7.npz")
    header["time"]["metric"][1] = 0
    assert_refused(tmp_path / "f.npz", header, arrays, "no span")
