"""The labels of the ships, floats, instruments or surveys that made the data."""

import itertools
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._checks import as_array, is_missing
from .._types import Floats, Indices
from .arrays import is_labelled, values_of, xarray


def coded(given: Any) -> tuple[Any, list[Hashable]]:
    """Replace labels of any kind by their indices in a list, or by NaN if missing.

    A labelled array keeps its coordinates.
    """
    labels = values_of(given)
    labels = as_array(labels) if hasattr(labels, "dtype") else np.asarray(labels, object)
    is_date = labels.dtype.kind in "mM"
    flat = list(labels.ravel()) if is_date else labels.ravel().tolist()
    is_known = ~is_missing(labels).ravel()
    known = itertools.compress(flat, is_known)
    names = list(dict.fromkeys(known))
    numbers, codes = {name: k for k, name in enumerate(names)}, np.full(len(flat), np.nan)
    codes[is_known] = [numbers[name] for name in itertools.compress(flat, is_known)]
    codes = codes.reshape(labels.shape)
    if is_labelled(given):
        return xarray().DataArray(codes, given.coords, given.dims), names
    return codes, names


class Platforms(NamedTuple):
    """A number from 1 on for each place, and the labels of the first of those numbers.

    A place whose label is missing has a later number, which no other place has.
    """

    numbers: Indices
    names: tuple[Hashable, ...]

    @classmethod
    def of(
        cls, codes: Floats, names: list[Hashable], data: "Platforms | None" = None
    ) -> "Platforms":
        """Number labels that are given as indices into some ``names``, or as NaN.

        At targets, a label has the number that it has in the ``data``, or a new one.
        """
        known = {name: 1 + k for k, name in enumerate(data.names if data else names)}
        unused = 1 + max(len(known), int(data.numbers.max()) if data else 0)
        own = [known.get(name, unused + k) for k, name in enumerate(names)]
        is_missing = np.isnan(codes)
        numbers = unused + (len(names) if data else 0) - 1 + np.cumsum(is_missing)
        numbers[~is_missing] = np.take(own, codes[~is_missing].astype(int))
        return cls(numbers, tuple(known))

    def at(self, rows: Any) -> "Platforms":
        """Return those of some places."""
        return self._replace(numbers=self.numbers[rows])

    @property
    def are_distinguishable(self) -> bool:
        """Whether their errors differ from both the field's mean and the nugget.

        That is not so if all data have one platform, or if no two data have the same.
        """
        return 1 < np.unique(self.numbers).size < self.numbers.size
