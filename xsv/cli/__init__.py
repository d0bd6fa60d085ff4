"""The `xsv` command."""

import warnings
from typing import Any

import click

from xsv._version import VERSION
from xsv.cli.reproduce import reproduce
from xsv.cli.solve import demo, solve
from xsv.cli.sweep import sweep
from xsv.cli.target import target
from xsv.errors import XsvError


class _Commands(click.Group):
    """Reports a user's mistake, and each warning, in one line and without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except click.UsageError as error:
                raise click.UsageError(error.format_message()) from error
            except MemoryError as error:
                raise click.ClickException(
                    "out of memory; lower the truncation or the number of vectors"
                ) from error
            except (XsvError, OSError) as error:
                raise click.ClickException(" ".join(str(error).split())) from error


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


@click.group(
    cls=_Commands,
    commands=[demo, solve, target, sweep, reproduce],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(VERSION, prog_name="xsv")
def main() -> None:
    """Singular-vector analysis of forecast errors."""
