"""The correlations of which structures are products: one file for each kind."""

# A factor is known to fits and to saved files once its class has been defined.
from . import cycle, place, platform, time, variable, vertical

__all__ = ["cycle", "place", "platform", "time", "variable", "vertical"]
