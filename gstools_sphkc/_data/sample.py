"""What the linear algebra is told of the data."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._geometry.metric import Metric
from .._geometry.points import VARIABLE, Points
from .._types import Flags, Floats, Indices
from .cycles import with_cycles
from .drift import DriftBasis
from .repeats import Repeats


class PseudoObservations(NamedTuple):
    """For each datum, a value with a Gaussian error that tells as much as it does."""

    values: Floats
    #: That error's variance, on top of all others.
    extra: Floats
    #: The probability of a gross error. It is exactly 0 where that is ruled out.
    gross: Floats


class Sample(NamedTuple):
    """Latent values at points, with their design matrix and what is known of errors.

    Many fields have a column each, with NaN for a missing value. Any other array of
    the data's length may then have those columns too.
    """

    points: Points
    values: Floats
    design: Floats
    #: Error variances in place of the nugget, and on top of it.
    errors: Floats | None
    extra: Floats | None = None
    #: -1 where the true value is at most the given one, 1 where at least, and else 0.
    sides: Floats | None = None
    #: What each datum's nugget is divided by.
    weights: Floats | None = None
    #: Only if some data are censored, or may be gross errors.
    pseudo: PseudoObservations | None = None
    metric: Metric = Metric()

    @property
    def coordinates(self) -> Floats:
        """The points as a search for neighbours takes them."""
        return self.metric.coordinates(self.points)

    @property
    def is_primary(self) -> Flags:
        """Which rows are not those of a secondary variable. They come first."""
        return np.asarray(self.points.labels(VARIABLE) == 0)

    @property
    def variables(self) -> int:
        """The number of variables."""
        return 1 + int(self.points.labels(VARIABLE).max(initial=0))

    def rows_of(self, variable: int) -> Indices:
        """Return the rows of one of several variables."""
        return np.flatnonzero(self.points.labels(VARIABLE) == variable)

    def take(self, rows: Indices) -> "Sample":
        """Return some of the rows."""
        arrays: list[Any] = [None if a is None else a[rows] for a in self[:-2]]
        pseudo = self.pseudo and PseudoObservations(*(a[rows] for a in self.pseudo))
        return Sample._make([*arrays, pseudo, self.metric])

    def with_cycles(self, periods: tuple[float, ...]) -> "Sample":
        """Return the same with drifts whose coefficients follow some cycles."""
        return self._replace(design=with_cycles(self.points, self.design, periods))

    @property
    def gaussian(self) -> "Sample":
        """The sample with its pseudo-observations standing in for the data."""
        if self.pseudo is None:
            return self
        extra = (self.pseudo.extra.T + (0.0 if self.extra is None else self.extra.T)).T
        return self._replace(values=self.pseudo.values, extra=extra, pseudo=None)

    @property
    def is_censored(self) -> Flags:
        """Which data are only known to lie on or beyond a bound."""
        return (
            np.zeros(self.values.shape, bool) if self.sides is None else self.sides != 0
        )

    @property
    def columns(self) -> Floats:
        """The values, with a column for each field even if there is just one."""
        return self.values.reshape(len(self.points), -1)

    @property
    def is_free(self) -> Flags:
        """Which of the `columns` hold a value that is not censored."""
        return ~(np.isnan(self.values) | self.is_censored).reshape(self.columns.shape)

    @property
    def has_one_matrix(self) -> bool:
        """Whether all fields have the same errors, and so one covariance matrix."""
        arrays = self.errors, self.extra
        return self.pseudo is None and all(a is None or a.ndim == 1 for a in arrays)

    def fields(self, which: int | slice | Indices) -> "Sample":
        """Return some of the fields, or a single one, with all rows."""

        def pick(array: Floats | None) -> Any:
            return array if array is None or array.ndim == 1 else array[:, which]

        pseudo = self.pseudo and PseudoObservations(*map(pick, self.pseudo))
        rest = *map(pick, self[3:-2]), pseudo, self.metric
        return Sample._make([self.points, pick(self.values), self.design, *rest])

    def informative(self) -> "Sample":
        """Return the fields that can be fitted to: those with values off the bounds."""
        has_scale = self.is_free.any(axis=0)
        if not has_scale.any():
            raise ValueError(
                "every value lies on a bound, so nothing gives the field a scale to fit; "
                "some must lie between the bounds, or else give the model to SparseKrige"
            )
        return self if has_scale.all() else self.fields(np.flatnonzero(has_scale))

    def singly(self) -> Iterator[tuple[Indices, "Sample"]]:
        """Yield the rows at which each field has values, and the field on those."""
        for index, column in enumerate(self.columns.T):
            rows = np.flatnonzero(~np.isnan(column))
            yield rows, self.fields(index).take(rows)

    def with_pseudo(
        self, parts: Iterable[tuple[Indices, PseudoObservations | None]]
    ) -> "Sample":
        """Put together the pseudo-observations of single fields, each on its rows."""
        stack = np.zeros((3, *self.columns.shape))
        stack[0], stack[1] = np.nan, np.inf
        for index, (rows, pseudo) in enumerate(parts):
            stack[:, rows, index] = pseudo
        return self._replace(
            pseudo=PseudoObservations(*stack.reshape(3, *self.values.shape))
        )

    def nuggets(self, nugget: Floats) -> Floats:
        """Return each datum's part of a model's nugget, or the error in its place."""
        if self.errors is not None:
            return self.errors
        return nugget if self.weights is None else nugget / self.weights

    def noise(self, nugget: Floats) -> Floats:
        """Return each datum's whole error variance, under a model's nugget."""
        noise = self.nuggets(nugget)
        return noise if self.extra is None else (noise.T + self.extra.T).T

    def noise_parts(self, nugget: Floats) -> tuple[Floats, Floats]:
        """Split `noise` into a multiple of the primary's nugget, and the rest."""
        is_own = self.is_primary & (self.errors is None)
        return self.nuggets(np.ones(nugget.size)) * is_own, self.noise(nugget * ~is_own)


def prepared(
    sample: Sample, noise: Floats, variance: Floats | float
) -> tuple[Sample, DriftBasis]:
    """Merge the repeats that have no ``noise``, and make the design orthonormal."""
    least = np.fmin.reduce(noise.reshape(len(noise), -1), axis=1)
    repeats = Repeats(sample.points, least, variance)
    columns = np.array(repeats.average(sample.columns))
    design = repeats.average(sample.design)
    basis = DriftBasis(design)
    design = design @ basis.transform
    # Likelihoods ignore the drift's share of the values, and it would only cancel.
    for column in columns.T:
        rows = ~np.isnan(column)
        if rows.all():
            column -= design @ (design.T @ np.ascontiguousarray(column))
        else:
            column -= design @ np.linalg.lstsq(design[rows], column[rows], rcond=None)[0]
    values = columns.reshape(-1, *sample.values.shape[1:])
    return sample.take(repeats.first)._replace(values=values, design=design), basis


def determined(values: Floats, design: Floats) -> Flags:
    """Tell for each column of values whether it has enough of them for the drifts."""
    design = design @ DriftBasis(design).transform
    return np.array(
        [
            rows.any()
            and np.all(np.linalg.eigvalsh(design[rows].T @ design[rows]) > 1e-12)
            for rows in ~np.isnan(values.T)
        ],
        bool,
    )
