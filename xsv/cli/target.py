"""`xsv target`."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np

from xsv import plot
from xsv.campaign import plan_campaign
from xsv.cli import options
from xsv.labelled.cf import save
from xsv.readers.network_files import read_network, write_csv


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
@options.region_option("--area", meaning="Where soundings may be made.")
@click.option("--spacing", type=float, help="The least distance between soundings, in km.")
@click.option(
    "-o", "--output", type=options.FILE, default="target", help="The name of the three files."
)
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
    output: Path,
    overwrite: bool,
    **rest: Any,
) -> None:
    """Choose where soundings most improve a forecast, and write a map, a CSV and a NetCDF file.

    SOURCE is 'sample' for the bundled ERA5 analysis, 'eady', or global analysis files.
    """
    stem = output.stem if output.suffix in (".nc", ".csv", ".png") else output.name
    netcdf, table, figure = (output.with_name(f"{stem}.{end}") for end in ("nc", "csv", "png"))
    inputs = [*sources, *(str(path) for path in (routine, candidates, rest["orography"]) if path)]
    options.require_free([netcdf, table, figure], inputs, overwrite)
    plan, network = plan_campaign(
        options.flow_from(sources, rest),
        time,
        region,
        soundings,
        n=n,
        routine=read_network(routine, year=year) if routine else None,
        candidates=read_network(candidates) if candidates else None,
        area=area or None,
        spacing=spacing,
    )
    save(plan, netcdf)
    write_csv(network, table)
    draw = partial(plot.map, field="sensitivity") if "lat" in plan.dims else plot.sensitivity
    options.write_figure(lambda: draw(plan, network=network, target=plan["target"]), figure)

    place = [name for name in ("lat", "lon", "x") if name in network.variables]
    click.echo("site" + "".join(f"{name:>9}" for name in place) + "   variance removed")
    for site, row in zip(*np.unique(network["site"], return_index=True), strict=True):
        position = "".join(f"{float(network[name][row]):9.1f}" for name in place)
        click.echo(f"{site:4}{position}   {100 * float(network['fraction'][row]):5.1f} %")
    click.echo(f"wrote {figure}, {table} and {netcdf}")
