"""The `xsv` command."""

import re
import shlex
import warnings
from typing import Any

import click

from xsv._version import VERSION
from xsv.cli.demo import demo
from xsv.cli.options import flag_of
from xsv.cli.reproduce import reproduce
from xsv.cli.solve import solve
from xsv.cli.sweep import sweep
from xsv.cli.target import target
from xsv.errors import XsvError

_EXIT_INTERRUPTED = 130
"""The status that shells give to a program that Ctrl-C has ended."""

_KEYWORD_ARGUMENT = re.compile(
    r"""
    \b(?P<name>[a-z_]+)=
    (?:
        True                                        # moist=True
      | \{'(?P<key>[^']*)':[ ](?P<value>[^}]*)\}    # names={'u': 'U850'}
      | \['(?P<item>[^']*)'\]                       # ignore=['notes']
      | (?=\s|$)                                    # year=, with no value
    )
    """,
    re.VERBOSE,
)
"""The ways in which a message of the library suggests an argument."""


class _Commands(click.Group):
    """Reports a user's mistake, and each warning, in one line and without a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except BrokenPipeError:  # as after `xsv ... | head`; click ends quietly on this
                raise
            except KeyboardInterrupt as error:
                how_to_resume = getattr(error, "__notes__", [])
                click.echo(" ".join(["\nInterrupted.", *how_to_resume]), err=True)
                raise click.exceptions.Exit(_EXIT_INTERRUPTED) from error
            except click.UsageError as error:
                # The new error has no context, so click prints no lines of usage before it.
                raise click.UsageError(error.format_message()) from error
            except MemoryError as error:
                raise click.ClickException(
                    "out of memory; lower the truncation or the number of vectors"
                ) from error
            except (XsvError, OSError) as error:
                one_line = " ".join(str(error).split())
                flags = self._flags_of(ctx.invoked_subcommand)
                raise click.ClickException(_in_terms_of_flags(one_line, flags)) from error

    def _flags_of(self, command_name: str | None) -> set[str]:
        if command_name is None or command_name not in self.commands:
            return set()
        return {flag for option in self.commands[command_name].params for flag in option.opts}


def _in_terms_of_flags(message: str, flags: set[str]) -> str:
    """A message in which each Python argument that has a flag is written as that flag."""

    def as_flag(argument: re.Match[str]) -> str:
        flag = flag_of(argument["name"])
        if flag not in flags:
            return argument[0]
        if argument["key"]:
            value = argument["value"].strip("'")
            return f"{flag} " + shlex.quote(f"{argument['key']}={value}")
        if argument["item"]:
            return f"{flag} " + shlex.quote(argument["item"])
        return flag

    return _KEYWORD_ARGUMENT.sub(as_flag, message)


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
