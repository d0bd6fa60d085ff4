"""The options that choose a model and its flow, which several commands share."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import click
import xarray as xr

from xsv.cli.options import Command, flag_of, parse_numbers, parse_pair
from xsv.files.gridded.sample import sample_analysis
from xsv.flows.eady import eady
from xsv.flows.primitive.flow import primitive
from xsv.flows.sphere import sphere

# Each table maps an argument of `eady`, `sphere` or `primitive` to the settings of its option.
# Every default is None, so that an option that is given for the wrong model can be refused.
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
        "type": parse_numbers,
        "metavar": "P,P",
        "help": "Sphere: hPa (default 200,500,800). Primitive: a count (19), or edges in sigma.",
    },
    "time_step": {"help": "Such as 30min (default: from the winds)."},
    "select": {
        "type": parse_pair,
        "multiple": True,
        "metavar": "DIM=LABEL",
        "help": "Which time or member to read.",
    },
    "names": {
        "type": parse_pair,
        "multiple": True,
        "metavar": "u=NAME",
        "help": "A name in the files.",
    },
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


def flow_options(command: Command) -> Command:
    """Give a command the argument SOURCE and the options that `flow_from` takes."""
    options: dict[str, Any] = (
        _EADY_OPTIONS | _ANALYSIS_OPTIONS | _SPHERE_OPTIONS | _PRIMITIVE_OPTIONS
    )
    for name, settings in reversed(options.items()):  # the help lists the last one added first
        command = click.option(flag_of(name), **settings)(command)
    return click.argument("sources", metavar="SOURCE...", nargs=-1, required=True)(command)


def flow_from(sources: Sequence[str], options: Mapping[str, Any]) -> xr.Dataset:
    """The Eady model, or a model of the sample analysis or of the user's files."""
    arguments = _options_given(options)
    if list(sources) == ["eady"]:
        _refuse_others(arguments, _EADY_OPTIONS, "the Eady model")
        return eady(**arguments)

    all_for_analyses = _ANALYSIS_OPTIONS | _SPHERE_OPTIONS | _PRIMITIVE_OPTIONS
    _refuse_others(arguments, all_for_analyses, "an analysis")
    is_primitive = arguments.pop("model", "sphere") == "primitive"
    analysis: xr.Dataset | list[str] = list(sources)
    if list(sources) == ["sample"]:
        analysis = sample_analysis(full=is_primitive)

    if is_primitive:
        _refuse_others(arguments, _ANALYSIS_OPTIONS | _PRIMITIVE_OPTIONS, "--model primitive")
        return primitive(analysis, **_as_primitive_takes(arguments))
    _refuse_others(arguments, _ANALYSIS_OPTIONS | _SPHERE_OPTIONS, "--model sphere")
    return sphere(analysis, **arguments)


def flow_files(sources: Sequence[str], options: Mapping[str, Any]) -> list[str]:
    """The names and patterns of the files that `flow_from` may read."""
    if options["orography"]:
        return [*sources, options["orography"]]
    return list(sources)


def _options_given(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the user gave, as arguments for a Python function."""
    arguments: dict[str, Any] = {}
    for name, value in options.items():
        if value is None or value == ():
            continue
        # A repeated KEY=VALUE option arrives as a tuple of pairs.
        arguments[name] = dict(value) if isinstance(value, tuple) else value
    return arguments


def _as_primitive_takes(options: Mapping[str, Any]) -> dict[str, Any]:
    """Translate the options that are spelled differently from the arguments of `primitive`."""
    arguments = dict(options)
    arguments["physics"] = not arguments.pop("no_physics", False)
    arguments["initialise"] = not arguments.pop("no_initialise", False)
    levels = arguments.get("levels", [])
    if len(levels) == 1 and levels[0].is_integer():  # a count of layers, and not their edges
        arguments["levels"] = int(levels[0])
    if arguments.get("orography") == "flat":
        arguments["orography"] = False
    return arguments


def _refuse_others(names: Collection[str], allowed: Collection[str], model: str) -> None:
    for name in names:
        if name not in allowed:
            raise click.UsageError(f"{flag_of(name)} does not apply to {model}")
