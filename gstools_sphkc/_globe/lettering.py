"""Users' text, drawn as it was typed.

VTK's own font has little beyond Latin-1, and it leaves out what it lacks. VTK also reads
a bar as the border of a table's column, and two dollars as the ends of a formula.
"""

import re
from pathlib import Path
from typing import Any

from .._extras import optional
from .._warnings import warn

#: DejaVu Sans draws this sign, "divides", as it does a bar.
_BAR = "\u2223"


def use_font(style: Any) -> None:
    """Give one of VTK's text properties the font that Matplotlib ships."""
    from vtkmodules.vtkCommonCore import VTK_FONT_FILE

    style.SetFontFamily(VTK_FONT_FILE)
    style.SetFontFile(_font_file())


def for_vtk(text: str) -> str:
    """Return what VTK must be given to draw a text; warn of letters that it cannot."""
    font = optional("matplotlib.font_manager", "plot", "a globe").get_font(_font_file())
    if lacking := [c for c in text if not (c.isspace() or font.get_char_index(ord(c)))]:
        warn(
            f"the font DejaVu Sans has no {lacking[0]!r}, so a picture will not show all "
            f"of {text!r}; pass a label in other letters"
        )
    return text if is_formula(text) else text.replace("|", _BAR).replace("$", r"\$")


def is_formula(text: str) -> bool:
    """Tell whether there is a command, a power or an index between two dollars."""
    return bool(re.search(r"\$[^$]*[\\^_][^$]*\$", text))


def as_typed(text: str) -> str:
    """Invert `for_vtk`, for a browser, which draws any text as it is."""
    return text.replace(_BAR, "|").replace(r"\$", "$")


def _font_file() -> str:
    folder = optional("matplotlib", "plot", "a globe").get_data_path()
    return str(Path(folder, "fonts", "ttf", "DejaVuSans.ttf"))
