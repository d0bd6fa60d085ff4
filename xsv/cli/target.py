"""`xsv target`."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
import xarray as xr

from xsv import plot
from xsv.campaign import check_flight, plan_campaign
from xsv.cli import options
from xsv.files.networks.flight_plans import write_geojson
from xsv.files.networks.network_files import read_network, write_csv
from xsv.labelled.conventions.saving import save
from xsv.methods.dynamics.forecast import forecast
from xsv.methods.targeting.flight.plan import plan_flight
from xsv.plot.canvas.labels import valid_words

FLIGHT_FILES = ("csv", "geojson", "png", "nc")


@click.command()
@options.flow_options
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
@click.option("--base", type=options.position, metavar="LAT,LON", help="Plan a flight from here.")
@click.option("--range", "reach", help="The flight's longest track: km, or such as '3000 nmi'.")
@click.option("--speed", help="The ground speed, for each sonde's own time: m/s, or '450 kt'.")
@click.option("--land", type=options.position, metavar="LAT,LON", help="Another airfield.")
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
    candidates: Path | None,
    area: dict[str, Any],
    spacing: float | None,
    year: int | None,
    lead: str | None,
    reach: str | None,
    output: Path,
    overwrite: bool,
    **rest: Any,
) -> None:
    """Choose where soundings most improve a forecast, and write a map, a CSV and a NetCDF file.

    SOURCE is 'sample' for the bundled ERA5 analysis, 'eady', or global analysis files. With --base
    and --range, a flight is planned too: its drop sheet, GeoJSON, map and NetCDF file have
    '_flight' in their names.
    """
    stem = output.stem if output.suffix in (".nc", ".csv", ".png") else output.name
    netcdf, table, figure = (output.with_name(f"{stem}.{end}") for end in ("nc", "csv", "png"))
    inputs = [*sources, *(str(path) for path in (routine, candidates, rest["orography"]) if path)]
    flight: dict[str, Any] = {
        name: rest.pop(name) or None for name in ("base", "speed", "land", "ceiling", "avoid")
    }
    if (reach or any(flight.values())) and not (reach and flight["base"]):
        raise click.UsageError("a flight needs both --base and --range")
    reading = {name: rest.pop(name) for name in ("encoding", "decimal", "sheet", "ignore")}
    if any(reading.values()) and not (routine or candidates):
        raise click.UsageError(
            "--encoding, --decimal, --sheet and --ignore need --routine or --candidates"
        )
    flown = [output.with_name(f"{stem}_flight.{end}") for end in FLIGHT_FILES if reach]
    options.require_free([netcdf, table, figure, *flown], inputs, overwrite)
    flow = options.flow_from(sources, rest)
    flow = forecast(flow, lead) if lead else flow
    flight |= {"range": reach, "area": area or None, "spacing": spacing}
    if reach:
        check_flight(flow, time, soundings, flight)
    plan, network = plan_campaign(
        flow,
        time,
        region,
        soundings,
        n=n,
        routine=read_network(routine, year=year, **reading) if routine else None,
        candidates=read_network(candidates, **reading) if candidates else None,
        area=area or None,
        spacing=spacing,
        checkpoint=options.parts_of(netcdf),
    )
    draw = partial(plot.map, field="sensitivity") if "lat" in plan.dims else plot.sensitivity
    chart = partial(draw, plan, network=network, target=plan["target"])
    writers = {
        netcdf: partial(save, plan),
        table: partial(write_csv, network),
        figure: partial(options.write_figure, chart),
    }
    options.write_all(writers, overwrite)

    place = [name for name in ("lat", "lon", "x") if name in network.variables]
    click.echo("site" + "".join(f"{name:>9}" for name in place) + "   variance removed")
    for site, row in zip(*np.unique(network["site"], return_index=True), strict=True):
        position = "".join(f"{float(network[name][row]):9.1f}" for name in place)
        click.echo(f"{site:4}{position}   {100 * float(network['fraction'][row]):5.1f} %")
    click.echo(f"wrote {figure}, {table} and {netcdf}")
    if reach:
        report_flight(plan, plan_flight(plan, n=soundings, **flight), flown, overwrite)


def report_flight(svs: xr.Dataset, flight: xr.Dataset, paths: list[Path], overwrite: bool) -> None:
    """Write a plan's files, whose `paths` end in `FLIGHT_FILES`, and print its gains."""
    sheet, geojson, figure, netcdf = paths
    words = (
        f"A flight of {float(flight['track_distance'][-1]):,.0f} km removes "
        f"{100 * float(flight['fraction'][-1]):.1f} % of the variance"
    )
    title = "\n".join([words, *valid_words(svs.coords.variables, None, 0.0)])
    chart = partial(plot.map, svs, field="sensitivity", network=flight, title=title)
    writers = {
        netcdf: partial(save, flight),
        sheet: partial(write_csv, flight),
        geojson: partial(write_geojson, flight),
        figure: partial(options.write_figure, chart),
    }
    options.write_all(writers, overwrite)
    click.echo(f"\n{words}; sondes anywhere, {100 * float(flight['unconstrained_fraction']):.1f} %")
    for reach, fraction in flight["range_fraction"].to_series().items():
        click.echo(f"  with {reach:7,.0f} km: {100 * fraction:4.1f} %")
    click.echo(f"wrote {figure}, {sheet}, {geojson} and {netcdf}")
