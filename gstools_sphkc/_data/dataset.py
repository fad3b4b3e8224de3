"""The one path from users' arguments to a sample of the latent field, and back."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._checks import flag
from .._geometry.points import PLATFORM, VERTICAL, Points
from .._locks import cached_property
from .._types import Flags, Floats, OfPlace
from .._warnings import warn
from .diagnosis import plainest_fault, tied_end
from .drift import DriftBasis, design_matrix, drift_list
from .fill_codes import fill_codes
from .levels import OnLevels, with_vertical
from .normalizers import is_auto, is_identity
from .observations import Observations
from .places import Places
from .platforms import Platforms, coded
from .power import ShiftedPower
from .sample import Sample, determined
from .screening import first_pseudo
from .transform import Transform

#: Of many fields, so many are looked at for skew and gross errors.
_FIELDS_CHECKED = 12


class Targets(NamedTuple):
    """Where a field is asked for."""

    places: Places
    #: Those of the places that get a result.
    points: Points
    design: Floats
    #: False outside a mask, and where an external drift or vertical position is missing.
    known: Flags

    @property
    def pos(self) -> Floats:
        """(lat, lon) and any time of the `points`, as rows."""
        return self.places.pos if self.known.all() else self.places.pos[:, self.known]

    def filled(self, results: Floats) -> Floats:
        """Spread a last axis over the `points` to all places, with NaN at the others."""
        if self.known.all():
            return results
        whole = np.full((*results.shape[:-1], self.known.size), np.nan)
        whole[..., self.known] = results
        return whole


@dataclass(frozen=True, eq=False)
class Dataset:
    """All that the arguments which describe data say.

    Kriging, likelihoods, selection and subsets see the data only through this.
    """

    #: With any codes for missing data, which `rows` leaves out.
    listed: Observations
    transform: Transform
    drifts: list[OfPlace]
    #: Whether there is an unknown constant among the drifts.
    unbiased: bool
    #: Whether some data may be gross errors.
    robust: bool = False
    #: Whether the normalizer is ours to choose. Until then it is the identity.
    is_auto: bool = False

    @classmethod
    def of(
        cls,
        arguments: Mapping[str, Any],
        temporal: bool,
        rows: Observations | None = None,
    ) -> "Dataset":
        """Check the data among a public function's arguments, for a kind of model."""
        robust = flag(arguments["robust"], "robust")
        rows = rows or Observations.of({**arguments, "temporal": temporal})
        # A bare field resolves these three just as a kriging field does.
        auto = is_auto(arguments["normalizer"])
        field = gs.field.Field(
            dim=2,
            mean=arguments["mean"],
            normalizer=None if auto else arguments["normalizer"],
            trend=arguments["trend"],
        )
        transform = Transform.of(field, rows.sound)
        drifts = drift_list(arguments["drift_functions"])
        return cls(rows, transform, drifts, bool(arguments["unbiased"]), robust, auto)

    @property
    def rows(self) -> Observations:
        """The data that are used."""
        return self.listed.sound

    def as_listed(self, results: Floats, of_codes: float) -> Floats:
        """Spread results for `rows` over all data, with one result for all the codes."""
        if self.listed.codes is not None:
            spread = np.empty(self.listed.values.shape)
            spread[..., self.listed.sound_rows] = results
            results = np.where(self.listed.codes, of_codes, spread)
        return self.listed.as_given(results)

    @cached_property
    def usable(self) -> Flags:
        """For each field, whether it has enough values. Samples hold only those."""
        values = np.atleast_2d(self.rows.values)
        if len(values) == 1:
            return np.ones(1, bool)
        usable = determined(values.T, self.design)
        if not usable.any():
            raise ValueError(
                "no field has enough values for its drifts; use fewer drifts"
            )
        return usable

    def by_field(self, results: Floats) -> Floats:
        """Turn a last axis over the sample's fields into a first over the user's."""
        if self.rows.values.ndim == 1:
            return results[..., 0]
        if self.usable.all():
            return np.moveaxis(results, -1, 0)
        arranged = np.full((self.usable.size, *results.shape[:-1]), np.nan)
        arranged[self.usable] = np.moveaxis(results, -1, 0)
        return arranged

    def arguments(self) -> dict[str, Any]:
        """Invert `of`, but for the rows of a list that had no value."""
        rows = self.listed.record or self.listed
        return {
            "mean": self.transform.mean,
            "normalizer": self.transform.normalizer,
            "trend": self.transform.trend,
            "cond_pos": rows.places,
            "cond_val": rows.values,
            "ext_drift": rows.ext_drift,
            "cond_err": rows.cond_err,
            "drift_functions": self.drifts,
            "unbiased": self.unbiased,
            "measurement_var": rows.extra,
            "bounds": rows.bounds,
            "robust": self.robust,
        }

    def with_normalizer(self, normalizer: gs.normalizer.Normalizer) -> "Dataset":
        """Return the same data under another normalizer."""
        return replace(self, transform=replace(self.transform, normalizer=normalizer))

    @property
    def is_plain(self) -> bool:
        """Whether there are no bounds, gross errors or transform of our choosing."""
        chosen = self.is_auto or isinstance(self.transform.normalizer, ShiftedPower)
        return self.rows.bounds.is_open and not (self.robust or chosen)

    def warn_of_faults(self) -> None:
        """Tell of fields that are left out, and of any option that the data need."""
        values = self.rows.values
        numbers = np.flatnonzero(self.usable)
        if values.ndim > 1 and not self.usable.all():
            warn(
                f"{np.sum(~self.usable)} of {len(values)} fields, from index "
                f"{np.argmin(self.usable)} on, have too few values for their mean and "
                "drifts; they are left out, and their results are NaN"
            )
        is_raw = is_identity(self.transform.normalizer)
        indices = self.listed.indices[self.listed.sound_rows]
        fields = zip(numbers, self.sample_as_given.singly(), strict=True)
        for number, (rows, field) in itertools.islice(fields, _FIELDS_CHECKED):
            own, where = np.atleast_2d(values)[number, rows], indices[rows]
            # Only bounds answer for ties, though a user's normalizer may be meant to.
            free = ~field.is_censored
            fault = tied_end(own[free], where[free])
            if fault and not (is_raw or fill_codes(field.coordinates, own, free).any()):
                fault = ""
            if not fault and is_raw and self.is_plain:
                fault = plainest_fault(field, own, where)
            if fault:
                warn(f"in field {number}, {fault}" if values.ndim > 1 else fault)
                return

    @cached_property
    def latent(self) -> Floats:
        """The values of the latent field."""
        return self.transform.to_latent(self.rows.pos, self.rows.values)

    @cached_property
    def design(self) -> Floats:
        """The drifts at the data, one a column."""
        return design_matrix(
            self.rows.pos, self.drifts, self.rows.ext_drift, self.unbiased
        )

    @property
    def has_drifts(self) -> bool:
        """Whether there is any drift but the constant."""
        return bool(self.drifts or len(self.rows.ext_drift))

    @cached_property
    def sample_as_given(self) -> Sample:
        """The data as the linear algebra wants them, but with no pseudo-observations."""
        rows, errors, extra = self.rows, self.rows.errors, self.rows.extra
        if isinstance(self.transform.normalizer, ShiftedPower):
            # Users cannot know its units, so their variances are in those of the data.
            squares = self.transform.slopes(rows.pos, rows.values) ** 2
            errors, extra = (None if v is None else v * squares for v in (errors, extra))
        sides = None if rows.sides is None else self.transform.monotone.sign * rows.sides
        values, errors, extra, sides = map(
            self._as_columns, (self.latent, errors, extra, sides)
        )
        arrays = rows.points, values, self.design, errors, extra, sides, rows.weights
        return Sample(*arrays, metric=rows.metric)

    def _as_columns(self, array: Floats | None) -> Any:
        return array if array is None or array.ndim == 1 else array[self.usable].T

    @cached_property
    def sample(self) -> Sample:
        """The same with a first guess at the pseudo-observations, if it needs any."""
        sample = self.sample_as_given
        if sample.sides is None and not self.robust:
            return sample
        return sample.with_pseudo(
            (rows, first_pseudo(field, self.robust)) for rows, field in sample.singly()
        )

    def log_jacobian(self, restricted: bool) -> float:
        """Return the log-likelihood of the data less that of their latent values."""
        logs = np.log(self.transform.slopes(self.rows.pos, self.rows.values))
        sample = self.sample_as_given
        logs = self._as_columns(logs).reshape(sample.columns.shape)[sample.is_free]
        count = DriftBasis(self.design).rank * sample.is_free.any(axis=0).sum()
        # Otherwise a mere change of the latent unit would change a restricted likelihood.
        is_ours = restricted and isinstance(self.transform.normalizer, ShiftedPower)
        return float(logs.sum() - (count * logs.mean() if is_ours else 0))

    def placed(self, places: Places, vertical: Any = None, levels: Any = None) -> Places:
        """Give targets times and vertical positions that compare with the data's."""
        if not isinstance(places, OnLevels):
            places = places.counted_like(self.rows.places, "the targets", "the data")
        return with_vertical(places, vertical, levels, self.rows.places.vertical)

    def measured_by(self, places: Places, platform: Any) -> Places:
        """Give targets the platforms whose readings are wanted there."""
        if not (ours := self.listed.places.platforms):
            raise ValueError(
                "platform was given, but the data have none; give it to SubsetKrige too"
            )
        codes, names = coded(platform)
        found = Platforms.of(places.read_each(codes, "platform"), names, ours)
        return replace(places, platforms=found)

    def targets(
        self, places: Places, ext_drift: ArrayLike | None, wanted: Flags | bool = True
    ) -> Targets:
        """Check the external drifts at some places, and give them the data's design."""
        places = self.placed(places)
        drift = self.rows.drift_at(places, ext_drift)
        known = np.asarray(np.isfinite(drift).all(axis=0) & wanted)
        columns: dict[str, Any] = (
            {VERTICAL: places.vertical.values} if places.vertical else {}
        )
        known &= ~np.isnan(columns.get(VERTICAL, 0.0))
        if places.platforms and PLATFORM in self.rows.points.columns:
            columns[PLATFORM] = places.platforms.numbers
        rows: Any = np.s_[:] if known.all() else known
        pos = places.pos[:, rows]
        points = Points.at(*pos).with_columns({k: c[rows] for k, c in columns.items()})
        design = design_matrix(pos, self.drifts, drift[:, rows], self.unbiased)
        return Targets(places, points, design, known)
