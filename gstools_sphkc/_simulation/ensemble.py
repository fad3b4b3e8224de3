"""Many unconditional fields at the same places."""

from dataclasses import replace

import gstools as gs
import numpy as np

from .._families.nested import Nested
from .._families.separable import Layout, Separable
from .._geometry.partition import place_labels
from .._geometry.points import VERTICAL, Points
from .._linalg.factor import cholesky, product
from .._models.adapter import covariance_of
from .._models.terms import components
from .._progress import Advance
from .._types import Floats
from .generator import correlated_field, has_kernel, levels_of

#: Up to this many places a Cholesky factor is the quicker way to an ensemble. It is kept
#: for longer where the alternative is GSTools' generator, which is only approximate.
_DENSE_WITH_KERNEL, _DENSE_WITHOUT = 2000, 8000
#: For nested structures, the factor is quicker up to so many places for each member.
_DENSE_A_MEMBER = 300
#: Values at profiles and levels that are held at a time.
_HELD = 2**24


def unconditional_fields(
    model: gs.CovModel | Nested,
    points: Points,
    size: int,
    seed: np.random.SeedSequence,
    advance: Advance = lambda amount: None,
) -> Floats:
    """Return fields without their nugget, one a column."""
    if isinstance(model, Nested):
        # With no nugget, an interpolated matrix need not be definite.
        model = replace(model, is_interpolated=False)
        # The generator takes a pass for each structure, member and level of a column.
        levels = place_labels(levels_of(model, points).table)[0].size
        if any(factor.column == VERTICAL for factor in model.factors):
            profiles = Layout.of(points, VERTICAL)
            levels *= profiles.times.size
            sides = len(profiles.stations), profiles.times.size
            if max(sides) < min(len(points) / 4, _DENSE_WITHOUT / 2):
                return _in_profiles(model, profiles, size, seed)
        passes = size * max(levels - model.variances.shape[1] + 1, 1)
        limit = int(
            np.clip(_DENSE_A_MEMBER * passes, _DENSE_WITH_KERNEL / 4, _DENSE_WITHOUT)
        )
    else:
        has_kernels = all(map(has_kernel, components(model)))
        limit = _DENSE_WITH_KERNEL if has_kernels else _DENSE_WITHOUT
    if len(points) <= limit:
        first, labels = place_labels(points.table)
        places = points[first]
        matrix = covariance_of(model).dense_matrix(places, places)
        # Smooth models are singular to rounding, and a variance may be zero.
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-11) + 1e-300)
        noise = np.random.default_rng(seed).normal(size=(size, len(places)))
        advance(size)
        return product(cholesky(matrix.T), noise.T)[labels]
    fields = np.empty((len(points), size))
    # Each coordinate starts at 0, so that its origin changes no draw.
    columns = {name: points.columns[name] for name in points.axes}
    points = points.with_columns({k: v - v.min() for k, v in columns.items()})
    for member, stream in enumerate(seed.spawn(size)):
        fields[:, member] = correlated_field(model, points, stream)
        advance(1)
    return fields


def _in_profiles(
    model: Nested, layout: Layout, size: int, seed: np.random.SeedSequence
) -> Floats:
    """Mix fields at the profiles by the root of each structure's vertical correlation."""
    profiles, levels, profile_of, level_of = layout
    fields = np.zeros((level_of.size, size))
    step = _HELD // (len(profiles) * levels.size) + 1
    for k, stream in enumerate(seed.spawn(len(model.is_error))):
        structure = model.only(k)
        (matrix,) = Separable([structure], VERTICAL).in_time(levels, levels)
        root = cholesky(matrix + 1e-11 * np.eye(levels.size))
        for start in range(0, size, step):
            count = min(step, size - start) * levels.size
            each = unconditional_fields(
                structure.without(VERTICAL), profiles, count, stream.spawn(1)[0]
            )
            mixed = each.reshape(len(profiles), -1, levels.size) @ root.T
            fields[:, start : start + step] += mixed[profile_of, :, level_of]
    return fields
