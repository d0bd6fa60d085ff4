"""`xsv reproduce`."""

import click

from xsv.reproduce import leutbecher2007


@click.command()
def reproduce() -> None:
    """Compute published results and print them beside the published values."""
    tables = leutbecher2007.tables()
    click.echo("Leutbecher (2007)\n\n" + "\n\n".join(map(str, tables)))
    if not all(table.holds for table in tables):
        raise click.ClickException("some computed values differ from the published ones")
    click.echo("\nAll values agree.")
