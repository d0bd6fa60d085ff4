"""`xsv sweep`: running a study file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from xsv.cli import options, outputs
from xsv.study import read_study
from xsv.sweep.to_file import job_size, run_to_file


@click.command()
@click.argument("study_file", metavar="STUDY.toml", type=options.FILE)
@click.option("--scheduler", metavar="ADDRESS", help="A running dask scheduler.")
@click.option("--workers", type=click.IntRange(1), help="Start this many local processes.")
@click.option("-o", "--output", type=options.FILE, help="The file (default: as the study says).")
@click.option("--dry-run", is_flag=True, help="Print the size of the job, and stop.")
@click.option("--overwrite", is_flag=True, help="Replace a file with other contents.")
def sweep(
    study_file: Path,
    scheduler: str | None,
    workers: int | None,
    output: Path | None,
    dry_run: bool,
    overwrite: bool,
) -> None:
    """Run the sweep that a study describes. After an interruption, run it again to resume."""
    if scheduler and workers:
        raise click.UsageError("give either --scheduler or --workers")
    study = read_study(study_file)
    output = output or study.output
    inputs = [str(path) for path in (study_file, *study.inputs)]
    # Whether an existing output may be replaced depends on its contents, which the run looks at.
    outputs.require_free([output], inputs, overwrite=True)
    if dry_run:
        for name, size in job_size(study.plan, output).items():
            click.echo(f"{name}: {size}")
        click.echo(f"output: {output}")
        return
    with _dask_scheduler(scheduler, workers):
        run_to_file(study.plan, output, overwrite, study=study.text).close()
    click.echo(f"wrote {output}")


@contextmanager
def _dask_scheduler(address: str | None, workers: int | None) -> Iterator[None]:
    """Make a running scheduler active, or new local processes, or else leave dask its threads."""
    if not address and not workers:
        yield
        return

    from distributed import Client, LocalCluster

    if address:
        try:
            client = Client(address)
        except ValueError as error:
            raise click.UsageError(f"--scheduler {address} is no address: {error}") from error
        with client:
            yield
    else:
        cluster = LocalCluster(
            n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
        with cluster, Client(cluster):
            yield
