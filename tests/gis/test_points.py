"""Points in any CRS are the positions that their latitudes and longitudes are."""

import geopandas as gpd
import gstools as gs
import numpy as np
import pytest
import shapely
from gis_cases import (
    DAYS,
    PROJECTIONS,
    fitted,
    height,
    in_time,
    model,
    new,
    points,
    stations,
)
from numpy.testing import assert_allclose

import gstools_sphkc as sk

POS, VALUES = stations()
TARGETS = stations(7, seed=1)[0]


@pytest.mark.parametrize("crs", [4326, "OGC:CRS84", 4807, 4979, *PROJECTIONS])
def test_data_and_targets(crs):
    frame = gpd.GeoDataFrame({"value": VALUES}, geometry=points(POS, crs))
    krige = new(sk.SparseKrige, frame, frame.value)
    assert_allclose(krige.cond_pos, POS, atol=1e-6)
    targets = gpd.GeoDataFrame(geometry=points(TARGETS, crs)).set_axis([*"gfedcba"])
    targets["mean"], targets["variance"] = krige(targets)
    assert_allclose(targets[["mean", "variance"]].T, fitted()(TARGETS), 1e-5)


@pytest.mark.parametrize(
    "spell", [list, np.asarray, lambda s: s.to_crs(3035).values, lambda s: s.force_3d(5)]
)
def test_other_containers(spell):
    assert_allclose(fitted()(spell(points(TARGETS))), fitted()(TARGETS), 1e-6)
    assert_allclose(fitted()(shapely.Point(10, 50)), fitted()(([50], [10])))


def test_another_planet_keeps_its_own_degrees():
    mars = "+proj=longlat +R=3396190"
    there = gpd.GeoSeries.from_xy(*TARGETS[::-1], crs=mars).to_crs(
        "+proj=moll +R=3396190"
    )
    assert_allclose(fitted()(there), fitted()(TARGETS), 1e-6)


FIXED = {"mu": 0.5, "nu": 2, "progress": False}
USES = {
    "fit_reml": lambda p: sk.fit_reml(model(), p, VALUES, **FIXED).log_likelihood,
    "log_likelihood": lambda p: sk.log_likelihood(model(), p, VALUES),
    "select_model": lambda p: sk.select_model([model()], p, VALUES, **FIXED).rows[0].aic,
    "matrix": lambda p: model().cov_matrix(p, p).toarray(),
    "distribution": lambda p: fitted().distribution(p).std(),
    "simulate": lambda p: fitted().simulate(p, seed=1),
    "CondSRF": lambda p: gs.CondSRF(fitted(), mode_no=20, seed=1)(p),
    "to_xarray": lambda p: sk.to_xarray(p, VALUES).lat,
    "to_globe": lambda p: sk.to_globe(p, VALUES).points,
    "time_trend": lambda p: in_time().time_trend(p, DAYS),
    "record": lambda p: (
        new(
            sk.SparseKrige, p, [VALUES, -VALUES], times=[0, 1], model=model(temporal=True)
        ).cond_pos
    ),
}


@pytest.mark.parametrize("use", USES)
def test_wherever_positions_are_taken(use):
    assert_allclose(USES[use](points(POS, 3857)), USES[use](POS), 1e-4, 1e-7)


def test_subsets_with_a_secondary_and_a_vertical():
    def kriged(spell):
        other = spell(POS[:, 40:100]), VALUES[40:100], None, height(*POS[:, 40:100])
        options = {"secondary": [other], "vertical": height(*POS[:, :50])}
        krige = new(sk.SubsetKrige, spell(POS[:, :50]), VALUES[:50], **options)
        return krige(spell(TARGETS), vertical=5)

    assert_allclose(kriged(points), kriged(tuple))


def test_points_with_times():
    when = DAYS[np.arange(7) % 4]
    assert_allclose(in_time()((points(TARGETS, 3857), when)), in_time()((*TARGETS, when)))
    own = model(temporal=True)
    krige = new(sk.SparseKrige, (points(TARGETS), when), np.arange(7), model=own)
    assert_allclose(krige.cond_pos[:2], TARGETS)


def test_the_regressor_takes_the_other_columns_as_drifts():
    table = np.column_stack([*POS, height(*POS)])
    columns = {"height": table[:, 2], "lon": POS[1]}
    frame = gpd.GeoDataFrame(columns, geometry=points(POS, 3035))
    regressor = sk.KrigeRegressor(model(), fixed={"mu": False, "nu": False})
    plain = regressor.fit(table, VALUES).predict(table[:5])
    assert_allclose(regressor.fit(frame, VALUES).predict(frame[:5]), plain, 1e-4)
    assert regressor.fit(frame.geometry, VALUES).n_features_in_ == 2


def test_a_point_may_be_missing_only_with_its_value():
    where, values = points(POS, 3857), VALUES.copy()
    where[3], where[4] = None, shapely.Point()
    with pytest.raises(ValueError, match="at index 3; drop or repair"):
        new(sk.SparseKrige, where, values)
    values[3:5] = np.nan
    with pytest.warns(UserWarning, match="left out 2 of 150"):
        assert new(sk.SparseKrige, where, values).cond_no == 148


LINE = shapely.LineString([(0, 0), (1, 1)])
SITE = 'LOCAL_CS["site",UNIT["metre",1],AXIS["x",EAST],AXIS["y",NORTH]]'


@pytest.mark.parametrize(
    ("pos", "message"),
    [
        (gpd.GeoSeries.from_xy([1], [2]), "pos has no CRS.*set_crs"),
        (
            gpd.GeoSeries([shapely.Point(0, 0), LINE], ["a", "b"], 4326),
            "row 'b' of pos is a LineString.*representative_point",
        ),
        (
            gpd.GeoSeries.from_xy([0, 4e6], [0, 3e6], crs=4326),
            "row 1 of pos has a y beyond",
        ),
        (
            gpd.GeoSeries.from_xy([0, 1.9e7], [0, 8e6], crs="ESRI:54008"),
            "row 1.*off the globe",
        ),
        (gpd.GeoSeries.from_xy([0], [0], crs=SITE), "does not say where on the globe"),
        ([shapely.Point(0, 0), "POINT (1 1)"], "row 1 of pos is no geometry"),
    ],
)
def test_bad_points(pos, message):
    with pytest.raises(ValueError, match=message):
        fitted()(pos)


def test_points_are_no_grid():
    with pytest.raises(ValueError, match="points need mesh_type='unstructured'"):
        fitted().structured(points(TARGETS))
