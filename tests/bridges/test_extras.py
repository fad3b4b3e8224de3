"""Optional packages are imported only when used, and asked for by their extra."""

from scripts import run

USE = """
import sys
sys.modules["pyvista"] = None  # or GSTools itself imports it
import gstools_sphkc as sk

sk.SubsetKrige, sk.plot_globe, sk.to_xarray
print(sk.SparseKrige(sk.StepKernelSphere(), ([0], [0]), [7])(([0], [0]))[0])
optional = {"pyvista", "matplotlib", "xarray", "sklearn", "pandas", "dask", "trame_vtk"}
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
