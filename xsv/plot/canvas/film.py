"""An animation that plays in a notebook. Importing this module loads matplotlib."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib import pyplot
from matplotlib.animation import FuncAnimation

from xsv._files import PathLike, whole_file

_MILLISECONDS_A_FRAME = 250


class Film(FuncAnimation):
    """An animation in one set of axes. What the axes hold beforehand stays in every frame.

    `paint(index, with_key=...)` draws a frame. The colour bar is drawn once, with the first frame.
    """

    def __init__(self, ax: Any, paint: Callable[..., None], frame_count: int) -> None:
        self.figure = ax.get_figure(root=True)
        lasting = {*ax.collections, *ax.lines, *ax.texts}
        paint(0, with_key=True)
        # Lay the figure out once and freeze it, so that the panel does not move with its title.
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")

        def show(index: int) -> list[Any]:
            # Contours take their labels with them, so the texts are listed only afterwards.
            for artists in (ax.collections, ax.lines, ax.texts):
                for artist in set(artists) - lasting:
                    artist.remove()
            paint(index, with_key=False)
            return []

        super().__init__(
            self.figure, show, frame_count, interval=_MILLISECONDS_A_FRAME, cache_frame_data=False
        )

    def save(self, filename: PathLike, writer: Any = None, *args: Any, **kwargs: Any) -> None:
        """Save as matplotlib does, whole or not at all. A GIF needs no other program."""
        if writer is None and Path(filename).suffix.lower() == ".gif":
            writer = "pillow"
        with whole_file(filename) as scratch:
            super().save(scratch, writer, *args, **kwargs)

    def _repr_html_(self) -> str:
        pyplot.close(self.figure)  # or a notebook would show a still beside the film
        return self.to_jshtml()
