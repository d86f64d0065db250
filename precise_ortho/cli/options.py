"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ..choices import ARITHMETICS, DEFAULT_BUDGET, METHODS, RULES
from ..precision.errors import InputError

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Settings = dict[str, Any]


def combined(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _checked_target(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    """Fail before the work, not after it."""
    if path is not None and parameter.name == "plot":
        from ..runtime.charts import chart_format

        chart_format(path)
    if path is not None and (Path(path).is_dir() or not Path(path).parent.is_dir()):
        raise InputError(
            f"cannot write {path}: {'it is a folder' if Path(path).is_dir() else 'its folder does not exist'}"
        )
    return path


def target_option(name: str, text: str) -> Decorator:
    return click.option(name, metavar="FILE", callback=_checked_target, help=text)


def format_option(*more: str) -> Decorator:
    choices = click.Choice(["table", "csv", "json", *more], case_sensitive=False)
    return combined(
        click.option("--format", "file_format", type=choices, default="table", help="The form of the output."),
        target_option("--output", "Write to this file instead of standard output."),
    )


plot_option = target_option("--plot", "Also draw a picture: .png, .svg or .pdf.")
digits_option = click.option(
    "--digits", type=int, help="Digits that must be right. Without it: floats, with their errors."
)
arithmetic_option = click.option(
    "--arithmetic",
    type=click.Choice(ARITHMETICS, case_sensitive=False),
    help="Force the library for polynomials and method (iii). [default: mpmath, unless it is slow]",
)
load_option = click.option("--load", metavar="FILE", help="Use this saved expansion instead of a model.")
rule_option = click.option("--rule", type=click.Choice(RULES), default="scale-free", help="How references are chosen.")

table_options = combined(
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark of a file that does not show it."),
    click.option("--sheet", help="The sheet of a workbook."),
)

model_options = combined(
    click.option("--model", metavar="FILE", help="A TOML or JSON model; - is standard input."),
    click.option(
        "--mu", metavar="LIST", help="Means of the logs, such as -0.5,0.5. One number serves all terms. [default: 0]"
    ),
    click.option("--var", metavar="LIST", help="Variances of the logs."),
    click.option("--sigma", metavar="LIST", help="Standard deviations of the logs."),
    click.option("--db", is_flag=True, help="--mu and --sigma are in decibels."),
    click.option("--mean", metavar="LIST", help="Means of the terms themselves; goes with --std."),
    click.option("--std", metavar="LIST", help="Standard deviations of the terms themselves."),
    click.option("--corr", metavar="NUMBER", help="One correlation for all pairs, or a matrix such as '1,0.2;0.2,1'."),
    click.option("--corr-file", metavar="FILE", help="A correlation matrix: CSV, TSV, text or xlsx."),
    click.option("--cov", metavar="MATRIX", help="The covariance of the logs, such as '1,0.2;0.2,2'."),
    click.option("--cov-file", metavar="FILE", help="The covariance of the logs, from a file."),
    click.option("--weights", metavar="LIST", help="Weights of the terms. [default: 1]"),
    click.option("--n", type=int, help="The number of terms, if no list tells it."),
    table_options,
    click.option(
        "--budget", default=str(DEFAULT_BUDGET), metavar="SECONDS", show_default=True, help="Work allowed for a value."
    ),
    click.option("--workers", type=int, help="Processes for large jobs. [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run large jobs on this Dask scheduler."),
    click.option("--seed", type=int, default=0, show_default=True, help="The seed of sampled results."),
    click.option("--method", type=click.Choice(METHODS), help="Force an integrator."),
)

gamma_options = combined(
    click.option("--shape", metavar="NUMBER", help="The gamma reference's shape."),
    click.option("--scale", metavar="NUMBER", help="The gamma reference's scale."),
)

reference_options = combined(
    click.option("--ref-mu", metavar="NUMBER", help="The normal or lognormal reference's mu."),
    click.option("--ref-sigma", metavar="NUMBER", help="The normal or lognormal reference's sigma."),
    gamma_options,
    click.option("--theta", metavar="NUMBER", help="The tilt of the gamma expansion."),
)
