"""The fitted state of a `SubsetKrige`."""

from typing import NamedTuple

import gstools as gs

from .._models.terms import with_values
from .._types import Floats, Indices
from .cover import Cover


class Fits(NamedTuple):
    """The subsets, and the model that was fitted in each."""

    #: The model with its fixed parameters, whose names are in ``fixed``.
    template: gs.CovModel
    fixed: set[str]
    cover: Cover
    members: list[Indices]
    #: Each parameter's value in each subset.
    parameters: dict[str, Floats]

    def model(self, cap: int) -> gs.CovModel:
        """Return the model of one subset."""
        return with_values(self.template, {k: v[cap] for k, v in self.parameters.items()})
