"""`xsv reproduce`."""

import click

from xsv.reproduce import butler1992, frame2006, leutbecher2007


@click.command()
@click.argument("works", nargs=-1, type=click.Choice(["leutbecher2007", "frame2006", "butler1992"]))
def reproduce(works: tuple[str, ...]) -> None:
    """Compute published results, by default all, and print them beside what was published."""
    holds = []
    if not works or "leutbecher2007" in works:
        tables = leutbecher2007.tables()
        click.echo("Leutbecher (2007)\n\n" + "\n\n".join(map(str, tables)) + "\n")
        holds += [table.holds for table in tables]
    if not works or "frame2006" in works:
        findings = frame2006.findings()
        click.echo("Frame (2006), by section\n\n" + "\n".join(map(str, findings)) + "\n")
        holds += [bool(finding.holds) for finding in findings]
    if not works or "butler1992" in works:
        findings = butler1992.findings()
        click.echo("Viscous channel flows\n\n" + "\n".join(map(str, findings)) + "\n")
        holds += [bool(finding.holds) for finding in findings]
    if not all(holds):
        raise click.ClickException("some computed results differ from the published ones")
    click.echo("All results agree.")
