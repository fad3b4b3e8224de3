"""The coverage of decadal means and of trends, with models that are fitted."""

import numpy as np
import pytest
from record_cases import climate, fitted, months, trend_weights

AXIS = np.arange(1.25, 15, 2.5)
NODES = np.reshape(np.meshgrid(AXIS, AXIS, indexing="ij"), (2, -1))
BOXES = np.array([np.kron(one.reshape(3, 3), np.ones((2, 2))) for one in np.eye(9)])


def hits(rng, stations=20, places=30, years=12):
    """Return the shares of one record's means and trends that the intervals cover."""
    pos, dates = rng.uniform(0, 15, (2, stations + places)), months(years)
    field = climate(np.hstack([pos, NODES]), years, rng)
    measured, at_places, at_nodes = np.hsplit(field, [stations, stations + places])
    values = measured + rng.normal(0, 0.3, measured.shape)
    krige, targets = fitted(pos[:, :stations], values, times=dates), pos[:, stations:]
    areas = (BOXES * np.cos(np.radians(AXIS))[:, None]).reshape(9, -1)
    in_boxes = at_nodes @ areas.T / areas.sum(axis=1)
    slope, decade = trend_weights(dates.astype(float)), dates[-120:]
    found = [
        (krige.time_average(targets, decade), at_places[-120:].mean(axis=0)),
        (
            krige.average((AXIS, AXIS, decade), BOXES, period=True),
            in_boxes[-120:].mean(0),
        ),
        (krige.time_trend(targets, dates), slope @ at_places),
        (krige.average((AXIS, AXIS, dates), BOXES, period="trend"), slope @ in_boxes),
    ]
    return [np.mean((mean - truth) ** 2 < 1.96**2 * var) for (mean, var), truth in found]


@pytest.mark.slow
def test_intervals_cover_for_regions_and_for_places_with_no_station():
    shares = np.array([hits(np.random.default_rng(seed)) for seed in range(24)])
    # The results of one record are related, so the error comes from whole records.
    coverage, error = shares.mean(axis=0), shares.std(axis=0, ddof=1) / np.sqrt(24)
    assert np.all((coverage > 0.92 - 2 * error) & (coverage < 0.98 + 2 * error)), coverage
