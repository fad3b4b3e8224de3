"""Files of version 12, turned into those of version 13."""

from .upgrade import Entries


def upgraded_from_12(header: Entries, arrays: Entries) -> tuple[Entries, Entries]:
    """Neither names nor the number of missing values were kept."""
    names = {"values": ["", ""], "ext_drift": [], "missing": None}
    return header | {"names": names}, arrays
