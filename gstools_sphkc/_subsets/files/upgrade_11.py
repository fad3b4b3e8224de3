"""Files of version 11, turned into those of version 12."""

from .upgrade import Entries


def upgraded_from_11(header: Entries, arrays: Entries) -> tuple[Entries, Entries]:
    """Data had no vertical coordinate and no platforms, and no axis was reversed."""
    metric = [axis | {"is_reversed": False} for axis in header["metric"]]
    return header | {"vertical": None, "platforms": None, "metric": metric}, arrays
