"""`xsv demo`."""

from pathlib import Path

import click

from xsv.cli import options
from xsv.cli.solve import report_vectors
from xsv.cli.target import FLIGHT_FILES, report_flight
from xsv.methods.assimilation.assimilate import assimilate
from xsv.methods.assimilation.background import background_error
from xsv.methods.assimilation.sounding_grids import sounding_grid
from xsv.methods.targeting.flight.plan import plan_flight
from xsv.methods.vectors.solve import solve

_EUROPE = {"lat": slice(35, 60), "lon": slice(-20, 20)}
_SHANNON = (52.7, -8.9)


@click.command()
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default="xsv-demo",
    help="The folder for the files.",
)
def demo(output: Path) -> None:
    """Compute 48 h singular vectors of each model, and plan a flight on the sample analysis."""
    output.mkdir(parents=True, exist_ok=True)
    for source, title in (("eady", "Eady model"), ("sample", "ERA5, 1959-01-02 00 UTC, at T21")):
        click.echo(f"{title}: 48 h, energy norm")
        svs = solve(options.flow_from([source], {}), "48h")
        report_vectors(svs, output / f"{source}.nc", output / f"{source}.png", True)

    click.echo("The primitive equations, T21 with 10 layers: likely errors that reach Europe")
    flow = options.flow_from(["sample"], {"model": "primitive", "truncation": 21, "levels": [10.0]})
    routine = assimilate(background_error(flow), sounding_grid(1500))
    svs = solve(flow, "48h", 8, initial_norm=routine, region=_EUROPE, tol=1e-2)
    report_vectors(svs, output / "primitive.nc", output / "primitive.png", True)
    flight = plan_flight(svs, _SHANNON, 5000, 12, starts=2)
    report_flight(svs, flight, [output / f"flight.{end}" for end in FLIGHT_FILES], True)
