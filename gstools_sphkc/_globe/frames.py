"""Turning through many fields or members."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .._data.results import Results
from .scene import ink_for


class Frames:
    """The frames of some panels, with a caption in the active one that names them."""

    def __init__(
        self,
        plotter: Any,
        turns: list[Callable[[int], None]],
        results: Results,
        name: str,
    ) -> None:
        self._plotter, self._turns = plotter, turns
        self._name = partial(results.caption, name)
        self.count = math.prod(results.arrays[name].shape[:-1])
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
