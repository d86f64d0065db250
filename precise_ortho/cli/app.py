"""Gather the commands, and turn errors, warnings and interrupts into one line and an exit code."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from ..choices import VERSION
from ..precision.errors import AccuracyWarning, InputError, PrecisionError
from .commands import COMMANDS

BAD_INPUT, OUT_OF_REACH, INTERRUPTED = 2, 3, 130


@click.group(
    commands=COMMANDS,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(VERSION, prog_name="precise-ortho")
def command() -> None:
    """Orthonormal polynomial expansions, and sums of correlated lognormals, at any number of digits.

    Exit codes: 0 done, 1 a proof fails, 2 bad input, 3 digits out of reach, 130 interrupted.

    \b
    Example:
      precise-ortho cdf 1.5 3 --mu 0,0 --var 0.5,1 --corr -0.2 --digits 50
    """


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def run(arguments: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", AccuracyWarning)
            warnings.showwarning = _show_warning
            return command.main(arguments, "precise-ortho", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (InputError, PrecisionError) as error:
        click.echo(f"Error: {error}", err=True)
        return BAD_INPUT if isinstance(error, InputError) else OUT_OF_REACH
    except MemoryError:
        click.echo("Error: out of memory; ask for fewer digits, points or draws", err=True)
        return OUT_OF_REACH
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        return INTERRUPTED


def main() -> None:
    sys.exit(run())
