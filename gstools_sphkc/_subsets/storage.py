"""What a saved `SubsetKrige` holds. docs/subsets.md describes the format."""

from typing import Any, NamedTuple

import numpy as np

from .._data.dataset import Dataset
from .._data.observations import observations
from .._models.terms import parameter_values
from .._types import Floats, PathLike
from . import archive, description
from .cover import Cover
from .fits import Fits

#: The most data at which a user's code is checked against what it gave before.
_WITNESSES = 1000


class Saved(NamedTuple):
    """All that a `SubsetKrige` needs in order to predict."""

    data: Dataset
    fits: Fits
    exact: bool
    subset_size: int


def save(path: PathLike, saved: Saved) -> None:
    """Write the data, the settings and the fits."""
    data, fits, exact, subset_size = saved
    header = {
        "code": description.describe(data, fits.template),
        "settings": {
            "unbiased": data.unbiased,
            "exact": exact,
            "subset_size": subset_size,
        },
        "fixed": sorted(fits.fixed),
        "parameters": list(fits.parameters),
    }
    arrays = {
        "cond_pos": data.rows.pos,
        "cond_val": data.rows.values,
        "ext_drift": data.rows.ext_drift,
        "cond_err": data.rows.errors,
        "centres": fits.cover.centres,
        "radii": fits.cover.radii,
        "members": np.concatenate(fits.members),
        "sizes": [len(members) for members in fits.members],
        "parameters": list(fits.parameters.values()),
        "witness": _witness(data),
    }
    archive.write(path, header, {k: v for k, v in arrays.items() if v is not None})


def load(path: PathLike, code: dict[str, Any]) -> Saved:
    """Invert `save`, with the user's own ``code`` passed in again."""
    header, arrays = archive.read(path)
    with archive.blamed_on(path):
        built = description.build(header["code"])
        rows = observations(
            arrays["cond_pos"],
            arrays["cond_val"],
            arrays["ext_drift"],
            arrays.get("cond_err"),
        )
        fits = _fits(header, arrays, rows.values.size)
        unbiased, exact, subset_size = (
            header["settings"][k] for k in ("unbiased", "exact", "subset_size")
        )
        witness = arrays["witness"]

    needed = sorted(set(header["code"]) - set(built))
    if sorted(code) != needed:
        raise ValueError(
            f"a file never holds functions or classes of your own: for {path}, pass "
            f"{', '.join(k + '=' for k in needed) or 'none'} to load, got {sorted(code)}"
        )
    built |= code
    if set(parameter_values(built["model"])) != set(fits.parameters):
        raise ValueError(
            f"the saved fits are of a model with the parameters {list(fits.parameters)}"
        )
    data = Dataset.of(built | {"unbiased": unbiased}, rows)
    found = _witness(data)
    if code and not (
        found.shape == witness.shape
        and np.all(np.abs(found - witness) <= 1e-9 * np.abs(witness).max(axis=0))
    ):
        raise ValueError(
            f"{' or '.join(needed)} gives other values at the data than when the model "
            "was saved; pass the same as then"
        )
    return Saved(data, fits._replace(template=built["model"]), exact, subset_size)


def _fits(header: dict[str, Any], arrays: dict[str, Any], count: int) -> Fits:
    """Return the fits to ``count`` data, as yet with no template."""
    cover, listed = Cover(arrays["centres"], arrays["radii"]), arrays["members"]
    members = np.split(listed, np.cumsum(arrays["sizes"], dtype=np.int64)[:-1])
    parameters = dict(zip(header["parameters"], arrays["parameters"], strict=True))
    sizes = {len(cover), len(cover.centres), len(members), *map(len, parameters.values())}
    if len(sizes) > 1 or not 0 <= listed.min() <= listed.max() < count:
        raise ValueError("its arrays do not fit together")
    return Fits(None, set(header["fixed"]), cover, members, parameters)


def _witness(data: Dataset) -> Floats:
    """Return latent values and drifts at some data, to recognise a user's code by."""
    return np.column_stack([data.latent, data.design])[
        :: data.latent.size // _WITNESSES + 1
    ]
