"""Study files: a whole sweep, described in TOML.

Most tables of a study hold the arguments of one function, such as `[background]` for
`background_error`. The keys that such a table allows are read from the function's signature.
"""

import inspect
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import xarray as xr

from xsv._files import PathLike, matching
from xsv.errors import InputError
from xsv.files.gridded.sample import sample_analysis
from xsv.files.networks.network_files import read_network
from xsv.files.tables.text import read_text
from xsv.flows.eady import eady
from xsv.flows.primitive.flow import primitive
from xsv.flows.sphere import sphere
from xsv.labelled.conventions.amounts import coordinate
from xsv.labelled.conventions.arguments import listed, one_of
from xsv.labelled.flow.flow import read_flows
from xsv.methods.assimilation.assimilate import assimilate
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.flight_tracks import flight_track
from xsv.methods.assimilation.networks import network
from xsv.methods.assimilation.sounding_grids import sounding_grid
from xsv.methods.assimilation.soundings import soundings
from xsv.sweep.plan import Plan
from xsv.sweep.planning import make_plan

Table = dict[str, Any]

_TABLES = ("flow", "sweep", "regions", "background", "routine", "networks")

_SWEEP_KEYS = (
    "optimisation_time",
    "n",
    "norm",
    "initial_norm",
    "method",
    "vectors",
    "sensitivity",
    "wavenumbers",
    "solver",
    "tol",
    "rng",
    "safeguard",
    "max_integrations",
    "precision",
)

_NETWORK_BUILDERS: dict[str, Callable[..., xr.Dataset]] = {
    "soundings": soundings,
    "grid": sounding_grid,
    "track": flight_track,
    "points": network,
}
"""The function that makes each `kind` of network."""

_REQUIRED_OF_NETWORKS = {"grid": ("spacing",), "points": ("variable", "error")}

_NETWORK_COLUMNS = ("lat", "lon", "x", "station", "correlation_length", "correlation_depth")
"""Keys that any kind of network may have, whether or not its builder's signature names them."""


@dataclass(frozen=True)
class Study:
    """A study's text and plan, the file that it asks for, and the files that it reads."""

    text: str
    plan: Plan
    output: Path
    inputs: list[Path]


def read_study(path: PathLike) -> Study:
    """Read and check a study. The paths in a study are relative to the study's own folder."""
    text = read_text(path)
    try:
        return _parse_study(text, Path(path))
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from error
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: a value has the wrong form ({error})") from error


def _parse_study(text: str, path: Path) -> Study:
    folder = path.parent
    study = tomllib.loads(text)
    _check_keys(study, "the study", allowed=("output", *_TABLES))
    tables = {name: _as_table(study.get(name, {}), f"[{name}]") for name in _TABLES}

    options = tables["sweep"]
    _check_keys(options, "[sweep]", allowed=_SWEEP_KEYS, required=("optimisation_time",))
    times = options.pop("optimisation_time")
    flow = _read_flow(tables["flow"], folder)
    if tables["regions"]:
        options["region"] = {
            name: _read_region(table, f"[regions.{name}]")
            for name, table in tables["regions"].items()
        }
    if tables["networks"]:
        options["networks"] = {
            name: _read_network(table, f"[networks.{name}]", folder)
            for name, table in tables["networks"].items()
        }

    # Any of these tables asks for a covariance, even if the table is empty.
    if any(name in study for name in ("networks", "background", "routine")):
        if "initial_norm" in options:
            raise InputError("with networks or a background, the covariance is the initial norm")
        covariance = _read_background(tables["background"], flow)
        if "routine" in study:
            routine = _read_network(tables["routine"], "[routine]", folder)
            covariance = assimilate(covariance, routine)
        options["initial_norm"] = covariance

    output = study.get("output", f"{path.stem}.nc")
    if not isinstance(output, str):
        raise InputError("output must be the name of a file")
    inputs = [folder / name for name in _input_names(tables)]
    return Study(text, make_plan(flow, times, **options), folder / output, inputs)


def _input_names(tables: Mapping[str, Table]) -> list[str]:
    """The names and patterns of the files that a study may read."""
    names = _source_names(tables["flow"]["source"])
    for table in (tables["routine"], *tables["networks"].values()):
        if "file" in table:
            names.append(str(table["file"]))
    orography = tables["flow"].get("orography")
    if isinstance(orography, str):
        names.append(orography)
    return names


def _source_names(source: Any) -> list[str]:
    """The key `source` as a list, since it may be one name or several."""
    if isinstance(source, list):
        return [str(name) for name in source]
    return [str(source)]


def _read_flow(table: Table, folder: Path) -> xr.Dataset:
    eady_keys = _parameter_names(eady)
    sphere_keys = _parameter_names(sphere, without=("analysis", "orography"))
    primitive_keys = _parameter_names(primitive, without=("analysis",))
    # First refuse a key that no model has, and later a key that belongs to another model.
    all_keys = ["source", "model", *eady_keys, *sphere_keys, *primitive_keys]
    _check_keys(table, "[flow]", allowed=all_keys, required=("source",))

    options = dict(table)
    source = options.pop("source")
    if source == "eady":
        _check_keys(options, "[flow] for the Eady model", allowed=eady_keys)
        return eady(**options)

    model = one_of(options.pop("model", "sphere"), "model", ("sphere", "primitive"))
    analysis: xr.Dataset | list[Path]
    if source == "sample":
        analysis = sample_analysis(full=model == "primitive")
    else:
        analysis = _analysis_files(source, folder)

    if model == "sphere":
        _check_keys(options, "[flow] for the sphere", allowed=sphere_keys)
        return sphere(analysis, **options)
    _check_keys(options, "[flow] for the primitive equations", allowed=primitive_keys)
    if isinstance(options.get("orography"), str):
        options["orography"] = folder / options["orography"]
    return primitive(analysis, **options)


def _analysis_files(source: Any, folder: Path) -> list[Path]:
    try:
        return [file for name in _source_names(source) for file in matching(folder / name)]
    except InputError:
        raise InputError(f"source={source!r} is not 'eady', 'sample' or files that exist") from None


def _read_region(table: Any, where: str) -> dict[str, Any]:
    """A region as `sweep` takes it. TOML has no slices, so a list of two values is a range."""
    region = _as_table(table, where)
    for dim, value in region.items():
        is_pair = isinstance(value, list) and len(value) == 2
        if is_pair and dim != "around":  # that pair is a latitude and a longitude
            # An end may be text, such as "20W".
            start, stop = (coordinate(end, dim) if isinstance(end, str) else end for end in value)
            region[dim] = slice(start, stop)
    return region


def _read_network(table: Any, where: str, folder: Path) -> xr.Dataset:
    """A network from a file, or from the builder of its `kind`."""
    options = _as_table(table, where)
    sounding_keys = _parameter_names(soundings)
    if "file" in options:
        reading_keys = _parameter_names(read_network, without=("path",))
        _check_keys(options, where, allowed=["file", *reading_keys, *sounding_keys])
        file = folder / str(options.pop("file"))
        return read_network(file, **options)

    kind = str(options.pop("kind", "soundings"))
    _check_keys([kind], f"the kind of {where}", allowed=_NETWORK_BUILDERS)
    build = _NETWORK_BUILDERS[kind]
    # "file" and "kind" are listed so that they can be suggested for a mistyped key.
    allowed = ["file", "kind", *_parameter_names(build), *_NETWORK_COLUMNS]
    if kind == "points":
        allowed += ["level", "z"]
    else:  # the other kinds are made of soundings
        allowed += sounding_keys
    _check_keys(options, where, allowed=allowed, required=_REQUIRED_OF_NETWORKS.get(kind, ()))
    try:
        return build(**options)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _read_background(table: Table, flow: xr.Dataset) -> xr.Dataset:
    """The background error covariance. If there are several flows, the first one's serves all."""
    _, flows = read_flows(flow)
    first_flow = flow.isel(dict.fromkeys(flows.rows.dims, 0))
    allowed = _parameter_names(background_error, without=("ds", "ensemble"))
    _check_keys(table, "[background]", allowed=allowed)
    return background_error(first_flow, **table)


def _as_table(value: Any, where: str) -> Table:
    """A copy of a value that must be a table."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table")
    return dict(value)


def _check_keys(
    keys: Collection[str], where: str, *, allowed: Collection[str], required: Collection[str] = ()
) -> None:
    """Refuse an unknown key, naming the nearest known one, and refuse the lack of a needed key."""
    for key in keys:
        if key not in allowed:
            (nearest,) = get_close_matches(key.lower(), allowed, n=1, cutoff=0)
            raise InputError(f"{where} has no key {key!r}; the nearest is {nearest!r}")
    missing = [key for key in required if key not in keys]
    if missing:
        raise InputError(f"{where} needs {listed(missing)}")


def _parameter_names(function: Callable[..., Any], without: Collection[str] = ()) -> list[str]:
    """The names of a function's parameters, apart from any `**options`."""
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind != parameter.VAR_KEYWORD and name not in without
    ]
