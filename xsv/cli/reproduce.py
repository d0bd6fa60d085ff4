"""`xsv reproduce`: computing published results again."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path

import click
import pandas as pd

from xsv.cli import options, outputs
from xsv.files.gridded.sample import sample_analysis
from xsv.flows.primitive.flow import primitive
from xsv.plot import Drawing
from xsv.reproduce import buizza1995, butler1992, frame2006, leutbecher2003, leutbecher2007
from xsv.reproduce.frame2006_figures import figures
from xsv.reproduce.report import Finding

# The quick works are checked against their published numbers. The long ones are experiments.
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
    type=options.FOLDER,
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
    long_works = [name for name in _LONG if name in works]
    if not long_works:
        long_names = " and ".join(_LONG)
        if analysis or orography or small:
            raise click.UsageError(f"--analysis, --orography and --small are for {long_names}")
        if output and "frame2006" not in works:
            raise click.UsageError(f"--output is for frame2006, {long_names}")

    root = output or Path("xsv-reproduce")
    for name in long_works:
        (root / name).mkdir(parents=True, exist_ok=True)
        outputs.require_free([root / name / "table.csv"], inputs=[], overwrite=overwrite)

    if not works:
        _check_quick_works(_QUICK, root=None)
    elif any(name in _QUICK for name in works):
        # A check should not fail only because it is run in a folder that cannot be written to.
        can_write = output is not None or os.access(".", os.W_OK)
        _check_quick_works(works, root if can_write else None)

    for name in long_works:
        source = list(analysis) or sample_analysis(full=True)
        make_flow = partial(primitive, source, orography=orography)
        result = _LONG[name](make_flow, small=small)
        click.echo(f"{result}\n")
        tables = {"table": result.table, "findings": _as_table(result.findings)}
        _write_folder(root / name, tables, result.figures, overwrite)


def _check_quick_works(works: Sequence[str], root: Path | None) -> None:
    """Print the quick ones of some works, and fail if any result differs from the published one.

    Given a root folder, frame2006 also writes its findings and figures there.
    """
    agreements = []
    if "leutbecher2007" in works:
        tables = leutbecher2007.tables()
        _print_section("Leutbecher (2007)", tables, separator="\n\n")
        agreements += [table.holds for table in tables]
    if "frame2006" in works:
        runs = frame2006.Runs()
        findings = frame2006.findings(runs)
        _print_section("Frame (2006), by section", findings)
        agreements += [bool(finding.holds) for finding in findings]
        if root:
            # The files are the same each time, so replacing them loses nothing.
            frame_tables = {"findings": _as_table(findings)}
            _write_folder(root / "frame2006", frame_tables, figures(runs), overwrite=True)
    if "butler1992" in works:
        findings = butler1992.findings()
        _print_section("Viscous channel flows", findings)
        agreements += [bool(finding.holds) for finding in findings]

    if not all(agreements):
        raise click.ClickException("some computed results differ from the published ones")
    click.echo("All results agree.")


def _print_section(title: str, items: Sequence[object], separator: str = "\n") -> None:
    body = separator.join(str(item) for item in items)
    click.echo(f"{title}\n\n{body}\n")


def _as_table(findings: Sequence[Finding]) -> pd.DataFrame:
    return pd.DataFrame([asdict(finding) for finding in findings]).set_index("statement")


def _write_folder(
    folder: Path,
    tables: Mapping[str, pd.DataFrame],
    drawings: Mapping[str, Callable[[], Drawing]],
    overwrite: bool,
) -> None:
    """Write each table as a CSV file, and each drawing as a PNG file."""
    folder.mkdir(parents=True, exist_ok=True)
    writers: dict[Path, outputs.Writer] = {}
    for name, table in tables.items():
        writers[folder / f"{name}.csv"] = partial(table.to_csv, float_format="%.4g")
    for name, draw in drawings.items():
        writers[folder / f"{name}.png"] = partial(outputs.write_figure, draw)
    outputs.write_all(writers, overwrite)
    click.echo(f"wrote {len(writers)} files in {folder}")
