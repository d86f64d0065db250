"""Options that several commands share, and the model that they state."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from ..bases.family import Family
from ..distribution import LognormalSum
from ..expansion.references import FAMILIES
from ..files.model import build_model, read_model
from ..integrators.catalogue import METHODS
from ..law.options import DEFAULT_BUDGET
from ..precision.errors import InputError
from ..runtime.charts import chart_format

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
Settings = dict[str, Any]

_LIST_KEYS = ("mu", "var", "sigma", "mean", "std", "weights")
_MODEL_KEYS = (*_LIST_KEYS, "corr", "cov", "cov_file", "corr_file", "n")


def combined(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _checked_target(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    """Fail before the work, not after it."""
    if path is not None and parameter.name == "plot":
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
load_option = click.option("--load", metavar="FILE", help="Use this saved expansion instead of a model.")
rule_option = click.option(
    "--rule", type=click.Choice(["scale-free", "paper"]), default="scale-free", help="How references are chosen."
)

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


def numbers(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip().strip("[]()").strip())


def _keys(settings: Settings) -> Settings:
    keys = {key: settings[key] for key in _MODEL_KEYS if settings[key] is not None}
    for key, text in keys.items():
        if key in _LIST_KEYS:
            keys[key] = listed if len(listed := numbers(text)) > 1 else listed[0]
        elif key == "cov" or (key == "corr" and ";" in text):
            keys[key] = [numbers(row) for row in text.strip("; ").split(";")]
    return keys


def states_model(settings: Settings) -> bool:
    return bool(_keys(settings)) or settings["model"] is not None or settings["db"]


@contextmanager
def _workers(settings: Settings) -> Iterator[Any]:
    address = settings["scheduler"]
    if address is None:
        yield settings["workers"]
        return
    if settings["workers"] is not None:
        raise InputError("give --workers or --scheduler, not both")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: run pip install ".[dask]" in the project folder') from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: cannot reach {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


@contextmanager
def any_model(settings: Settings, copula: str | None = None) -> Iterator[Any]:
    keys = _keys(settings)
    if not states_model(settings):
        raise InputError("state a model: give --var, --sigma, --cov-file or --model, as in --mu 0,0 --var 0.5,1")
    if settings["model"] is not None and (keys or settings["db"] or copula):
        raise InputError("--model states the whole model; leave out the other model options")
    if settings["db"]:
        keys = {"type": "decibels", "mu_db": keys.pop("mu", 0), "sigma_db": keys.pop("sigma", None), **keys}
    elif copula is not None:
        keys = {"type": "clayton", "theta": copula, **keys}
    with _workers(settings) as workers:
        options = {"workers": workers, **{name: settings[name] for name in ("budget", "seed", "method")}}
        if settings["model"] is not None:
            yield read_model(settings["model"], **options)
        else:
            yield build_model(keys, options, Path(), settings["decimal"], settings["sheet"])


@contextmanager
def lognormal_model(settings: Settings) -> Iterator[LognormalSum]:
    with any_model(settings) as model:
        if not isinstance(model, LognormalSum):
            raise InputError("a clayton model works only with the command compare")
        yield model


def stated_reference(basis: str, first: str | None, second: str | None, names: str) -> Family | None:
    if first is None and second is None:
        return None
    if first is None or second is None:
        raise InputError(f"give both of {names}, or neither to have them chosen")
    family: Any = FAMILIES[basis]
    return family(first, second)
