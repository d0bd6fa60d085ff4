"""What several commands share: the flow, regions and output files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click
import xarray as xr

from xsv._system import whole_file
from xsv.flows.eady import eady
from xsv.flows.sphere import sphere
from xsv.plot import Drawing
from xsv.readers.analysis import sample_analysis

_Command = TypeVar("_Command", bound=Callable[..., Any])

FILE = click.Path(dir_okay=False, path_type=Path)


def numbers(text: str) -> list[float]:
    """Numbers with commas between them."""
    return [float(number) for number in text.split(",")]


def pair(text: str) -> tuple[str, str]:
    """KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"write {text!r} as KEY=VALUE")
    return key.strip(), value.strip()


def selector(text: str) -> tuple[str, slice | list[float]]:
    """One dimension of a region: NAME=START:STOP, or NAME=VALUE,VALUE."""
    name, _, labels = text.partition("=")
    try:
        if ":" not in labels:
            return name.strip(), numbers(labels)
        start, stop = (float(end) if end.strip() else None for end in labels.split(":"))
    except ValueError:
        raise ValueError(f"write {text!r} like lat=35:60 or level=500,800") from None
    return name.strip(), slice(start, stop)


def region_option(
    *names: str, meaning: str, required: bool = False
) -> Callable[[_Command], _Command]:
    """An option that is given once for each dimension, and arrives as a region."""

    def joined(_: click.Context, __: click.Parameter, given: Sequence[tuple[str, Any]]) -> Any:
        if len(dict(given)) < len(given):
            raise click.BadParameter("name each dimension once")
        return dict(given)

    return click.option(
        *names,
        type=selector,
        multiple=True,
        required=required,
        callback=joined,
        metavar="DIM=A:B",
        help=f"{meaning} Give it for each dimension, such as lat=35:60.",
    )


_EADY_OPTIONS = {
    "preset": {"help": "Eady: leutbecher2007 (the default) or frame2006."},
    "scheme": {"help": "Eady: one_sided (the default) or finite_volume."},
    "nz": {"type": int, "help": "Eady: the number of levels."},
    "n_waves": {"type": int, "help": "Eady: the number of waves."},
}
_SPHERE_OPTIONS = {
    "truncation": {"type": int, "help": "Sphere: the largest total wavenumber (default 21)."},
    "levels": {"type": numbers, "metavar": "P,P", "help": "Sphere: hPa (default 200,500,800)."},
    "time_step": {"help": "Sphere: such as 30min (default: from the winds)."},
    "select": {
        "type": pair,
        "multiple": True,
        "metavar": "DIM=LABEL",
        "help": "Sphere: which time or member to read.",
    },
    "names": {
        "type": pair,
        "multiple": True,
        "metavar": "u=NAME",
        "help": "Sphere: a name in the files.",
    },
    "fill_below_ground": {
        "is_flag": True,
        "default": None,
        "help": "Sphere: fill gaps from above.",
    },
    "frozen": {"is_flag": True, "default": None, "help": "Sphere: hold the flow steady."},
}


def flow_options(command: _Command) -> _Command:
    """Add the argument and options that `flow_from` takes."""
    options: dict[str, Any] = _EADY_OPTIONS | _SPHERE_OPTIONS
    for name, settings in reversed(options.items()):
        command = click.option(_flag(name), **settings)(command)
    return click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)(command)


def flow_from(sources: Sequence[str], options: dict[str, Any]) -> xr.Dataset:
    """The Eady model, the sample analysis or the user's files."""
    given: dict[str, Any] = {
        name: dict(value) if isinstance(value, tuple) else value
        for name, value in options.items()
        if value not in (None, ())
    }
    is_eady = list(sources) == ["eady"]
    for name in given.keys() - (_EADY_OPTIONS if is_eady else _SPHERE_OPTIONS).keys():
        model = "the Eady model" if is_eady else "an analysis"
        raise click.UsageError(f"{_flag(name)} does not apply to {model}")
    if is_eady:
        return eady(**given)
    return sphere(sample_analysis() if list(sources) == ["sample"] else list(sources), **given)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def require_free(outputs: Sequence[Path], sources: Sequence[str], overwrite: bool) -> None:
    """Before any long work, make sure that writing will succeed and destroy nothing."""
    taken = [Path(source).resolve() for source in sources if Path(source).is_file()]
    for path in outputs:
        if path.resolve() in taken:
            raise click.UsageError(f"{path} is already an input or an output; choose another name")
        if path.exists() and not overwrite:
            raise click.UsageError(f"{path} exists; choose another name, or pass --overwrite")
        if not path.parent.is_dir():
            raise click.UsageError(f"cannot write {path}: its folder does not exist")
        taken.append(path.resolve())


def require_image(path: Path) -> None:
    """Refuse a figure's name that matplotlib cannot write."""
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in kinds:
        raise click.UsageError(f"the figure {path} must end in one of .{', .'.join(kinds)}")


def write_figure(draw: Callable[[], Drawing], path: Path) -> None:
    """Draw without a screen, and save."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw().figure
    with whole_file(path) as scratch:
        figure.savefig(scratch, dpi=120)
    pyplot.close(figure)
