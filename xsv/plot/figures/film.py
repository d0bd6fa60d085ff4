"""An animation that plays in a notebook. Importing this loads matplotlib."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib import pyplot
from matplotlib.animation import FuncAnimation

from xsv._files import PathLike, whole_file


class Film(FuncAnimation):
    """`paint` draws one of `count` frames in some axes, the first time with its colour bar."""

    def __init__(self, ax: Any, paint: Callable[..., None], count: int) -> None:
        self.figure = ax.get_figure(root=True)
        lasting = {*ax.collections, *ax.lines, *ax.texts}
        paint(0, bar=True)
        # The panel must not move when its title changes.
        self.figure.draw_without_rendering()
        self.figure.set_layout_engine("none")

        def show(index: int) -> list[Any]:
            for artists in (ax.collections, ax.lines, ax.texts):  # contours take their labels along
                for artist in set(artists) - lasting:
                    artist.remove()
            paint(index, bar=False)
            return []

        super().__init__(self.figure, show, count, interval=250, cache_frame_data=False)

    def save(self, filename: PathLike, writer: Any = None, *args: Any, **kwargs: Any) -> None:
        """Save as matplotlib does, whole or not at all. A GIF needs no other program."""
        if writer is None and Path(filename).suffix.lower() == ".gif":
            writer = "pillow"
        with whole_file(filename) as scratch:
            super().save(scratch, writer, *args, **kwargs)

    def _repr_html_(self) -> str:
        pyplot.close(self.figure)  # or a notebook would show a still beside the film
        return self.to_jshtml()
