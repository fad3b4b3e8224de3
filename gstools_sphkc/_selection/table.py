"""The result of a selection: a row for each candidate."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import gstools as gs
import numpy as np

from .._data.names import Named
from .._diagnostics.variogram import Variogram
from .._figures.selection import plot_selection
from .._html import html_table

_HEADER = "model", "log-likelihood", "AIC", "RMSE", "CRPS", "coverage"


@dataclass(frozen=True)
class Candidate:
    """One row of a `Selection`.

    Attributes
    ----------
    name : str
    model : gs.CovModel or None
        The fitted copy, or None if the fit failed. The scores are then NaN.
    log_likelihood, aic : float
        As from `fit_reml`; NaN for `SubsetKrige`.
    rmse, crps, coverage : float
        As from `SparseKrige.cross_validate`.
    note : str
        The error of a fit that failed, or the warnings of one that did not.
    """

    name: str
    model: gs.CovModel | None = None
    log_likelihood: float = np.nan
    aic: float = np.nan
    rmse: float = np.nan
    crps: float = np.nan
    coverage: float = np.nan
    note: str = ""
    _variogram: Variogram | None = field(default=None, repr=False, compare=False)


@dataclass(frozen=True)
class Selection:
    """Candidates from the best on. It prints as a table, and iterates over its rows.

    Attributes
    ----------
    rows : tuple of Candidate
    method : str
        The likelihood that all were fitted by: ``"exact"`` or ``"vecchia"``.
    """

    rows: tuple[Candidate, ...]
    method: str
    #: What the rows are ranked by, whether groups were left out, and the unit of CRPS.
    _by: str = "aic"
    _has_groups: bool = False
    _unit: str = ""

    @property
    def best(self) -> gs.CovModel:
        """The fitted model with the lowest AIC, or with ``by="crps"`` the lowest CRPS."""
        if self.rows[0].model is None:
            raise ValueError(f"no candidate could be fitted:\n{self}")
        return self.rows[0].model

    def plot(self) -> Any:
        """Draw the variogram with each candidate's curve, and their scores below it.

        Each curve is what that candidate expects, as in ``SparseKrige.variogram``. Where
        candidates estimate a drift or choose a transform, each leaves its own residuals.
        If their variograms differ by over 5%, each is drawn in its candidate's colour.
        This needs the extra ``plot``.

        Returns
        -------
        matplotlib.figure.Figure
            Its ``axes`` are the variogram's, and those of AIC, CRPS and coverage.

        Examples
        --------
        >>> pos = np.random.default_rng(0).uniform(-40, 40, (2, 100))
        >>> values = gs.SRF(gs.Exponential(latlon=True, len_scale=0.2), seed=1)(pos)
        >>> figure = sk.select_model([gs.Exponential, gs.Gaussian], pos, values).plot()
        >>> figure.axes[1].get_xlabel()
        'AIC above the lowest'
        """
        drawn = [(row, own) for row in self.rows if (own := row._variogram)]
        if not drawn:
            raise ValueError(f"no candidate could be fitted:\n{self}")
        aic, crps, coverage = np.transpose(
            [(r.aic, r.crps, r.coverage) for r, _ in drawn]
        )
        scores = {
            "AIC above the lowest": (aic - np.fmin.reduce(aic), ".1f", None),
            Named("CRPS", self._unit).label(): (crps, ".4g", None),
            "data in the 95% interval (%)": (100 * coverage, ".1f", 95.0),
        }
        names = [str(row.name) for row, _ in drawn]
        curves = [np.array([own.distance, own.gamma, own.model]) for _, own in drawn]
        return plot_selection(names, curves, drawn[0][1]._axes, scores)

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        width = max(5, *(len(row.name) for row in self.rows))
        form = f"{{:<{width}}} {{:>15}} {{:>11}} {{:>10}} {{:>10}} {{:>9}}  {{}}"
        lines = [form.format(*cells) for cells in [(*_HEADER, ""), *self._cells()]]
        return "\n".join([*map(str.rstrip, lines), self._caption()])

    def _repr_html_(self) -> str:
        return html_table(self._caption(), (*_HEADER, "note"), self._cells())

    def _caption(self) -> str:
        scores = "whole groups left out" if self._has_groups else "leave-one-out"
        ranked = " Ranked by CRPS." * (self._by == "crps")
        return f"Likelihood: {self.method}. Scores: {scores}.{ranked}"

    def _cells(self) -> list[tuple[str, ...]]:
        return [
            (
                str(row.name),
                *(
                    "-" if row.model is not None and np.isnan(value) else f"{value:.2f}"
                    for value in (row.log_likelihood, row.aic)
                ),
                f"{row.rmse:.4g}",
                f"{row.crps:.4g}",
                f"{row.coverage:.3f}",
                row.note,
            )
            for row in self.rows
        ]
