"""From stations and countries to a table of means with errors, a GeoTIFF and a globe."""

import sys
from pathlib import Path

import geopandas as gpd
import gstools as gs
import numpy as np
import pyogrio
import rioxarray  # noqa: F401 (it adds .rio to xarray's arrays)
import xarray as xr

import gstools_sphkc as sk

small = "--small" in sys.argv
# Natural Earth's countries at 1:110m come with pyogrio, which GeoPandas reads files with.
world = gpd.read_file(
    Path(pyogrio.__file__).parent / "tests/fixtures/naturalearth_lowres"
)
countries = world[world.continent == "Africa"].set_index("name")
countries = countries.to_crs("+proj=laea +lat_0=2 +lon_0=18 +datum=WGS84")
countries.geometry = countries.make_valid()  # The projection makes Sudan's border cross.

# Every country has as many stations, so the large ones are thinly observed.
places = countries.sample_points(4 if small else 15, rng=0).explode(ignore_index=True)
stations = gpd.GeoDataFrame(geometry=places)
degrees = places.to_crs(4326)
weather = sk.StepKernelSphere(var=4, len_scale=0.4, nugget=0.1)
anomaly = gs.SRF(weather, generator=sk.SphereGenerator, seed=1)((degrees.y, degrees.x))
stations["temperature"] = 28 - (degrees.y - 8) ** 2 / 150 + anomaly

krige = sk.SubsetKrige(sk.StepKernelSphere(), stations, stations.temperature)

countries["mean"], variance = krige.average(countries)
countries["error"] = 1.96 * np.sqrt(variance)
table = countries[["mean", "error"]].sort_values("error").round(2)
table.to_csv("country_means.csv")
print(f"Means in °C, with their 95% errors:\n{table.to_string(max_rows=8)}")

# Any raster can be the targets, such as one from rioxarray.open_rasterio.
step, (west, south, east, north) = 100e3 if small else 20e3, countries.total_bounds
axes = {"y": np.arange(north, south, -step), "x": np.arange(west, east, step)}
raster = xr.Dataset(coords=axes).rio.write_crs(countries.crs)
krige(raster, mask=countries)
sk.to_xarray(krige).rio.to_raster("country_means.tif")  # the mean and the variance

sk.plot_globe(
    krige,
    label="temperature (°C)",
    coastlines=countries,
    points=False,
    screenshot="country_means.png",
)
print("wrote country_means.csv, country_means.tif and country_means.png")
