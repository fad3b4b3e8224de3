"""Files of version 10, turned into those of version 11."""

from .upgrade import Entries


def upgraded_from_10(header: Entries, arrays: Entries) -> tuple[Entries, Entries]:
    """Caps were balls, subsets had no summaries, and roughness had one neighbourhood."""
    changes = {
        "summaries": 0,
        "prior_counts": [[0.0, header.get("prior_count")]],
        "settings": header["settings"] | {"cycles": "auto"},
    }
    arrays = dict(arrays)
    arrays["widths"] = arrays.pop("radii")[:, None]
    return header | changes, arrays
