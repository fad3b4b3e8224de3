"""What a saved `SubsetKrige` holds. docs/subsets.md describes the format."""

from typing import Any

import numpy as np

from .._data.observations import observations
from .._models.terms import parameter_values
from . import archive, description
from .cover import Cover
from .fitting import Fits


def save(krige: Any, path: archive.PathLike) -> None:
    """Write the data, the settings and the fits."""
    fits, data = krige._fits, krige._rows
    header = {
        "code": description.describe(krige, fits.template),
        "settings": {
            "unbiased": krige.unbiased,
            "exact": krige.exact,
            "subset_size": krige._subset_size,
        },
        "fixed": sorted(fits.fixed),
        "parameters": list(fits.parameters),
    }
    arrays = {
        "cond_pos": data.pos,
        "cond_val": data.values,
        "ext_drift": data.ext_drift,
        "centres": fits.cover.centres,
        "radii": fits.cover.radii,
        "members": np.concatenate(fits.members),
        "sizes": [len(members) for members in fits.members],
        "parameters": list(fits.parameters.values()),
        "witness": _witness(krige),
    }
    archive.write(
        path, header, arrays | ({} if data.errors is None else {"cond_err": data.errors})
    )


def load(kind: Any, path: archive.PathLike, code: dict[str, Any], **options: Any) -> Any:
    """Rebuild a `SubsetKrige` of the class ``kind`` round the saved fits."""
    header, arrays = archive.read(path)
    try:
        built = description.build(header["code"])
        data = {k: arrays[k] for k in ("cond_pos", "cond_val", "ext_drift")}
        data["cond_err"] = arrays.get("cond_err")
        count = observations(**data).values.size
        cover = Cover(arrays["centres"], arrays["radii"])
        members = np.split(arrays["members"], np.cumsum(arrays["sizes"])[:-1])
        parameters = dict(zip(header["parameters"], arrays["parameters"], strict=True))
        sizes = {
            len(cover),
            len(cover.centres),
            len(members),
            *map(len, parameters.values()),
        }
        if (
            len(sizes) > 1
            or not 0 <= arrays["members"].min() <= arrays["members"].max() < count
        ):
            raise ValueError("its arrays do not fit together")
        settings = {
            k: header["settings"][k] for k in ("unbiased", "exact", "subset_size")
        }
        fixed, witness = set(header["fixed"]), arrays["witness"]
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise archive.damaged(path, error) from error

    needed = sorted(set(header["code"]) - set(built))
    if sorted(code) != needed:
        raise ValueError(
            f"a file never holds functions or classes of your own: for {path}, pass "
            f"{', '.join(k + '=' for k in needed) or 'none'} to load, got {sorted(code)}"
        )
    built |= code
    if set(parameter_values(built["model"])) != set(parameters):
        raise ValueError(
            f"the saved fits are of a model with the parameters {list(parameters)}"
        )
    krige = kind.__new__(kind)
    krige._loaded = Fits(built["model"], fixed, cover, members, parameters)
    select = dict.fromkeys(fixed & set(parameters), False)
    krige.__init__(**built, **data, **settings, **options, **select)
    found = _witness(krige)
    if code and not (
        found.shape == witness.shape
        and np.all(np.abs(found - witness) <= 1e-9 * np.abs(witness).max(axis=0))
    ):
        raise ValueError(
            f"{' or '.join(needed)} gives other values at the data than when the model "
            "was "
            "saved; pass the same as then"
        )
    return krige


def _witness(krige: Any) -> np.ndarray:
    """Return latent values and drifts at some data, to recognise a user's code by."""
    sample = krige._data.sample
    return np.column_stack([sample.values, sample.design])[
        :: len(sample.values) // 1000 + 1
    ]
