"""The search for the most likely parameters, from a start of its own."""

from collections.abc import Iterable
from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.drift import DriftBasis
from .._data.sample import Sample, prepared
from .._geometry.pairs import mean_neighbours
from .._geometry.partition import place_labels
from .._linalg.choice import prefers_sparse, sparse_cost
from .._models.adapter import covariance_of
from .._models.terms import parameter_values
from .._progress import Advance
from .._types import Floats
from .climb import Summit, climb
from .exact import ExactLikelihood
from .objective import Height, Likelihood
from .parameters import Parameters, Trial
from .starts import Scales, coarse_scans, fine_scans, oval_scans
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


def _highest(summits: list[Summit]) -> Summit:
    """Return the best, or of several that differ by rounding, the first."""
    if not summits:
        raise ValueError(
            "the covariance matrix is singular for all the parameters that were tried; "
            "let the nugget be fitted, or choose a rougher model"
        )
    top = max(summit.height.value for summit in summits)
    return next(summit for summit in summits if summit.height.value >= top - 1e-6)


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
        self.sample, self.basis = prepared(data, noise, float(np.var(data.values)))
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
        """Explore with the cheaper likelihood, and finish with the one that is due."""
        has_ovals = self.parameters.has_ovals
        is_small = len(self.sample.points) <= _EXPLORE_EXACTLY and not has_ovals
        first = "exact" if is_small and method != "vecchia" else "vecchia"
        likelihood = self._likelihood(first)
        # Ovals are explored by a sketch, unless that is nowhere positive definite.
        self._sketching = has_ovals
        summits = self._survey(likelihood)
        if self._sketching and not summits:
            self._sketching = False
            summits = self._survey(likelihood)
        summit = _highest(summits)
        if first == "vecchia" and not has_ovals:
            summit = self._refereed(summits)
        if method == "auto":
            method = "exact" if self._exact_is_quick(summit) else "vecchia"
        if self._sketching:
            summit, self._sketching = self._finish(likelihood, summit), False
        if method != first:
            likelihood = self._likelihood(method)
            if len(self.sample.points) <= EXACT_LIMIT and not has_ovals:
                # The approximation blurs the narrow peaks that the fine scan looks for.
                scans = [[summit.x], *fine_scans(self.parameters, self._scales, summit.x)]
                summit = _highest(self._explore(likelihood, scans, 1))
        return self._estimate(self._finish(likelihood, summit), method)

    def refine(self, starts: list[gs.CovModel]) -> Estimate:
        """Fit only until gains are below sampling error: from the best start, if any."""
        method = "exact" if len(self.sample.points) <= EXACT_LIMIT else "vecchia"
        likelihood = self._likelihood(method)
        points = [self.parameters.position_of(parameter_values(m)) for m in starts]
        for x in self._peaks(likelihood, points)[:1]:
            if summit := self._climb(likelihood, x, 2.5, 20):
                return self._estimate(summit, method)
        return self._estimate(_highest(self._survey(likelihood)), method)

    def _survey(self, likelihood: Likelihood) -> list[Summit]:
        """Find the likelihood's main peaks, roughly."""
        p, scales = self.parameters, self._scales
        summits = self._explore(likelihood, coarse_scans(p, scales, p.model), 1)
        if summits and p.has_ovals:
            summits += self._explore(
                likelihood, oval_scans(p, p.model_at(_highest(summits).x)), 1
            )
            # A round kernel makes up for anisotropy with its shape, so try shapes again.
            scans = coarse_scans(p, scales, p.model_at(_highest(summits).x))
            summits += self._explore(likelihood, scans, 1)
        if summits:
            summits += self._explore(
                likelihood, fine_scans(p, scales, _highest(summits).x), 2
            )
        return summits

    def _refereed(self, summits: list[Summit]) -> Summit:
        """Choose among Vecchia's peaks, allowing for its error on a sample of the data.

        Near neighbours do not screen off a kernel's rim, so the approximation can favour
        a range that the exact likelihood, and kriging, would reject.
        """
        best = _highest(summits)
        if all(np.abs(summit.x - best.x).max(initial=0) < 0.1 for summit in summits):
            return best
        rows = np.random.default_rng(0).permutation(len(self.sample.points))[:EXACT_LIMIT]
        part = self.sample.take(rows)
        part = part._replace(design=part.design @ DriftBasis(part.design).transform)
        judges = (
            ExactLikelihood(part, self._restricted),
            VecchiaLikelihood(part, self._restricted),
        )
        highest = -np.inf
        for summit in summits:
            exact, rough = (self._height(judge, summit.x, False) for judge in judges)
            value = (
                summit.height.value + exact.value - rough.value
                if exact and rough
                else -np.inf
            )
            if value > highest + 1e-6:
                best, highest = summit, value
        return best

    def _explore(
        self, likelihood: Likelihood, scans: Iterable[list[Floats]], peaks: int
    ) -> list[Summit]:
        """Climb a little from the highest ``peaks`` of each scan."""
        starts = [x for scan in scans for x in self._peaks(likelihood, scan)[:peaks]]
        distinct = {x.tobytes(): x for x in starts}.values()
        return list(
            filter(None, (self._climb(likelihood, x, 0.05, 12) for x in distinct))
        )

    def _peaks(self, likelihood: Likelihood, scan: list[Floats]) -> list[Floats]:
        """Return the local maxima of a scan, best first."""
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

    def _finish(self, likelihood: Likelihood, start: Summit) -> Summit:
        tolerance = 1e-4
        if self.parameters.has_ovals:
            # A step with true ovals is dear, and this gain is well below sampling error.
            tolerance = 0.01 if self._sketching else 0.25
        summit = self._climb(likelihood, start.x, tolerance, 100)
        return _highest([summit] if summit else [])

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
