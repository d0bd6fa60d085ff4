"""`xsv solve`."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xsv import plot
from xsv.cli import options
from xsv.labelled.conventions.saving import save
from xsv.labelled.flow.flow import read_flow
from xsv.methods.vectors.solve import solve as singular_vectors


@click.command()
@options.flow_options
@click.option("-t", "--time", default="48h", help="The optimisation time.")
@click.option("-n", "--n", "n", default="10", help="How many vectors, or 'all'.")
@click.option("--norm", default="energy", help="Or kinetic, streamfunction, enstrophy.")
@click.option("--initial-norm", help="If it differs from the final norm.")
@options.region_option("--region", meaning="Where the final norm is measured.")
@click.option("--solver", default="auto", help="Or dense, lanczos.")
@click.option("--tol", default=1e-6, help="The largest relative residual.")
@click.option("--precision", default="auto", help="Or single, double.")
@click.option("-o", "--output", type=options.FILE, default="svs.nc", help="The NetCDF file.")
@click.option("--figure", type=options.FILE, help="The figure (default: the output, as .png).")
@click.option("--overwrite", is_flag=True, help="Replace existing files.")
def solve(
    sources: tuple[str, ...],
    time: str,
    n: str,
    region: dict[str, Any],
    output: Path,
    figure: Path | None,
    overwrite: bool,
    **rest: Any,
) -> None:
    """Compute singular vectors, and write a NetCDF file and a figure.

    SOURCE is 'eady', 'sample' for the bundled ERA5 analysis, or global analysis files. After an
    interruption, run it again to resume.
    """
    figure = figure or output.with_suffix(".png")
    options.require_free([output, figure], [*sources, rest["orography"] or ""], overwrite)
    options.require_image(figure)
    settings = {
        name: rest.pop(name) for name in ("norm", "initial_norm", "solver", "tol", "precision")
    }
    count: Any = int(n) if n.isdecimal() else n
    flow = options.flow_from(sources, rest)
    read_flow(flow)  # the figure is of one date, so several are refused before the long work
    svs = singular_vectors(
        flow, time, count, region=region, checkpoint=options.parts_of(output), **settings
    )
    report_vectors(svs, output, figure, overwrite)


def report_vectors(svs: xr.Dataset, output: Path, figure: Path, overwrite: bool) -> None:
    """Write a set and its figure, and print its values."""
    draw = plot.map if "lat" in svs.dims else plot.section
    leading = partial(draw, svs, sv=svs["sv"].values[:3].tolist())
    options.write_all(
        {output: partial(save, svs), figure: partial(options.write_figure, leading)}, overwrite
    )
    click.echo("  singular values: " + " ".join(f"{v:#.4g}" for v in svs["singular_value"].values))
    click.echo(
        f"  {svs.attrs['integrations']} integrations ({svs.attrs['solver']}), "
        f"largest residual {float(svs['residual'].max()):.1e}"
    )
    click.echo(f"  wrote {output} and {figure}")
