"""Breaking titles into lines that fit over their panels."""

import re
from collections.abc import Sequence
from typing import Any

_USABLE_SHARE = 0.96
"""A title may fill this share of its room. A map shrinks a little when its title gains a line."""

_BETWEEN_PHRASES = re.compile(r"(?<=[,:]) ")


def fit_titles(axes: Sequence[Any]) -> None:
    """Break each title that would run into the next panel or off the figure."""
    titles = [(ax, _left_title(ax)) for ax in axes if ax.get_title(loc="left")]
    if all(_width(title, title.get_text()) <= _room(ax) for ax, title in titles):
        return

    # A layout usually widens the panels. It takes time, and so is made only when in doubt. A very
    # long title would squeeze its panel, so the titles are broken before the layout and anew after.
    texts = [title.get_text() for _, title in titles]
    _set_broken(titles, texts)
    figure = axes[0].get_figure(root=True)
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        _set_broken(titles, texts)


def _set_broken(titles: Sequence[tuple[Any, Any]], texts: Sequence[str]) -> None:
    """Give the title of each of some axes its text, in lines that fit the room there is now."""
    for (ax, title), text in zip(titles, texts, strict=True):
        title.set_text("\n".join(_broken(line, title, _room(ax)) for line in text.split("\n")))


def _left_title(ax: Any) -> Any:
    """The artist that draws the title of some axes."""
    from matplotlib.text import Text

    texts = [child for child in ax.get_children() if isinstance(child, Text)]
    return next(text for text in texts if text.get_text() == ax.get_title(loc="left"))


def _room(ax: Any) -> float:
    """The pixels from the left edge of a panel to the right edge of the space that it was given."""
    # A map keeps its shape, and so may be narrower than that space.
    share_of_figure = ax.get_position(original=True).x1 - ax.get_position().x0
    return float(_USABLE_SHARE * share_of_figure * ax.get_figure(root=False).bbox.width)


def _width(title: Any, text: str) -> float:
    """How many pixels wide a text would be in the font of a title."""
    own_text = title.get_text()
    title.set_text(text)
    width = title.get_window_extent().width
    title.set_text(own_text)
    return float(width)


def _broken(line: str, title: Any, room: float) -> str:
    """A line broken after its commas and colons, or between words where a phrase is too long."""
    pieces: list[str] = []
    for phrase in _BETWEEN_PHRASES.split(line):
        pieces += [phrase] if _width(title, phrase) <= room else phrase.split(" ")
    lines = [pieces[0]]
    for piece in pieces[1:]:
        if _width(title, f"{lines[-1]} {piece}") <= room:
            lines[-1] += f" {piece}"
        else:
            lines.append(piece)
    return "\n".join(lines)
