"""Optional packages are imported only when used, and asked for by their extra."""

from scripts import run

USE = """
import sys
sys.modules["pyvista"] = None  # or GSTools itself imports it
import gstools_sphkc as sk

sk.SubsetKrige, sk.plot_globe, sk.to_xarray
print(sk.SparseKrige(sk.StepKernelSphere(), ([0], [0]), [7])(([0], [0]))[0])
optional = {"pyvista", "matplotlib", "xarray", "sklearn", "pandas", "dask", "trame_vtk"}
optional |= {"shapely", "pyproj", "geopandas", "rasterio", "rioxarray"}
print([name for name in optional if sys.modules.get(name)])

def attempt(function, *args, **options):
    try:
        function(*args, **options)
    except ImportError as error:
        print(error)

field = ([0], [0]), [1]
sys.modules.update(dict.fromkeys(optional))
from gstools_sphkc import *
for function in to_globe, plot_globe, to_xarray, KrigeRegressor:
    attempt(function, *field)
del sys.modules["pyvista"], sys.modules["matplotlib"]
attempt(plot_globe, *field, screenshot="globe.html")
"""


def test_without_the_extras(tmp_path):
    kriged, imported, *errors = run(tmp_path, "-c", USE).splitlines()
    assert (kriged, imported) == ("[7.]", "[]")
    extras = "plot", "plot", "xarray", "sklearn", "jupyter"
    for error, extra in zip(errors, extras, strict=True):
        assert f"gstools-sphkc[{extra}]" in error


WITHOUT_GIS = """
import sys
for name in "shapely", "pyproj", "geopandas", "rasterio", "rioxarray":
    sys.modules[name] = None
import numpy as np, xarray as xr, gstools_sphkc as sk

krige = sk.SparseKrige(sk.StepKernelSphere(), ([0, 9], [0, 5]), [7, 7])
grid = np.arange(4), np.arange(5)
krige.structured(grid, mask=np.eye(4, 5))
sk.to_xarray(krige).to_netcdf("maps.nc")
maps = xr.load_dataset("maps.nc")
print(maps[maps.field.grid_mapping].grid_mapping_name)
is_inside = maps.field.notnull()
krige.structured(grid, mask=is_inside)
print(sk.to_globe(krige).n_points, sk.to_globe(maps).n_points, list(sk.to_xarray(maps)))
print(krige.average(grid, is_inside)[0].round(6))
try:
    krige(maps)
except ImportError as error:
    print(error)
"""


def test_labelled_results_and_masks_without_the_gis_libraries(tmp_path):
    *results, error = run(tmp_path, "-c", WITHOUT_GIS).splitlines()
    assert results == ["latitude_longitude", "4 20 ['field', 'krige_var']", "7.0"]
    assert "gstools-sphkc[gis]" in error
