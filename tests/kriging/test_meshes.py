import meshio
import numpy as np
import pytest
import pyvista as pv
from globe_cases import DIRECTION, kriged, plane
from truth import vectors


@pytest.mark.parametrize(
    ("radius", "centre"), [(0.5, (0, 0, 0)), (6371, (0, 0, 0)), (2, (0.1, 0, 5))]
)
def test_a_users_sphere(radius, centre):
    def truth(points):
        return (points - centre) @ DIRECTION / np.linalg.norm(points - centre, axis=1)

    ball, krige = pv.Sphere(radius=radius, center=centre), kriged()
    other = meshio.Mesh(ball.points, [("triangle", ball.regular_faces)])
    for mesh in ball, other:
        krige.mesh(mesh, points="points", name=["mean", "var"])
        krige.mesh(mesh)
        np.testing.assert_allclose(mesh.point_data["mean"], truth(ball.points), atol=1e-5)
        np.testing.assert_allclose(
            np.ravel(mesh.cell_data["field"]),
            truth(ball.cell_centers().points),
            atol=1e-5,
        )


def test_flat_meshes_and_export_are_gstools_own(tmp_path):
    krige, lat, lon = kriged(), [0.0, 10, 20], [5.0, 50]
    krige.structured((lat, lon))
    sheet = krige.to_pyvista()
    krige.vtk_export(str(tmp_path / "sheet"))
    np.testing.assert_array_equal(
        pv.read(tmp_path / "sheet.vtr")["field"], sheet["field"]
    )
    krige.mesh(sheet, points="points", name="again")
    np.testing.assert_allclose(sheet["again"], plane(lat, lon).ravel(order="F"))
    with pytest.raises(ValueError, match="neither a sphere nor"):
        krige.mesh(pv.ImageData(dimensions=(3, 3, 3)))


def terrain(south, west, width, height):
    u, v = np.meshgrid(*[np.linspace(0, 1, 9)] * 2, indexing="ij")
    return pv.StructuredGrid(south + width * u, west + width * v, height(u, v) + 0 * u)


@pytest.mark.parametrize("corner", [(47, 5, 8), (50.76, 6.68, 1e-4), (-2, 100, 4)])
@pytest.mark.parametrize(
    "height",
    [
        lambda u, v: 0.5 + 0.4 * np.sin(9 * u) * np.cos(9 * v),
        lambda u, v: 1000 + 100 * np.sin(9 * u) * np.cos(9 * v),
        lambda u, v: 1 - 0.01 * ((u - 0.5) ** 2 + (v - 0.5) ** 2),
        lambda u, v: 500.0,
    ],
    ids=["kilometres", "metres", "dome", "level"],
)
def test_a_terrain_is_never_taken_for_a_globe(corner, height):
    mesh, krige = terrain(*corner, height), kriged()
    expected = krige(mesh.points[:, :2].T)
    np.testing.assert_array_equal(krige.mesh(mesh, "points", "xy"), expected)
    if np.ptp(mesh.points[:, 2]):
        with pytest.raises(ValueError, match="direction='xy'"):
            krige.mesh(mesh, "points")
    else:
        np.testing.assert_array_equal(krige.mesh(mesh, "points"), expected)


@pytest.mark.parametrize("radius", [1, 63.71, 6371])
@pytest.mark.parametrize(
    ("corner", "relief"), [((-89, 0, 178), 0.1), ((47, 5, 8), 0.002), ((80, 5, 1), 0)]
)
def test_a_sphere_may_have_relief_and_be_a_patch(radius, corner, relief):
    lat, lon, bumps = terrain(
        *corner, lambda u, v: np.sin(9 * u) * np.cos(9 * v)
    ).points.T
    points = vectors((lat, lon))
    mesh = pv.PolyData(radius * (1 + relief * bumps[:, None]) * points)
    np.testing.assert_allclose(
        kriged().mesh(mesh, "points")[0], points @ DIRECTION, atol=1e-6
    )
