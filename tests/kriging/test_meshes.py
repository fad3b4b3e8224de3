import meshio
import numpy as np
import pytest
import pyvista as pv
from globe_cases import DIRECTION, kriged, plane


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
