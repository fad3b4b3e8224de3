"""The search for the most likely parameters, from a start of its own."""

from collections.abc import Iterable
from typing import NamedTuple

import gstools as gs
import numpy as np

from .._geometry.pairs import mean_neighbours
from .._geometry.partition import place_labels
from .._geometry.sphere import Floats
from .._linalg.choice import prefers_sparse, sparse_cost
from .._models.adapter import covariance_of
from .._models.checks import parameter_values
from .._progress import Advance
from .drift import DriftBasis
from .exact import ExactLikelihood
from .objective import Height, Likelihood, Sample
from .parameters import Parameters, Trial
from .scoring import Summit, climb
from .starts import Scales, coarse_scans, fine_scans, oval_scans
from .system import Repeats
from .vecchia import VecchiaLikelihood

#: Up to this many data, a dense likelihood is quick enough to finish a fit with.
EXACT_LIMIT = 2000
#: Up to this many, it is quick enough to explore with too.
_EXPLORE_EXACTLY = 400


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
        self._sketching = False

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
        self._scales = Scales(places)
        self.parameters = Parameters(
            model, fixed, spread, self._scales.least, data.errors is not None
        )

    def run(self, method: str = "auto") -> Estimate:
        """Explore with the cheaper likelihood, and finish with the exact one if it is due."""
        has_ovals = self.parameters.has_ovals
        is_small = len(self.sample.points) <= _EXPLORE_EXACTLY and not has_ovals
        first = "exact" if is_small and method != "vecchia" else "vecchia"
        likelihood = self._likelihood(first)
        # Ovals are explored by a sketch, unless that is nowhere positive definite.
        self._sketching = has_ovals
        best = self._survey(likelihood)
        if best is None and self._sketching:
            self._sketching = False
            best = self._survey(likelihood)
        summit = self._finish(likelihood, best and best.x)
        if method == "auto":
            method = "exact" if self._exact_is_quick(summit) else "vecchia"
        if method != first or self._sketching:
            self._sketching = False
            summit = self._finish(
                likelihood if method == first else self._likelihood(method), summit.x
            )
        return self._estimate(summit, method)

    def _survey(self, likelihood: Likelihood) -> Summit | None:
        """Find the foot of the highest peak."""
        p, scales = self.parameters, self._scales
        best = self._explore(likelihood, coarse_scans(p, scales, p.model), 1, None)
        if best and p.has_ovals:
            scans = oval_scans(p, p.model_at(best.x))
            best = self._explore(likelihood, scans, 1, best) or best
            # A round kernel makes up for anisotropy with its shape, so try shapes again.
            best = self._explore(
                likelihood, coarse_scans(p, scales, p.model_at(best.x)), 1, best
            )
        return best and self._explore(likelihood, fine_scans(p, scales, best.x), 2, best)

    def refine(self, starts: list[gs.CovModel]) -> Estimate:
        """Climb from the best of some models, until the gains are lost in sampling error."""
        method = "exact" if len(self.sample.points) <= EXACT_LIMIT else "vecchia"
        likelihood = self._likelihood(method)
        points = [
            self.parameters.position_of(parameter_values(model)) for model in starts
        ]
        for x in self._peaks(likelihood, points)[:1]:
            if summit := self._climb(likelihood, x, 1.0, 20):
                return self._estimate(summit, method)
        return self.run()

    def _explore(
        self,
        likelihood: Likelihood,
        scans: Iterable[list[Floats]],
        peaks: int,
        best: Summit | None,
    ) -> Summit | None:
        """Climb a little from the highest ``peaks`` of each scan, and keep the best."""
        starts = [x for scan in scans for x in self._peaks(likelihood, scan)[:peaks]]
        for x in {x.tobytes(): x for x in starts}.values():
            summit = self._climb(likelihood, x, 0.05, 12)
            if summit and (
                best is None or summit.height.value > best.height.value + 1e-6
            ):
                best = summit
        return best

    def _peaks(self, likelihood: Likelihood, scan: list[Floats]) -> list[Floats]:
        """Return the points of a scan that are no lower than their neighbours, best first."""
        scan = list({x.tobytes(): x for x in scan}.values())
        heights = [self._height(likelihood, x, False) for x in scan]
        values = np.array(
            [-np.inf, *(h.value if h else -np.inf for h in heights), -np.inf]
        )
        # Where the likelihood is flat, rounding errors must not make the choice.
        values[1:-1] -= 1e-6 * np.arange(len(scan))
        is_peak = (values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])
        return [scan[i] for i in np.argsort(-values[1:-1]) if is_peak[i]]

    def _likelihood(self, method: str) -> Likelihood:
        kind = ExactLikelihood if method == "exact" else VecchiaLikelihood
        return kind(self.sample, self._restricted)

    def _exact_is_quick(self, summit: Summit) -> bool:
        points = self.sample.points
        if self.parameters.has_ovals:
            # The time goes into the entries, and Vecchia's has about 150 a datum.
            radii = covariance_of(self.parameters.model_at(summit.x)).radii(points)
            if (
                len(points) > _EXPLORE_EXACTLY
                and mean_neighbours(points, points, radii) > 300
            ):
                return False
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
            terms = likelihood(Trial(self.parameters.model_at(x), free, self._sketching))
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
        # Each step with ovals takes seconds, and a gain of 0.01 means nothing.
        tolerance = 1e-2 if self.parameters.has_ovals else 1e-4
        summit = None if x is None else self._climb(likelihood, x, tolerance, 100)
        if summit is None:
            raise ValueError(
                "the covariance matrix is singular for all the parameters that were tried; "
                "let the nugget be fitted, or choose a rougher model"
            )
        return summit

    def _estimate(self, summit: Summit, method: str) -> Estimate:
        parameters = self.parameters
        model = parameters.model_at(summit.x, summit.height.scale)
        if any(p.name == "angles" for p in parameters.free):
            model.angles = (model.angles + np.pi / 2) % np.pi - np.pi / 2
        at_bounds = {}
        for p, x, low, high in zip(
            parameters.free, summit.x, parameters.low, parameters.high, strict=True
        ):
            if min(x - low, high - x) < 1e-6:
                at_bounds[p.label] = "lower" if x - low < high - x else "upper"
        value = summit.height.value - (self.basis.log_det / 2 if self._restricted else 0)
        count = parameters.count + (0 if self._restricted else self.basis.rank)
        return Estimate(model, value, count, summit.converged, at_bounds, method)
