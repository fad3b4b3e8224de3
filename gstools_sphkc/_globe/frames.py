"""Turning through many times, fields or members."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .._data.results import Results
from .lettering import for_vtk, use_font
from .scene import ink_for

#: The time for which an animation shows each frame.
MILLISECONDS = 250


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
        #: Gives the caption of a frame.
        self.caption = partial(results.caption, name)
        self.count = math.prod(results.arrays[name].shape[:-1])
        if self.count > 1:
            self._text = plotter.add_text(
                for_vtk(self.caption(0)),
                position=(0.03, 0.935),
                viewport=True,
                font_size=10,
                color=ink_for(plotter),
            )
            use_font(self._text.GetTextProperty())

    def turn_to(self, frame: int) -> None:
        """Put one frame in every panel."""
        for turn in self._turns:
            turn(frame)
        if self.count > 1:
            self._text.SetInput(for_vtk(self.caption(frame)))

    def add_slider(self) -> None:
        """Let the viewer choose the frame, if there are several, or play them all."""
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
            self._add_player(slider.GetRepresentation())

    def _add_player(self, handle: Any) -> None:
        """Make the space bar start and stop a timer that moves the slider on."""
        plotter, timers = self._plotter, list[int]()

        def advance(*event: Any) -> None:
            if timers:
                frame = round(handle.GetValue()) % self.count
                handle.SetValue(frame + 1)
                self.turn_to(frame)
                plotter.render()

        def toggle() -> None:
            if timers:
                plotter.iren.destroy_timer(timers.pop())
            else:
                timers.append(plotter.iren.create_timer(MILLISECONDS))

        plotter.iren.add_observer("TimerEvent", advance)
        plotter.add_key_event("space", toggle)
