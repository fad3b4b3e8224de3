"""What users call their values and drifts, for summaries and figures."""

from typing import Any, NamedTuple

import numpy as np

from .._checks import is_quantity
from .._types import OfPlace
from .arrays import attributes, is_labelled
from .dataset import Dataset
from .drift import Monomial
from .observations import Observations

_POWERS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Named(NamedTuple):
    """The name and the unit of an array. Either is empty if it is not known."""

    name: str = ""
    unit: str = ""

    @classmethod
    def of(cls, array: Any) -> "Named":
        """Read those of an array of xarray, pandas, Polars or pint."""
        attrs, numbers = attributes(array), array.data if is_labelled(array) else array
        names = getattr(array, "name", None), attrs.get("long_name")
        unit = f"{numbers.units:~P}" if is_quantity(numbers) else attrs.get("units", "")
        name = next((name for name in names if name and isinstance(name, str)), "")
        return cls(str(name), "" if str(unit) == "1" else str(unit))

    def label(self, default: str = "") -> str:
        """Return the name, or else a default, with any unit in brackets."""
        return (self.name or default) + f" ({self.unit})" * bool(self.unit)


class Names(NamedTuple):
    """What is known of the data as they were given, beyond the numbers that are used."""

    values: Named = Named()
    ext_drift: tuple[Named, ...] = ()
    #: The number of values that were NaN or masked. Older files do not have it.
    missing: int | None = None

    def updated(self, rows: Observations, cond_val: Any, ext_drift: Any) -> "Names":
        """Return those of some data, of which an argument that is None is not new."""
        count, missing = len(rows.ext_drift), np.isnan((rows.given or rows).values).sum()
        drifts = self.ext_drift[:count] if ext_drift is None else _each(ext_drift, count)
        if cond_val is None:
            return self._replace(ext_drift=drifts)
        return Names(Named.of(cond_val), drifts, int(missing))

    def of_drifts(self, data: Dataset) -> list[str]:
        """Return one for each column of the data's design."""
        external = self.ext_drift or [Named()] * len(data.rows.ext_drift)
        functions = map(_of_function, data.drifts)
        return [
            *["constant"] * data.unbiased,
            *(name or f"drift_functions[{k}]" for k, name in enumerate(functions)),
            *(named.label(f"ext_drift[{k}]") for k, named in enumerate(external)),
        ]


def _each(drifts: Any, count: int) -> tuple[Named, ...]:
    """Name the rows of a list of arrays, of a frame, or of a labelled array."""
    if isinstance(drifts, list | tuple) and len(drifts) == count:
        return tuple(map(Named.of, drifts))
    if count == 1 and (whole := Named.of(drifts)).name:
        return (whole,)
    own = drifts.coords.values() if is_labelled(drifts) else getattr(drifts, "axes", [])
    for labels in own:
        if np.shape(labels) == (count,):
            names = np.asarray(labels).tolist()
            if all(isinstance(name, str) for name in names):
                return tuple(map(Named, names))
    return (Named.of(drifts) if count == 1 else Named(),) * count


def _of_function(function: OfPlace) -> str:
    if isinstance(function, Monomial):
        each = zip("xyz", function.powers, strict=True)
        return "".join(a + str(k).translate(_POWERS) * (k > 1) for a, k in each if k)
    name = str(getattr(function, "__name__", ""))
    return "" if name == "<lambda>" else name
