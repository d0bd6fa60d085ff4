"""`xsv solve`: the singular vectors of one flow."""

from functools import partial
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xsv import plot
from xsv.cli import flows, options, outputs
from xsv.labelled.conventions.saving import require_dataset_name, save
from xsv.labelled.flow.flow import read_flow
from xsv.methods.vectors.solve import solve as singular_vectors

_VECTORS_DRAWN = 3


@click.command()
@flows.flow_options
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
    norm: str,
    initial_norm: str | None,
    region: dict[str, Any],
    solver: Any,
    tol: float,
    precision: Any,
    output: Path,
    figure: Path | None,
    overwrite: bool,
    **flow_options: Any,
) -> None:
    """Compute singular vectors, and write a NetCDF file and a figure.

    SOURCE is 'eady', 'sample' for the bundled ERA5 analysis, or global analysis files. After an
    interruption, run it again to resume.
    """
    figure = figure or output.with_suffix(".png")
    outputs.require_free([output, figure], flows.flow_files(sources, flow_options), overwrite)
    outputs.require_image(figure)
    require_dataset_name(output)
    flow = flows.flow_from(sources, flow_options)
    # The figure shows one date. `read_flow` raises an error for several, before the long solve.
    read_flow(flow)

    count: Any = int(n) if n.isdecimal() else n  # the library refuses any word but "all"
    svs = singular_vectors(
        flow,
        time,
        count,
        norm=norm,
        initial_norm=initial_norm,
        region=region,
        solver=solver,
        tol=tol,
        precision=precision,
        checkpoint=outputs.checkpoint_folder(output),
    )
    report_vectors(svs, output, figure, overwrite)


def report_vectors(svs: xr.Dataset, output: Path, figure: Path, overwrite: bool) -> None:
    """Write a set of vectors and a figure of the leading ones, and print the singular values."""
    plot_vectors = plot.map if outputs.is_on_sphere(svs) else plot.section
    draw = partial(plot_vectors, svs, sv=svs["sv"].values[:_VECTORS_DRAWN].tolist())
    writers = {output: partial(save, svs), figure: partial(outputs.write_figure, draw)}
    outputs.write_all(writers, overwrite)

    values = " ".join(f"{value:#.4g}" for value in svs["singular_value"].values)
    click.echo(f"  singular values: {values}")
    click.echo(
        f"  {svs.attrs['integrations']} integrations ({svs.attrs['solver']}), "
        f"largest residual {float(svs['residual'].max()):.1e}"
    )
    click.echo(f"  wrote {output} and {figure}")
