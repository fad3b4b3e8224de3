"""Turning through many fields or members."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.labels import Labels
from .scene import ink_for


class Frames:
    """The frames of some panels, with a caption in the active one that names them."""

    def __init__(
        self,
        plotter: Any,
        turns: list[Callable[[int], None]],
        shape: tuple[int, ...],
        labels: Labels,
    ) -> None:
        self._plotter, self._turns = plotter, turns
        self._shape, self._labels = shape, labels
        self.count = math.prod(shape)
        if self.count > 1:
            self._caption = plotter.add_text(
                self._name(0),
                position=(0.03, 0.935),
                viewport=True,
                font_size=10,
                color=ink_for(plotter),
            )

    def turn_to(self, frame: int) -> None:
        """Put one frame in every panel."""
        for turn in self._turns:
            turn(frame)
        if self.count > 1:
            self._caption.SetInput(self._name(frame))

    def add_slider(self) -> None:
        """Let the viewer choose the frame, if there are several."""
        if self.count > 1:
            slider = self._plotter.add_slider_widget(
                lambda value: self.turn_to(round(value) - 1),
                rng=(1, self.count),
                value=1,
                pointa=(0.45, 0.955),
                pointb=(0.95, 0.955),
                style="modern",
                interaction_event="always",
            )
            slider.GetRepresentation().ShowSliderLabelOff()

    def _name(self, frame: int) -> str:
        names, (dims, coords, _) = [], self._labels
        for axis, index in enumerate(np.unravel_index(frame, self._shape)):
            if dims and dims[axis] in coords:
                names.append(f"{dims[axis]} {_text(coords[dims[axis]][1][index])}")
            elif self._shape[axis] > 1:
                names.append(f"{index + 1} of {self._shape[axis]}")
        return ", ".join(names)


def _text(label: Any) -> str:
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return f"{label:g}" if isinstance(label, float | np.floating) else str(label)
