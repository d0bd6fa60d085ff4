"""`xsv reproduce`."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import click
import pandas as pd

from xsv.cli import options
from xsv.files.gridded.sample import sample_analysis
from xsv.flows.primitive.flow import primitive
from xsv.plot import Drawing
from xsv.reproduce import buizza1995, butler1992, frame2006, leutbecher2003, leutbecher2007
from xsv.reproduce.frame2006_figures import figures
from xsv.reproduce.report import Finding

_QUICK = ("leutbecher2007", "frame2006", "butler1992")
_LONG = {"leutbecher2003": leutbecher2003.experiment, "buizza1995": buizza1995.experiment}


@click.command()
@click.argument("works", nargs=-1, type=click.Choice([*_QUICK, *_LONG]))
@click.option(
    "-a",
    "--analysis",
    multiple=True,
    metavar="FILE",
    help="For the long ones: a file or a pattern, once or more (default: the sample).",
)
@click.option("--orography", metavar="FILE", help="If the analysis has none.")
@click.option("--small", is_flag=True, help="Try a long one in seconds, at a meaningless size.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where each work gets a folder (default: xsv-reproduce).",
)
@click.option("--overwrite", is_flag=True, help="Replace the files of a long one.")
def reproduce(
    works: tuple[str, ...],
    analysis: tuple[str, ...],
    orography: str | None,
    small: bool,
    output: Path | None,
    overwrite: bool,
) -> None:
    """Compute published results, and print them beside what was published.

    By default it checks the three quick works. Named, frame2006 also writes its figures. The long
    ones, leutbecher2003 and buizza1995, repeat those experiments on the primitive equations.
    """
    long = [name for name in _LONG if name in works]
    if not long and (analysis or orography or small):
        raise click.UsageError(f"--analysis, --orography and --small are for {' and '.join(_LONG)}")
    if output and not long and "frame2006" not in works:
        raise click.UsageError(f"--output is for frame2006, {' and '.join(_LONG)}")
    root = output or Path("xsv-reproduce")
    for name in long:
        (root / name).mkdir(parents=True, exist_ok=True)
        options.require_free([root / name / "table.csv"], [], overwrite)

    if quick := [name for name in _QUICK if name in works or not works]:
        _check(quick, root if works and (output or os.access(".", os.W_OK)) else None)
    for name in long:
        source = list(analysis) or sample_analysis(full=True)
        result = _LONG[name](partial(primitive, source, orography=orography), small=small)
        click.echo(f"{result}\n")
        tables = {"table": result.table, "findings": _table(result.findings)}
        _write(root / name, tables, result.figures, overwrite)


def _check(works: list[str], root: Path | None) -> None:
    holds = []
    if "leutbecher2007" in works:
        tables = leutbecher2007.tables()
        click.echo("Leutbecher (2007)\n\n" + "\n\n".join(map(str, tables)) + "\n")
        holds += [table.holds for table in tables]
    if "frame2006" in works:
        findings = frame2006.findings(runs := frame2006.Runs())
        click.echo("Frame (2006), by section\n\n" + "\n".join(map(str, findings)) + "\n")
        holds += [bool(finding.holds) for finding in findings]
        if root:  # they are the same each time, so replacing them loses nothing
            _write(root / "frame2006", {"findings": _table(findings)}, figures(runs), True)
    if "butler1992" in works:
        findings = butler1992.findings()
        click.echo("Viscous channel flows\n\n" + "\n".join(map(str, findings)) + "\n")
        holds += [bool(finding.holds) for finding in findings]
    if not all(holds):
        raise click.ClickException("some computed results differ from the published ones")
    click.echo("All results agree.")


def _table(findings: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame(map(asdict, findings)).set_index("statement")


def _write(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    drawings: Mapping[str, Callable[[], Drawing]],
    overwrite: bool,
) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    writers: dict[Path, Callable[[Path], None]] = {
        folder / f"{name}.csv": partial(table.to_csv, float_format="%.4g")
        for name, table in tables.items()
    }
    for name, draw in drawings.items():
        writers[folder / f"{name}.png"] = partial(options.write_figure, draw)
    options.write_all(writers, overwrite)
    click.echo(f"wrote {len(writers)} files in {folder}")
