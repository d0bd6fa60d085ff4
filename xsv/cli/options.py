"""Reading the values of options from the text of a command line.

Each `parse_` function is given to click as the type of an option. Click reports a ValueError from
such a function as a mistake in that option.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from xsv.labelled.conventions.amounts import angle, coordinate

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


def flag_of(argument: str) -> str:
    """The flag for an argument of a Python function, such as --time-step for `time_step`."""
    return "--" + argument.replace("_", "-")


def parse_numbers(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [float(number) for number in text.split(",")]


def parse_pair(text: str) -> tuple[str, str]:
    """KEY=VALUE."""
    if "=" not in text:
        raise ValueError(f"write {text!r} as KEY=VALUE")
    key, value = text.split("=", maxsplit=1)
    return key.strip(), value.strip()


def parse_position(text: str) -> tuple[float, float]:
    """LAT,LON."""
    try:
        lat, lon = text.split(",")
        return angle(lat, "lat"), angle(lon, "lon")
    except ValueError:
        raise ValueError(f"write {text!r} like 52.7,-8.9 or 52.7N,8.9W") from None


def parse_selector(text: str) -> tuple[str, slice | list[float]]:
    """One dimension of a region: DIM=START:STOP, or DIM=VALUE,VALUE."""
    dim, _, labels = (part.strip() for part in text.partition("="))
    try:
        if ":" in labels:
            start, stop = labels.split(":")
            return dim, slice(_parse_end(start, dim), _parse_end(stop, dim))
        return dim, [coordinate(label, dim) for label in labels.split(",")]
    except ValueError:
        raise ValueError(f"write {text!r} like lat=35:60, lon=20W:20E or level=500,800") from None


def region_option(
    *names: str, meaning: str, required: bool = False
) -> Callable[[Command], Command]:
    """An option that is given once for each dimension, and reaches the command as one region."""
    return click.option(
        *names,
        type=parse_selector,
        multiple=True,
        required=required,
        callback=_join_selectors,
        metavar="DIM=A:B",
        help=f"{meaning} Give it for each dimension, such as lat=35:60.",
    )


def _parse_end(text: str, dim: str) -> float | None:
    """One end of a range. An end that is left out is open, as in a slice."""
    if not text.strip():
        return None
    return coordinate(text, dim)


def _join_selectors(
    context: click.Context, option: click.Parameter, selectors: Sequence[tuple[str, Any]]
) -> dict[str, Any]:
    region = dict(selectors)
    if len(region) < len(selectors):
        raise click.BadParameter("name each dimension once")
    return region
