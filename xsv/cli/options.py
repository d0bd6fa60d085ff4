"""What several commands share: the flow, regions and output files."""

from __future__ import annotations

import glob
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click
import xarray as xr

from xsv._files import matching, whole_file, writable_file
from xsv.errors import InputError
from xsv.files.gridded.sample import sample_analysis
from xsv.flows.eady import eady
from xsv.flows.primitive.flow import primitive
from xsv.flows.sphere import sphere
from xsv.labelled.conventions.amounts import angle, coordinate
from xsv.plot import Drawing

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


def position(text: str) -> tuple[float, float]:
    """LAT,LON."""
    try:
        lat, lon = text.split(",")
        return angle(lat, "lat"), angle(lon, "lon")
    except ValueError:
        raise ValueError(f"write {text!r} like 52.7,-8.9 or 52.7N,8.9W") from None


def selector(text: str) -> tuple[str, slice | list[float]]:
    """One dimension of a region: NAME=START:STOP, or NAME=VALUE,VALUE."""
    name, _, labels = (each.strip() for each in text.partition("="))
    try:
        if ":" not in labels:
            return name, [coordinate(each, name) for each in labels.split(",")]
        start, stop = (coordinate(end, name) if end.strip() else None for end in labels.split(":"))
    except ValueError:
        raise ValueError(f"write {text!r} like lat=35:60, lon=20W:20E or level=500,800") from None
    return name, slice(start, stop)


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
_ANALYSIS_OPTIONS = {
    "model": {
        "type": click.Choice(["sphere", "primitive"]),
        "help": "For an analysis: quasi-geostrophic (the default) or the primitive equations.",
    },
    "truncation": {"type": int, "help": "The largest total wavenumber (default 21; primitive 42)."},
    "levels": {
        "type": numbers,
        "metavar": "P,P",
        "help": "Sphere: hPa (default 200,500,800). Primitive: a count (19), or edges in sigma.",
    },
    "time_step": {"help": "Such as 30min (default: from the winds)."},
    "select": {
        "type": pair,
        "multiple": True,
        "metavar": "DIM=LABEL",
        "help": "Which time or member to read.",
    },
    "names": {"type": pair, "multiple": True, "metavar": "u=NAME", "help": "A name in the files."},
    "fill_below_ground": {"is_flag": True, "default": None, "help": "Fill gaps from above."},
}
_SPHERE_OPTIONS = {
    "frozen": {"is_flag": True, "default": None, "help": "Sphere: hold the flow steady."},
}
_PRIMITIVE_OPTIONS = {
    "orography": {
        "metavar": "FILE",
        "help": "Primitive: a file, or 'flat' (default: the analysis's).",
    },
    "diffusion": {"help": "Primitive: the e-folding time at the truncation (default 12h)."},
    "moist": {"is_flag": True, "default": None, "help": "Primitive: with humidity and rain."},
    "no_physics": {
        "is_flag": True,
        "default": None,
        "help": "Primitive: no drag or vertical diffusion.",
    },
    "no_initialise": {
        "is_flag": True,
        "default": None,
        "help": "Primitive: keep fast gravity waves.",
    },
}


def flow_options(command: _Command) -> _Command:
    """Add the argument and options that `flow_from` takes."""
    options: dict[str, Any] = (
        _EADY_OPTIONS | _ANALYSIS_OPTIONS | _SPHERE_OPTIONS | _PRIMITIVE_OPTIONS
    )
    for name, settings in reversed(options.items()):
        command = click.option(_flag(name), **settings)(command)
    return click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)(command)


def flow_from(sources: Sequence[str], options: dict[str, Any]) -> xr.Dataset:
    """The Eady model, or a model of the sample analysis or of the user's files."""
    given: dict[str, Any] = {
        name: dict(value) if isinstance(value, tuple) else value
        for name, value in options.items()
        if value not in (None, ())
    }
    if list(sources) == ["eady"]:
        _refuse_others(given, _EADY_OPTIONS, "the Eady model")
        return eady(**given)
    _refuse_others(given, _ANALYSIS_OPTIONS | _SPHERE_OPTIONS | _PRIMITIVE_OPTIONS, "an analysis")
    is_primitive = given.pop("model", "sphere") == "primitive"
    analysis = sample_analysis(is_primitive) if list(sources) == ["sample"] else list(sources)
    if not is_primitive:
        _refuse_others(given, _ANALYSIS_OPTIONS | _SPHERE_OPTIONS, "--model sphere")
        return sphere(analysis, **given)
    _refuse_others(given, _ANALYSIS_OPTIONS | _PRIMITIVE_OPTIONS, "--model primitive")
    for name in ("physics", "initialise"):
        given[name] = not given.pop(f"no_{name}", False)
    if len(levels := given.get("levels", ())) == 1 and levels[0].is_integer():
        given["levels"] = int(levels[0])
    if given.get("orography") == "flat":
        given["orography"] = False
    return primitive(analysis, **given)


def _refuse_others(given: dict[str, Any], known: Collection[str], model: str) -> None:
    for name in given.keys() - known:
        raise click.UsageError(f"{_flag(name)} does not apply to {model}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def require_free(outputs: Sequence[Path], sources: Sequence[str], overwrite: bool) -> None:
    """Before any long work, make sure that writing will succeed and destroy nothing."""
    patterns = [each for each in sources if each and (Path(each).exists() or glob.glob(each))]  # noqa: PTH207
    taken = [path.resolve() for each in patterns for path in matching(each)]
    for path in outputs:
        if any(path.resolve().is_relative_to(each) for each in taken):
            raise click.UsageError(f"{path} is already an input or an output; choose another name")
        if path.exists() and not overwrite:
            raise click.UsageError(f"{path} exists; choose another name, or pass --overwrite")
        try:
            writable_file(path)
        except InputError as error:
            raise click.UsageError(str(error)) from error
        taken.append(path.resolve())


def require_image(path: Path) -> None:
    """Refuse a figure's name that matplotlib cannot write."""
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = FigureCanvasBase.get_supported_filetypes()
    if path.suffix[1:].lower() not in kinds:
        raise click.UsageError(f"the figure {path} must end in one of .{', .'.join(kinds)}")


def write_all(writers: Mapping[Path, Callable[[Path], None]], overwrite: bool) -> None:
    """Write some files. One that has appeared since `require_free` is kept, and stops no other."""
    errors = []
    for path, write in writers.items():
        try:
            with whole_file(path, replace=overwrite) as scratch:
                write(scratch)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("; ".join(errors))


def parts_of(output: Path) -> Path:
    """The folder in which a command keeps its integrations until it has its result."""
    return output.with_name(f"{output.name}.parts")


def write_figure(draw: Callable[[], Drawing], path: Path) -> None:
    """Draw without a screen, and save."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw().figure
    figure.savefig(path, dpi=120)
    pyplot.close(figure)
