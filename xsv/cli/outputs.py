"""Checking the names of a command's files before the long work, and writing them after it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import click
import xarray as xr

from xsv._files import matching, whole_file, writable_file
from xsv.errors import InputError
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.space import geometry
from xsv.plot import Drawing

Writer = Callable[[Path], None]
"""A function that writes one file, at the path that it is given."""


def require_free(outputs: Sequence[Path], inputs: Sequence[str], overwrite: bool) -> None:
    """Make sure that writing some files will succeed, and will destroy nothing."""
    taken = _existing_paths(inputs)
    for path in outputs:
        # An input may be a folder, such as a zarr store, and nothing is written inside one.
        if any(path.resolve().is_relative_to(other) for other in taken):
            raise click.UsageError(f"{path} is already an input or an output; choose another name")
        if path.exists() and not overwrite:
            raise click.UsageError(f"{path} exists; choose another name, or pass --overwrite")
        try:
            writable_file(path)
        except InputError as error:
            raise click.UsageError(str(error)) from error
        taken.append(path.resolve())


def require_image(path: Path) -> None:
    """Refuse a figure's name whose format matplotlib cannot write."""
    from matplotlib.backend_bases import FigureCanvasBase

    formats = FigureCanvasBase.get_supported_filetypes()
    if path.suffix.removeprefix(".").lower() not in formats:
        suffixes = ", ".join(f".{name}" for name in formats)
        raise click.UsageError(f"the figure {path} must end in one of {suffixes}")


def write_all(writers: Mapping[Path, Writer], overwrite: bool) -> None:
    """Write some files. If one cannot take its place, the others are still written."""
    errors = []
    for path, write in writers.items():
        try:
            with whole_file(path, replace=overwrite) as scratch:
                write(scratch)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("; ".join(errors))


def write_figure(draw: Callable[[], Drawing], path: Path) -> None:
    """Draw a figure without a screen, and save it."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw().figure
    figure.savefig(path, dpi=120)
    pyplot.close(figure)


def is_on_sphere(result: xr.Dataset) -> bool:
    """Whether the model of a result has latitudes and longitudes, and so can be drawn on a map."""
    return geometry.latitude_and_longitude(read_model(result)) is not None


def checkpoint_folder(output: Path) -> Path:
    """The folder in which a command keeps its integrations until it has its result."""
    return output.with_name(f"{output.name}.parts")


def _existing_paths(patterns: Sequence[str]) -> list[Path]:
    """The full paths of all that some names or patterns match."""
    paths = []
    for pattern in patterns:
        if not pattern:  # as a path, this would be the working folder
            continue
        with suppress(InputError):  # a word such as "eady", or a mistake that reading will report
            paths += [path.resolve() for path in matching(pattern)]
    return paths
