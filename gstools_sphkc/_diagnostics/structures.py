"""The structures of a fitted covariance, as a table in the user's units."""

from typing import NamedTuple

import gstools as gs
import numpy as np

from .._data.places import Places, of_place
from .._factors.cycle import Cycle
from .._factors.interface import NUGGET, SCALE, SHARED_NUGGET
from .._factors.lags import LagFactor
from .._factors.place import Place
from .._factors.platform import Platform
from .._factors.time import STATION_RANGE
from .._factors.vertical import PROFILE
from .._families.interface import ANYWHERE
from .._families.structures import NestedFamily
from .._geometry.points import TIME, VERTICAL
from .._models.stationary import StepKernelSphere
from .._models.terms import components
from .._models.varying import VaryingKernelSphere
from .._types import Floats
from .tables import Table, number, spread
from .units import length_unit, time_unit

#: More structures than this would not fit on a screen, so the smallest are added up.
_LISTED = 24


class Term(NamedTuple):
    """A structure or the nugget, with what else is to be said of it, by column."""

    name: str
    variance: float
    #: The variance that each subset gives it, if there are several.
    in_subsets: Floats | None
    cells: dict[str, str]


def terms_of_model(
    model: gs.CovModel, places: Places, in_subsets: Floats | None = None
) -> list[Term]:
    """Return those of a GSTools model. Functions of place are read at some ``places``."""
    parts, pos = components(model), places.pos[:2, :: places.size // 2000 + 1]
    is_ours = (isinstance(p, StepKernelSphere | VaryingKernelSphere) for p in parts)
    is_range = all(is_ours) and all(part.rescale == 1 for part in parts)
    length = "range" if is_range else "len_scale"
    each = [None] * (len(parts) + 1) if in_subsets is None else list(in_subsets.T)

    def at_places(part: gs.CovModel, name: str) -> Floats:
        return of_place(getattr(part, name), pos, name)

    def term(part: gs.CovModel, name: str, label: str, cells: dict[str, str]) -> Term:
        variance = at_places(part, name)
        varies = {"variance\nat the data": spread(variance)} if np.ptp(variance) else {}
        return Term(label, float(variance.mean()), each.pop(0), cells | varies)

    terms = []
    for part in parts:
        cells = {length: spread(at_places(part, "len_scale"))}
        if part.temporal:
            own = getattr(part, "time_scale", None) or part.len_scale * part.anis[-1]
            cells[TIME] = number(own)
        others = set(part.iso_arg) - {"var", "len_scale", "nugget", "time_scale"}
        cells |= {k: spread(at_places(part, k)) for k in part.iso_arg if k in others}
        terms.append(term(part, "var", part.name, cells))
    return [*terms, term(model, "nugget", NUGGET, {})]


def terms_of_nested(
    family: NestedFamily, pooled: Floats, rows: Floats, secondaries: tuple[int, ...]
) -> list[Term]:
    """Return those of a ``pooled`` row, with their variances in the subsets' ``rows``."""
    terms, sills = [], family.covariance(pooled, ANYWHERE).sills
    for k, structure in enumerate(family.structures):
        found = {}
        for factor in structure.factors:
            value = pooled[family.of_factors[factor][k, 0]]
            if isinstance(factor, Place):
                found["range"] = value * family.geo_scale
            elif isinstance(factor, Cycle):
                found["cycle"] = factor.period
            elif isinstance(factor, LagFactor) and not isinstance(factor, Platform):
                found[factor.column] = value
        # Some structures only join data that coincide, in place or also in more.
        same = {PROFILE: [TIME], SHARED_NUGGET: [TIME, VERTICAL]}.get(structure.kind, [])
        is_short = found.get("range", np.inf) <= STATION_RANGE * family.geo_scale
        if is_short and structure.kind != SCALE:
            found |= {name: 0.0 for name in found if name in ["range", *same]}
        cells = {k: number(v, 5 if k == "cycle" else 3) for k, v in found.items()}
        if structure.kind != NUGGET and not structure.is_error:
            sizes = np.sqrt(sills[k].diagonal() * sills[k, 0, 0])
            for j, secondary in sorted(enumerate(secondaries, 1), key=lambda p: p[1]):
                cells[f"corr[{secondary}]"] = f"{sills[k, 0, j] / sizes[j]:.2f}"
        own = family.of_variances[k, 0]
        in_subsets = rows[:, own] if len(rows) > 1 else None
        terms.append(Term(structure.kind, pooled[own], in_subsets, cells))
    return terms


def structure_table(terms: list[Term], geo_scale: float, places: Places) -> Table:
    """Return a row for each term, and a column for all that any of them has."""
    total, terms = sum(term.variance for term in terms), _fewer(terms)
    of_time = time_unit(places.times)
    of_levels = places.vertical.attrs.get("units", "") if places.vertical else ""
    # Each heading, with its unit. Those of a model's own parameters follow as they are.
    known = {
        "range": ("range", length_unit(geo_scale)),
        "len_scale": ("len_scale", length_unit(geo_scale)),
        TIME: ("time range", of_time),
        "cycle": ("cycle", of_time),
        VERTICAL: ("vertical range", of_levels),
    }
    used = dict.fromkeys(name for term in terms for name in term.cells)
    names = [name for name in known | dict.fromkeys(used, ("", "")) if name in used]
    headings = [known.get(name, (name, "")) for name in names]
    header = ["Structure", *(a + f"\n({b})" * bool(b) for a, b in headings)]
    header += ["variance", "share"]
    rows = [
        [
            term.name,
            *(term.cells.get(name, "") for name in names),
            number(term.variance),
            f"{number(100 * term.variance / (total or 1))}%",
            *([] if term.in_subsets is None else [spread(term.in_subsets)]),
        ]
        for term in terms
    ]
    return Table("", [*header, "in subsets"][: len(rows[0])], rows)


def _fewer(terms: list[Term]) -> list[Term]:
    """Add up the smallest structures, if there are too many. The nugget is last."""
    if len(terms) <= _LISTED:
        return terms
    *others, nugget = terms
    small = np.argsort([-term.variance for term in others])[_LISTED - 2 :]
    variance, each = (
        [getattr(others[k], name) for k in small] for name in ("variance", "in_subsets")
    )
    in_subsets = None if nugget.in_subsets is None else np.sum(each, axis=0)
    rest = Term(f"{small.size} smaller ones", sum(variance), in_subsets, {})
    return [*(term for k, term in enumerate(others) if k not in small), rest, nugget]
