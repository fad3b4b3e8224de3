"""The vertical coordinate and the platforms of the data, as a file holds them."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.places import Places
from ..._data.platforms import Platforms
from ..._data.vertical import VerticalCoordinate
from .integrity import require_entry
from .upgrade import Entries


def entries(places: Places) -> tuple[Entries, Entries]:
    """Return those of the header, and the arrays."""
    vertical, platforms = places.vertical, places.platforms
    attrs = vertical.attrs if vertical else {}
    texts = {str(k): v for k, v in attrs.items() if isinstance(v, str)}
    header = {
        "vertical": vertical and {"name": vertical.name, "attrs": texts},
        "platforms": platforms and list(map(_encoded, platforms.names)),
    }
    return header, {
        "vertical": vertical and vertical.values,
        "platform": platforms and platforms.numbers,
    }


def with_columns(places: Places, header: Entries, arrays: Entries) -> Places:
    """Invert `entries`."""
    if (told := header["vertical"]) is not None:
        values = arrays["vertical"].astype(float)
        require_entry(values.shape == (places.size,), "vertical")
        vertical = VerticalCoordinate(values, str(told["name"]), dict(told["attrs"]))
        places = replace(places, vertical=vertical)
    if (labels := header["platforms"]) is not None:
        numbers, names = arrays["platform"].astype(int), tuple(map(_decoded, labels))
        require_entry(numbers.shape == (places.size,), "platform")
        require_entry(numbers <= len(names) + numbers.size, "platform")
        require_entry(len(set(names)) == len(names), "platforms")
        places = replace(places, platforms=Platforms(numbers, names))
    return places


def _encoded(label: Hashable) -> Any:
    """Return a platform's label in types that JSON has."""
    if isinstance(label, np.datetime64):
        return {"date": str(label)}
    label = label.item() if isinstance(label, np.generic) else label
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    if isinstance(label, tuple):
        return list(map(_encoded, label))
    if not isinstance(label, str | int | float) or label in (np.inf, -np.inf):
        raise ValueError(
            f"a file cannot hold the platform {label!r}; use text or numbers as labels"
        )
    return label


def _decoded(entry: Any) -> Hashable:
    if isinstance(entry, dict):
        ((kind, text),) = entry.items()
        return bytes.fromhex(text) if kind == "bytes" else np.datetime64(text)
    return tuple(map(_decoded, entry)) if isinstance(entry, list) else entry
