"""The one path from users' arguments to a sample of the latent field, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import gstools as gs
import numpy as np
from numpy.typing import ArrayLike

from .._geometry.sphere import unit_vectors
from .._types import Flags, Floats, OfPlace
from .drift import design_matrix, drift_list
from .observations import Observations, drift_rows, observations
from .places import Places
from .sample import Sample
from .transform import Transform


class Targets(NamedTuple):
    """Where a field is asked for."""

    places: Places
    points: Floats
    design: Floats
    #: False where an external drift is missing. The design holds zeros there.
    known: Flags


@dataclass(frozen=True, eq=False)
class Dataset:
    """All that the arguments which describe data say.

    Kriging, likelihoods, selection and subsets see the data only through this.
    """

    rows: Observations
    transform: Transform
    drifts: list[OfPlace]
    #: Whether there is an unknown constant among the drifts.
    unbiased: bool

    @classmethod
    def of(
        cls, arguments: Mapping[str, Any], rows: Observations | None = None
    ) -> "Dataset":
        """Check the data among a public function's arguments, which come by name."""
        rows = rows or observations(
            *(arguments[k] for k in ("cond_pos", "cond_val", "ext_drift", "cond_err"))
        )
        # A bare field resolves these three just as a kriging field does.
        field = gs.field.Field(
            dim=2, **{k: arguments[k] for k in ("mean", "normalizer", "trend")}
        )
        drifts = drift_list(arguments["drift_functions"])
        return cls(rows, Transform.of(field), drifts, bool(arguments["unbiased"]))

    def arguments(self) -> dict[str, Any]:
        """Invert `of`, but for the rows that had no value."""
        return vars(self.transform) | {
            "cond_pos": self.rows.pos,
            "cond_val": self.rows.values,
            "ext_drift": self.rows.ext_drift,
            "cond_err": self.rows.errors,
            "drift_functions": self.drifts,
            "unbiased": self.unbiased,
        }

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

    @property
    def sample(self) -> Sample:
        """The data as the linear algebra wants them."""
        return Sample(self.rows.points, self.latent, self.design, self.rows.errors)

    @property
    def log_jacobian(self) -> float:
        """The log-likelihood of the data less that of their latent values."""
        return self.transform.log_jacobian(self.rows.pos, self.rows.values)

    def targets(self, places: Places, ext_drift: ArrayLike | None) -> Targets:
        """Check the external drifts at some places, and give them the data's design."""
        drift = drift_rows(ext_drift, places, len(self.rows.ext_drift))
        known = np.asarray(np.isfinite(drift).all(axis=0))
        design = design_matrix(
            places.pos, self.drifts, np.where(known, drift, 0.0), self.unbiased
        )
        return Targets(places, unit_vectors(*places.pos), design, known)
