"""`xsv demo`: a first look at each model, which needs no input."""

from pathlib import Path

import click

from xsv.cli import options
from xsv.cli.flows import flow_from
from xsv.cli.solve import report_vectors
from xsv.cli.target import FlightFiles, report_flight
from xsv.methods.assimilation.assimilate import assimilate
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.sounding_grids import sounding_grid
from xsv.methods.targeting.flight.plan import plan_flight
from xsv.methods.vectors.solve import solve

_EUROPE = {"lat": slice(35, 60), "lon": slice(-20, 20)}
_SHANNON = (52.7, -8.9)  # the airport


@click.command()
@click.option(
    "-o", "--output", type=options.FOLDER, default="xsv-demo", help="The folder for the files."
)
def demo(output: Path) -> None:
    """Compute 48 h singular vectors of each model, and plan a flight on the sample analysis."""
    output.mkdir(parents=True, exist_ok=True)
    titles = {"eady": "Eady model", "sample": "ERA5, 1959-01-02 00 UTC, at T21"}
    for source, title in titles.items():
        click.echo(f"{title}: 48 h, energy norm")
        svs = solve(flow_from([source], {}), "48h")
        report_vectors(svs, output / f"{source}.nc", output / f"{source}.png", overwrite=True)

    click.echo("The primitive equations, T21 with 10 layers: likely errors that reach Europe")
    flow = flow_from(["sample"], {"model": "primitive", "truncation": 21, "levels": [10.0]})
    analysis_error = assimilate(background_error(flow), sounding_grid(spacing=1500))
    svs = solve(flow, "48h", n=8, initial_norm=analysis_error, region=_EUROPE, tol=1e-2)
    report_vectors(svs, output / "primitive.nc", output / "primitive.png", overwrite=True)

    flight = plan_flight(svs, base=_SHANNON, range=5000, n=12, starts=2)
    report_flight(svs, flight, FlightFiles.named(output, "flight"), overwrite=True)
