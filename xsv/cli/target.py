"""`xsv target`: where to make soundings, and how an aircraft can make them."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import xarray as xr

from xsv import plot
from xsv.campaign import check_flight, plan_campaign
from xsv.cli import flows, options, outputs
from xsv.files.networks.flight_plans import write_geojson
from xsv.files.networks.network_files import read_network, write_csv
from xsv.labelled.conventions.saving import save
from xsv.labelled.flow.restoring import read_model
from xsv.labelled.networks.reductions import variance_in_vectors
from xsv.labelled.space import geometry
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.targeting.flight.plan import plan_flight
from xsv.plot.panels.labels import valid_words


class _DesignFiles(NamedTuple):
    """The files of a design: the vectors with their sensitivity, the chosen sites, and a map."""

    netcdf: Path
    sites: Path
    figure: Path

    @classmethod
    def named(cls, folder: Path, stem: str) -> _DesignFiles:
        return cls(*(folder / f"{stem}.{suffix}" for suffix in ("nc", "csv", "png")))


class FlightFiles(NamedTuple):
    """The files of a planned flight."""

    drop_sheet: Path
    geojson: Path
    figure: Path
    netcdf: Path

    @classmethod
    def named(cls, folder: Path, stem: str) -> FlightFiles:
        return cls(*(folder / f"{stem}.{suffix}" for suffix in ("csv", "geojson", "png", "nc")))


@click.command()
@flows.flow_options
@options.region_option("--region", "--box", required=True, meaning="The verification box.")
@click.option("-t", "--time", default="48h", help="The forecast time.")
@click.option("-s", "--soundings", default=10, help="How many soundings to place.")
@click.option("-n", "--n", "n", default=15, help="How many singular vectors.")
@click.option(
    "--routine",
    type=options.FILE,
    help="The routine network (default: soundings 1500 km apart everywhere).",
)
@click.option("--year", type=int, help="The year, if --routine is the IGRA station list.")
@click.option(
    "--candidates", type=options.FILE, help="The possible sites (default: every grid column)."
)
@click.option("--encoding", help="Of the network files, if they are text that is not Unicode.")
@click.option("--decimal", help="Their decimal mark, '.' or ',', where it is in doubt.")
@click.option("--sheet", help="Their sheet, if they are workbooks with several networks.")
@click.option("--ignore", multiple=True, metavar="HEADER", help="A column to keep as text.")
@options.region_option("--area", meaning="Where soundings may be made.")
@click.option("--spacing", type=float, help="The least distance between soundings, in km.")
@click.option("--lead", help="Forecast the flow this long first; --time counts from then.")
@click.option(
    "--base", type=options.parse_position, metavar="LAT,LON", help="Plan a flight from here."
)
@click.option("--range", "reach", help="The flight's longest track: km, or such as '3000 nmi'.")
@click.option("--speed", help="The ground speed, for each sonde's own time: m/s, or '450 kt'.")
@click.option("--land", type=options.parse_position, metavar="LAT,LON", help="Another airfield.")
@click.option("--ceiling", help="The aircraft's level: hPa, or such as FL410.")
@options.region_option("--avoid", meaning="Where the aircraft may not fly.")
@click.option("-o", "--output", type=options.FILE, default="target", help="The name of the files.")
@click.option("--overwrite", is_flag=True, help="Replace existing files.")
def target(
    sources: tuple[str, ...],
    region: dict[str, Any],
    time: str,
    soundings: int,
    n: int,
    routine: Path | None,
    year: int | None,
    candidates: Path | None,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
    ignore: tuple[str, ...],
    area: dict[str, Any],
    spacing: float | None,
    lead: str | None,
    base: tuple[float, float] | None,
    reach: str | None,
    speed: str | None,
    land: tuple[float, float] | None,
    ceiling: str | None,
    avoid: dict[str, Any],
    output: Path,
    overwrite: bool,
    **flow_options: Any,
) -> None:
    """Choose where soundings most improve a forecast, and write a map, a CSV and a NetCDF file.

    SOURCE is 'sample' for the bundled ERA5 analysis, 'eady', or global analysis files. With --base
    and --range, a flight is planned too: its drop sheet, GeoJSON, map and NetCDF file have
    '_flight' in their names.
    """
    wants_flight = any([base, reach, speed, land, ceiling, avoid])
    if wants_flight and not (base and reach):
        raise click.UsageError("a flight needs both --base and --range")
    # An option that is not given may arrive as an empty value, and the library wants None.
    flight_options: dict[str, Any] = {
        "base": base,
        "range": reach,
        "speed": speed or None,
        "land": land,
        "ceiling": ceiling or None,
        "avoid": avoid or None,
        "area": area or None,
        "spacing": spacing,
    }
    network_files = [str(path) for path in (routine, candidates) if path]
    reading_options: dict[str, Any] = {
        "encoding": encoding,
        "decimal": decimal,
        "sheet": sheet,
        "ignore": ignore,
    }
    if any(reading_options.values()) and not network_files:
        raise click.UsageError(
            "--encoding, --decimal, --sheet and --ignore need --routine or --candidates"
        )

    # "-o plan" and "-o plan.nc" name the same files, but the dot of "-o 0.5deg" is part of a name.
    stem = output.stem if output.suffix in (".nc", ".csv", ".png") else output.name
    if not stem:
        raise click.UsageError("--output needs a name for the files")
    design_files = _DesignFiles.named(output.parent, stem)
    flight_files = FlightFiles.named(output.parent, f"{stem}_flight")
    all_outputs = list(design_files)
    if wants_flight:
        all_outputs += flight_files
    all_inputs = flows.flow_files(sources, flow_options) + network_files
    outputs.require_free(all_outputs, all_inputs, overwrite)

    flow = flows.flow_from(sources, flow_options)
    if lead:
        flow = forecast(flow, lead)
    if wants_flight:
        check_flight(flow, time, soundings, flight_options)
    svs, network = plan_campaign(
        flow,
        time,
        region,
        soundings,
        n=n,
        routine=read_network(routine, year=year, **reading_options) if routine else None,
        candidates=read_network(candidates, **reading_options) if candidates else None,
        area=area or None,
        spacing=spacing,
        checkpoint=outputs.checkpoint_folder(design_files.netcdf),
    )
    _report_design(svs, network, design_files, overwrite)
    if wants_flight:
        flight = plan_flight(svs, n=soundings, **flight_options)
        report_flight(svs, flight, flight_files, overwrite)


def _report_design(
    svs: xr.Dataset, network: xr.Dataset, files: _DesignFiles, overwrite: bool
) -> None:
    """Write the files of a design, and print its sites."""
    if outputs.is_on_sphere(svs):
        draw = partial(plot.map, svs, field="sensitivity", networks=network, target=svs["target"])
    else:
        draw = partial(plot.sensitivity, svs, network=network, target=svs["target"])
    writers = {
        files.netcdf: partial(save, svs),
        files.sites: partial(write_csv, network),
        files.figure: partial(outputs.write_figure, draw),
    }
    outputs.write_all(writers, overwrite)

    axis_names = [axis.name for axis in geometry.horizontal(read_model(svs))]
    axis_titles = "".join(f"{name:>9}" for name in axis_names)
    click.echo(f"site{axis_titles}   removed of {variance_in_vectors(svs.sizes['sv'])}")
    # A site has a row for each observation, and its first row stands for it.
    sites, first_rows = np.unique(network["site"], return_index=True)
    for site, row in zip(sites, first_rows, strict=True):
        position = "".join(f"{float(network[name][row]):9.1f}" for name in axis_names)
        click.echo(f"{site:4}{position}   {100 * float(network['fraction'][row]):5.1f} %")
    click.echo(f"wrote {files.figure}, {files.sites} and {files.netcdf}")


def report_flight(svs: xr.Dataset, flight: xr.Dataset, files: FlightFiles, overwrite: bool) -> None:
    """Write the files of a flight, and print how much variance its sondes remove."""
    gain = (
        f"A flight of {float(flight['track_distance'][-1]):,.0f} km removes "
        f"{100 * float(flight['fraction'][-1]):.1f} %"
    )
    of_what = f"of {variance_in_vectors(svs.sizes['sv'])}"
    title = "\n".join([gain, of_what, *valid_words(svs.coords.variables, None, 0.0)])
    draw = partial(plot.map, svs, field="sensitivity", networks=flight, title=title)
    writers = {
        files.netcdf: partial(save, flight),
        files.drop_sheet: partial(write_csv, flight),
        files.geojson: partial(write_geojson, flight),
        files.figure: partial(outputs.write_figure, draw),
    }
    outputs.write_all(writers, overwrite)

    unconstrained = float(flight["unconstrained_fraction"])
    click.echo(f"\n{gain} {of_what}; sondes anywhere, {100 * unconstrained:.1f} %")
    for reach, fraction in flight["range_fraction"].to_series().items():
        click.echo(f"  with {reach:7,.0f} km: {100 * fraction:4.1f} %")
    click.echo(f"wrote {files.figure}, {files.drop_sheet}, {files.geojson} and {files.netcdf}")
