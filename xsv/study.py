"""Study files: a whole sweep, described in TOML."""

import inspect
import tomllib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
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

_SWEEP_KEYS = (
    *("optimisation_time", "n", "norm", "initial_norm", "method", "vectors", "sensitivity"),
    *("wavenumbers", "solver", "tol", "rng", "safeguard", "max_integrations", "precision"),
)
_TABLES = ("flow", "sweep", "regions", "background", "routine", "networks")
_BUILDERS: dict[str, Callable[..., xr.Dataset]] = {
    "soundings": soundings,
    "grid": sounding_grid,
    "track": flight_track,
    "points": network,
}
_COLUMNS = ("lat", "lon", "x", "station", "correlation_length", "correlation_depth")


@dataclass(frozen=True)
class Study:
    """A study's text, its plan, the file that it asks for and those that it reads."""

    text: str
    plan: Plan
    output: Path
    inputs: list[Path]


def read_study(path: PathLike) -> Study:
    """Read and check a study. Paths in it are relative to its own folder."""
    text, folder = read_text(path), Path(path).parent
    try:
        study = _checked(tomllib.loads(text), ("output", *_TABLES), "the study")
        for name in _TABLES:
            _checked(study.get(name, {}), None, f"[{name}]")
        options = _checked(study.get("sweep", {}), _SWEEP_KEYS, "[sweep]", "optimisation_time")
        flow = _flow(dict(study.get("flow", {})), folder)
        if regions := study.get("regions"):
            options["region"] = {name: _region(each, name) for name, each in regions.items()}
        if networks := study.get("networks"):
            options["networks"] = {
                name: _network(each, f"[networks.{name}]", folder)
                for name, each in networks.items()
            }
        if study.keys() & {"networks", "background", "routine"}:
            if "initial_norm" in options:
                raise InputError(
                    "with networks or a background, the covariance is the initial norm"
                )
            options["initial_norm"] = _covariance(flow, study, folder)
        output = study.get("output", f"{Path(path).stem}.nc")
        if not isinstance(output, str):
            raise InputError("output must be the name of a file")
        tables = [study.get("routine", {}), *study.get("networks", {}).values()]
        named = [*np.ravel(study["flow"]["source"]), *(t["file"] for t in tables if "file" in t)]
        named += [each for each in [study["flow"].get("orography")] if isinstance(each, str)]
        inputs = [folder / str(name) for name in named]
        times = options.pop("optimisation_time")
        return Study(text, make_plan(flow, times, **options), folder / output, inputs)
    except (tomllib.TOMLDecodeError, InputError) as error:
        raise InputError(f"{path}: {error}") from error
    except (TypeError, ValueError) as error:
        raise InputError(f"{path}: a value has the wrong form ({error})") from error


def _checked(table: Any, known: Collection[str] | None, where: str, *needed: str) -> dict[str, Any]:
    """A table that has only `known` keys, and all the `needed` ones."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table")
    for key in (key for key in table if known is not None and key not in known):
        nearest = get_close_matches(key.lower(), list(known or ()), 1, 0)[0]
        raise InputError(f"{where} has no key {key!r}; the nearest is {nearest!r}")
    if missing := [key for key in needed if key not in table]:
        raise InputError(f"{where} needs {listed(missing)}")
    return dict(table)


def _keywords(function: Callable[..., Any], *but: str) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [p.name for p in parameters if p.kind != p.VAR_KEYWORD and p.name not in but]


def _flow(table: dict[str, Any], folder: Path) -> xr.Dataset:
    of_eady, of_sphere = _keywords(eady), _keywords(sphere, "analysis", "orography")
    of_primitive = _keywords(primitive, "analysis")
    _checked(table, ["source", "model", *of_eady, *of_sphere, *of_primitive], "[flow]", "source")
    source = table.pop("source")
    if source == "eady":
        return eady(**_checked(table, of_eady, "[flow] for the Eady model"))
    files = [folder / str(name) for name in (source if isinstance(source, list) else [source])]
    try:
        files = [] if source == "sample" else [each for file in files for each in matching(file)]
    except InputError:
        raise InputError(f"source={source!r} is not 'eady', 'sample' or files that exist") from None
    is_primitive = (
        one_of(table.pop("model", "sphere"), "model", ("sphere", "primitive")) != "sphere"
    )
    analysis = sample_analysis(is_primitive) if source == "sample" else files
    if not is_primitive:
        return sphere(analysis, **_checked(table, of_sphere, "[flow] for the sphere"))
    if isinstance(table.get("orography"), str):
        table["orography"] = folder / table["orography"]
    return primitive(
        analysis, **_checked(table, of_primitive, "[flow] for the primitive equations")
    )


def _region(table: Any, name: str) -> dict[str, Any]:
    """Two numbers are a range, and one is a grid point."""
    return {
        dim: slice(*(coordinate(v, dim) if isinstance(v, str) else v for v in value))
        if isinstance(value, list) and len(value) == 2 and dim != "around"
        else value
        for dim, value in _checked(table, None, f"[regions.{name}]").items()
    }


def _network(table: Any, where: str, folder: Path) -> xr.Dataset:
    given = _checked(table, None, where)
    if "file" in given:
        _checked(given, ["file", *_keywords(read_network, "path"), *_keywords(soundings)], where)
        return read_network(folder / str(given.pop("file")), **given)
    kind = str(given.pop("kind", "soundings"))
    _checked({kind: None}, _BUILDERS, f"the kind of {where}")
    build = _BUILDERS[kind]
    more = ["level", "z"] if build is network else _keywords(soundings)
    needed = {"grid": ["spacing"], "points": ["variable", "error"]}.get(kind, [])
    _checked(given, ["file", "kind", *_keywords(build), *more, *_COLUMNS], where, *needed)
    try:
        return build(**given)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _covariance(flow: xr.Dataset, study: dict[str, Any], folder: Path) -> xr.Dataset:
    known = _keywords(background_error, "ds", "ensemble")
    first = flow.isel(dict.fromkeys(read_flows(flow)[1].rows.dims, 0))
    covariance = background_error(
        first, **_checked(study.get("background", {}), known, "[background]")
    )
    if "routine" not in study:
        return covariance
    return assimilate(covariance, _network(study["routine"], "[routine]", folder))
