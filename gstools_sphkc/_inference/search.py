"""The search for the most likely parameters, from a start of its own."""

from typing import NamedTuple

import gstools as gs
import numpy as np
from scipy.spatial import KDTree

from .._geometry.partition import place_labels
from .._geometry.sphere import Floats, arc
from .._linalg.choice import prefers_sparse, sparse_cost
from .._models.adapter import covariance_of
from .._models.checks import components
from .._progress import Advance
from .drift import DriftBasis
from .exact import ExactLikelihood
from .objective import Height, Likelihood, Sample
from .parameters import Parameters, Trial
from .scoring import Summit, climb
from .system import Repeats
from .vecchia import VecchiaLikelihood

#: Up to this many data, a dense likelihood is quick enough to finish a fit with.
EXACT_LIMIT = 2000
#: Up to this many, it is quick enough to explore with too.
_EXPLORE_EXACTLY = 400
#: Starts as (mu, nu, nugget over variance): a spike, a bell and nearly a disc.
_STARTS = (0.3, 1.5, 0.01), (2.0, 3.0, 0.1), (0.5, 0.15, 0.02)


class Estimate(NamedTuple):
    """A fitted copy of a model, and how the fit went."""

    model: gs.CovModel
    log_likelihood: float
    parameter_count: int
    converged: bool
    #: The names of the parameters that ended on a bound, each with "lower" or "upper".
    at_bounds: dict[str, str]
    method: str


def prepared(
    points: Floats, values: Floats, design: Floats, errors: Floats | None, noise: Floats
) -> tuple[Sample, DriftBasis]:
    """Average the repeats whose ``noise`` is zero, and make the design orthonormal."""
    repeats = Repeats(points, noise == 0)
    values, design = repeats.average(values[:, None])[:, 0], repeats.average(design)
    basis = DriftBasis(design)
    design = design @ basis.transform
    # Likelihoods ignore the drift's share of the values, and it would only cancel.
    values = values - design @ (design.T @ values)
    errors = None if errors is None else errors[repeats.first]
    return Sample(points[repeats.first], values, design, errors), basis


class Search:
    """The fit of one model to one set of data. The model itself is never changed."""

    def __init__(
        self,
        model: gs.CovModel,
        fixed: set[str],
        data: Sample,
        restricted: bool = True,
        advance: Advance = lambda amount: None,
    ) -> None:
        noise = data.errors
        if noise is None:
            noise = covariance_of(model).nugget(data.points) + ("nugget" not in fixed)
        self.sample, self.basis = prepared(*data, noise)
        self._restricted, self._advance = restricted, advance

        places = self.sample.points[place_labels(self.sample.points)[0]]
        needed = self.basis.size + 3
        if len(places) < needed:
            raise ValueError(
                f"too few distinct places to fit: {len(places)}, and at least {needed} "
                "are needed; add data, or set the parameters yourself"
            )
        spread = float(np.mean(self.sample.values**2))
        if (
            not np.sqrt(spread) > 1e-13 * np.abs(data.values).max()
            or np.ptp(data.values) == 0
        ):
            raise ValueError(
                "the values are constant, or the drift explains them fully, so there is "
                "no covariance to fit"
            )
        gaps = arc(KDTree(places).query(places, k=2)[0][:, 1])
        extent = 2 * arc(np.linalg.norm(places - places.mean(axis=0), axis=1).max())
        self._lengths = np.geomspace(
            min(3 * np.median(gaps), extent), min(3 * extent, 5), 7
        )
        self.parameters = Parameters(
            model, fixed, spread, gaps.min(), data.errors is not None
        )

    def run(self, method: str = "auto") -> Estimate:
        """Explore with the cheaper likelihood, and finish with the exact one if it is due."""
        count = len(self.sample.points)
        first = (
            "exact" if count <= _EXPLORE_EXACTLY and method != "vecchia" else "vecchia"
        )
        likelihood = self._likelihood(first)
        trails = [self._climb(likelihood, x, 0.05, 12) for x in self._starts(likelihood)]
        best = max(filter(None, trails), key=lambda s: s.height.value, default=None)
        summit = self._finish(likelihood, best and best.x)
        if method == "auto":
            method = "exact" if self._exact_is_quick(summit) else "vecchia"
        if method != first:
            summit = self._finish(self._likelihood(method), summit.x)
        return self._estimate(summit, method)

    def _likelihood(self, method: str) -> Likelihood:
        kind = ExactLikelihood if method == "exact" else VecchiaLikelihood
        return kind(self.sample, self._restricted)

    def _exact_is_quick(self, summit: Summit) -> bool:
        points = self.sample.points
        if len(points) <= EXACT_LIMIT:
            return True
        if len(points) > 10 * EXACT_LIMIT:
            return False
        radii = covariance_of(self.parameters.model_at(summit.x)).radii(points)
        return (
            prefers_sparse(points, radii)
            and sparse_cost(points, radii)[1] < EXACT_LIMIT**3 / 3
        )

    def _height(
        self, likelihood: Likelihood, x: Floats, derivatives: bool
    ) -> Height | None:
        self._advance(1)
        try:
            free = self.parameters.free if derivatives else []
            terms = likelihood(Trial(self.parameters.model_at(x), free))
            height = terms.height(self.parameters.profiled is not None)
        except np.linalg.LinAlgError:
            return None
        return height if np.isfinite(height.value + height.information.sum()) else None

    def _climb(
        self, likelihood: Likelihood, x: Floats, tolerance: float, steps: int
    ) -> Summit | None:
        low, high = self.parameters.low, self.parameters.high
        return climb(
            lambda x: self._height(likelihood, x, True), x, low, high, tolerance, steps
        )

    def _finish(self, likelihood: Likelihood, x: Floats | None) -> Summit:
        summit = None if x is None else self._climb(likelihood, x, 1e-4, 100)
        if summit is None:
            raise ValueError(
                "the covariance matrix is singular for all the parameters that were tried; "
                "let the nugget be fitted, or choose a rougher model"
            )
        return summit

    def _starts(self, likelihood: Likelihood) -> list[Floats]:
        """Scan the range, for each of a few shapes, and keep the best of each.

        A compact model's likelihood can have several peaks in the range.
        """
        starts: dict[bytes, Floats] = {}
        for shape in _STARTS:
            grid = (self._start(length, shape) for length in self._lengths)
            points = {x.tobytes(): x for x in grid}.values()
            heights = [(self._height(likelihood, x, False), x) for x in points]
            valid = [(height.value, x) for height, x in heights if height is not None]
            if valid:
                x = max(valid, key=lambda pair: pair[0])[1]
                starts[x.tobytes()] = x
        return list(starts.values())

    def _start(self, length: float, shape: tuple[float, float, float]) -> Floats:
        parts, unit = components(self.parameters.model), self.parameters.unit
        # The terms of a sum keep the order of ranges that they were given in.
        lengths = [part.len_scale if len(parts) > 1 else 0 for part in parts]
        shorter = np.argsort(np.argsort(np.negative(lengths), kind="stable"))
        x = []
        for p in self.parameters.free:
            if p.name == "nugget":
                value = shape[2] * unit
            elif p.name == "var":
                value = unit / 4.0 ** shorter[p.term]
            elif p.name == "len_scale":
                part = parts[p.term]
                value = length * part.geo_scale * part.rescale / 8.0 ** shorter[p.term]
            elif p.name in ("mu", "nu") and hasattr(parts[p.term], "steps"):
                value = shape[p.name == "nu"]
            else:
                value = getattr(parts[p.term], p.name)
            x.append(p.encode(value))
        return np.array(x)

    def _estimate(self, summit: Summit, method: str) -> Estimate:
        parameters = self.parameters
        model = parameters.model_at(summit.x, summit.height.scale)
        at_bounds = {}
        for p, x, low, high in zip(
            parameters.free, summit.x, parameters.low, parameters.high, strict=True
        ):
            if min(x - low, high - x) < 1e-6:
                at_bounds[p.label] = "lower" if x - low < high - x else "upper"
        value = summit.height.value - (self.basis.log_det / 2 if self._restricted else 0)
        count = parameters.count + (0 if self._restricted else self.basis.rank)
        return Estimate(model, value, count, summit.converged, at_bounds, method)
