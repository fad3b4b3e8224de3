"""A scene as one web page, with trame's viewer inside it.

PyVista's own export opens a server and downloads a runtime, which a file does not need.
"""

import html
import io
import json
import re
import zipfile
from typing import Any

from .._extras import optional
from .lettering import as_typed
from .scene import ink_for

# The viewer's lettering has a fixed size, so the bar's title needs more room.
_ZOOM_OUT = 1.12
#: The browser then loads nothing but what the page holds, whatever its scripts ask for.
_NO_HOSTS = (
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'unsafe-inline' 'unsafe-eval' data: blob:\" />"
)
#: trame leaves out the planes of `draw_overlays`. Once the scene is there, this puts them
#: on all that lies just above the unit sphere, unless the viewer cannot draw with them.
_CUT_OVERLAYS = """<script>
const waiting = setInterval(() => {
  const view = window.global?.renderWindow, cut = [];
  if (!view?.getRenderers().some((panel) => panel.getActors().length)) return;
  clearInterval(waiting);
  try {
    for (const panel of view.getRenderers()) for (const actor of panel.getActors()) {
      const mapper = actor.getMapper(), points = mapper?.getInputData()?.getPoints();
      const radius = points ? Math.hypot(...points.getPoint(0)) : 0;
      if (!(radius > 1.0029 && radius < 1.011)) continue;
      const normal = () => panel.getActiveCamera().getViewPlaneNormal();
      const origin = () => normal().map((x) => x * Math.sqrt(radius ** 2 - 1));
      cut.push(mapper);
      mapper.addClippingPlane({
        isA: () => true, getNormal: normal, getNormalByReference: normal,
        getOrigin: origin, getOriginByReference: origin,
      });
    }
    view.render();
  } catch {
    cut.forEach((mapper) => mapper.removeAllClippingPlanes());
    view.render();
  }
}, 50);
</script>"""
_CAPTION_STYLE = "position: fixed; top: 1em; left: 1em; z-index: 9; font: 16px sans-serif"


def page_writer() -> tuple[Any, Any]:
    """Return trame's serialisers and its page template, or say how to install them."""
    serialisers, template = (
        optional(f"trame_vtk.{name}", "jupyter", "an HTML globe")
        for name in ("modules.vtk.serializers", "tools.vtksz2html")
    )
    return serialisers, template


def web_page(plotter: Any, caption: str) -> str:
    """Return the page, which works with no network. The viewer draws no ``caption``."""
    trame, template = page_writer()
    trame.initialize_serializers()
    arrays = trame.SynchronizationContext()
    # The mappers get their data only when they are first drawn.
    plotter.screenshot(return_img=True)
    scene = trame.serialize(None, plotter.render_window, 1, arrays, 1)
    active = trame.reference_id(plotter.camera)
    scene["extra"] = {"centerOfRotation": (0, 0, 0), "camera": active}

    # trame leaves out the projection, and with it the zoom on a region.
    cameras = {trame.reference_id(r.camera): r.camera for r in plotter.renderers}
    for panel in scene["dependencies"]:
        for part in panel["dependencies"]:
            if "axisLabel" in part.get("properties", {}):
                part["properties"]["axisLabel"] = as_typed(
                    part["properties"]["axisLabel"]
                )
            if part["id"] in cameras:
                part["properties"] |= {
                    "parallelProjection": cameras[part["id"]].parallel_projection,
                    "parallelScale": _ZOOM_OUT * cameras[part["id"]].parallel_scale,
                }

    hashes = {entry["hash"]: entry for entry in trame.extract_array_hash(scene)}
    for key, entry in hashes.items():
        hashes[key] = entry | {"content": arrays.get_cached_data_array(key, False)}
    archive, page = io.BytesIO(), io.StringIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("index.json", json.dumps({"hashes": hashes, "scene": scene}))
    template.write_html(archive.getvalue(), page)
    # The viewer would fetch its maker's icon, and so tell that host of every visit.
    text = re.sub(r"https://[^`\"']*/favicon[^`\"']*", "data:,", page.getvalue())
    # The viewer empties the body, unless it finds an element of the class "content".
    style = f"{_CAPTION_STYLE}; color: {ink_for(plotter)}"
    body = (
        '<body><div class="content" style="height: 100%"></div>'
        f'<div id="caption" style="{style}">{html.escape(caption)}</div>{_CUT_OVERLAYS}'
    )
    text = text.replace("<body>", body, 1)
    return text.replace("<head>", f"<head>{_NO_HOSTS}", 1)
