"""Secondary variables: reading them, and stacking them under the primary."""

from collections.abc import Sequence
from typing import Any

import gstools as gs
import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from .._geometry.metric import Metric
from .._geometry.points import VARIABLE, VERTICAL, Points
from .._types import Floats
from .._warnings import warn
from .arrays import is_labelled
from .dataset import Dataset
from .diagnosis import gross_error
from .drift import DriftBasis
from .labels import Labels
from .observations import Observations
from .places import Places
from .sample import PseudoObservations, Sample
from .screening import first_pseudo
from .transform import Transform
from .vertical import VerticalCoordinate

#: The data of each, or None if it has no value.
Secondaries = list[Observations | None]


def read_secondaries(
    given: Any, temporal: bool, robust: bool, times: Any, like: VerticalCoordinate | None
) -> Secondaries:
    """Check a user's ``secondary``. A record with no times of its own has ``times``.

    ``like`` is the primary's vertical coordinate, if it has one.
    """
    rule = (
        "secondary must be a list of (pos, values) or (pos, values, ext_drift), with any "
        "vertical coordinate as a fourth entry"
    )
    given = [] if given is None else given
    if not isinstance(given, list | tuple):
        raise ValueError(f"{rule}, got {type(given).__name__}")
    found, options = [], {"temporal": temporal, "robust": robust, "usual_times": times}
    options["like"] = like
    for k, entry in enumerate(given):
        hint = "; one variable goes in a list too" * isinstance(given, tuple)
        if not (isinstance(entry, list | tuple) and len(entry) in (2, 3, 4)):
            raise ValueError(f"{rule}, but its entry {k} is not{hint}")
        try:
            found.append(_read(options, *entry))
        except ValueError as error:
            text = str(error).replace("cond_pos", "pos").replace("cond_val", "values")
            raise ValueError(f"in secondary[{k}], {text}{hint}") from error
    return found


def _read(
    options: dict[str, Any],
    pos: Any,
    values: Any,
    ext_drift: Any = None,
    vertical: Any = None,
) -> Observations | None:
    temporal, like = options["temporal"], options["like"]
    if like and vertical is None and is_labelled(values):
        vertical = Labels.of(values, values.dims).vertical_coordinate(like.name)
        vertical = None if vertical is None else str(vertical.name)
    if (like is None) != (vertical is None):
        raise ValueError(
            "there must be a vertical coordinate for all variables or for none; give the "
            "primary vertical=, and each secondary a fourth entry, as in "
            "(pos, values, None, vertical)"
        )
    # One variable has no many fields, so more axes than the positions' are a grid's.
    axes = list(pos) if isinstance(pos, list | tuple) else []
    is_grid = np.ndim(values) == len(axes) == 2 + temporal
    is_grid &= all(np.ndim(axis) == 1 for axis in axes)
    # With levels, the further axis is theirs.
    is_grid &= np.ndim(vertical) == 0 and not isinstance(vertical, str)
    if is_grid and np.size(values) != np.size(axes[0]):
        grid = Places.of(pos, "structured", temporal=temporal)
        values = grid.flat(grid.read(values, "values", role="data").values, "values")
        if ext_drift is not None:
            ext_drift = grid.stacked(
                grid.read(ext_drift, "ext_drift").values, "ext_drift"
            )
        pos = Places(tuple(grid.pos)).at_times(
            grid.times and grid.times.spread(grid.shape)
        )
    arguments = {"cond_pos": pos, "cond_val": values, "ext_drift": ext_drift}
    rows = Observations.if_any(arguments | options | {"vertical": vertical})
    if rows and rows.values.ndim > 1:
        raise ValueError(
            f"values must be one field, got shape {rows.values.shape}; give each "
            "variable an entry of its own, or with a temporal model, give the times"
        )
    return rows


def _dataset(primary: Dataset, rows: Observations) -> Dataset:
    """Each has an unknown mean, and the primary's drift functions with its own slopes."""
    rows = rows.counted_like(primary.rows, "a secondary")
    transform = Transform(None, gs.normalizer.Normalizer(), None, rows.sound)
    return Dataset(rows, transform, primary.drifts, True, primary.robust)


def usable_secondaries(primary: Dataset, secondaries: Secondaries) -> tuple[int, ...]:
    """Warn of those that can tell nothing, and order the rest by what they hold.

    So neither their order nor their units can change a fit.
    """
    if secondaries and primary.rows.values.ndim > 1:
        raise ValueError(
            "secondary cannot go with many fields, since it would not say which of them "
            "it is correlated with; krige each alone, or use a temporal model and times="
        )
    keys = {}
    for k, rows in enumerate(secondaries):
        rows = rows and rows.counted_like(primary.rows, f"secondary[{k}]")
        data = rows and _dataset(primary, rows)
        if fault := _fault(primary, data) if data else "has no values":
            warn(f"secondary[{k}] {fault}, so it is left out")
        elif data:
            sample = data.sample_as_given
            centred = sample.values - sample.values.mean()
            kurtosis = np.mean((centred / centred.std()) ** 4)
            keys[k] = centred.size, round(float(kurtosis), 6)
            if not data.robust and (row := gross_error(sample)) is not None:
                warn(
                    f"in secondary[{k}], some values look like gross errors, such as "
                    f"{sample.values[row]:g}; mend them, or pass robust=True"
                )
    return tuple(sorted(keys, key=keys.__getitem__))


def _fault(primary: Dataset, data: Dataset) -> str:
    values, basis = data.latent, data.design @ DriftBasis(data.design).transform
    if np.std(values - basis @ (values @ basis)) <= 1e-12 * np.abs(values).max():
        return "is constant" if np.ptp(values) == 0 else "is all explained by its drifts"
    # A variable on other levels, such as the surface, is not far for that reason.
    metric = Metric(tuple(a for a in primary.rows.metric.axes if a.column != VERTICAL))
    ours, theirs = (metric.coordinates(each.rows.points) for each in (primary, data))
    radius = np.linalg.norm(ours - ours.mean(axis=0), axis=1).max()
    gaps = KDTree(ours, balanced_tree=False).query(theirs, distance_upper_bound=radius)[0]
    is_far = radius > 0 and np.isinf(gaps).all()
    return "is far from all the primary data (are its positions right?)" * bool(is_far)


def stacked(primary: Dataset, secondaries: Sequence[Any], with_pseudo: bool) -> Sample:
    """Return one sample of all variables, with or without any pseudo-observations.

    Secondaries are scaled to the primary's spread. The design has their constants, then
    the primary's columns, and then their other drifts.
    """
    first = primary.sample if with_pseudo else primary.sample_as_given
    if not secondaries:
        return first
    others = [_dataset(primary, rows).sample_as_given for rows in secondaries]
    others = [
        s._replace(values=(s.values - np.median(s.values)) * scale_factor(primary, rows))
        for s, rows in zip(others, secondaries, strict=True)
    ]
    every, count = [first, *others], len(first.points)
    points = Points.stacked(
        *(s.points.with_columns({VARIABLE: k}) for k, s in enumerate(every))
    )
    constants = points.labels(VARIABLE)[:, None] == 1 + np.arange(len(others))
    slopes = linalg.block_diag(first.design, *(s.design[:, 1:] for s in others))

    def padded(array: Floats | None, value: float = 0.0) -> Any:
        rest = np.full(len(points) - count, value)
        return None if array is None else np.append(array, rest)

    # Errors that replace the primary's nugget leave those of the others as they are.
    extra, weights = first.extra, first.weights
    if first.errors is not None:
        extra, weights = first.noise(first.errors), np.full(count, np.inf)
    pseudo = None
    if first.pseudo:
        each = [first.pseudo, *(first_pseudo(s, primary.robust) for s in others)]
        pseudo = PseudoObservations(*np.concatenate(each, axis=1))
    metric = max(every, key=lambda s: (len(s.metric.axes), s is first)).metric
    return Sample(
        points,
        np.concatenate([s.values for s in every]),
        np.hstack([constants, slopes]),
        None,
        padded(extra),
        padded(first.sides),
        padded(weights, 1.0),
        pseudo,
        metric.extended(points),
    )


def scale_factor(primary: Dataset, secondary: Observations) -> float:
    """Return what a `stacked` sample has multiplied a secondary's values by."""
    return _spread(primary.latent) / _spread(secondary.sound.values)


def as_primary(
    variables: int, width: int, points: Points, design: Floats
) -> tuple[Points, Floats]:
    """Give targets the columns of a `stacked` sample, whose design has some ``width``."""
    if (before := variables - 1) == 0:
        return points, design
    after = width - before - design.shape[1]
    return points.with_columns({VARIABLE: 0}), np.pad(design, ((0, 0), (before, after)))


def _spread(values: Floats) -> float:
    """Return a size that a few wild values do not set."""
    return float(np.ptp(np.quantile(values, [0.05, 0.95])) or np.ptp(values) or 1.0)
