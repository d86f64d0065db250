"""The commands that evaluate the distribution: pdf, cdf, sf, quantile, stop-loss and shortfall."""

from typing import Any

import click

from ..distribution import LognormalSum
from ..precision.exact import exact, infinite_sign, probability
from ..precision.results import significant_text
from . import options
from .expansions import loaded
from .report import Column, Report, float_text, write

_MODEL = "--mu 0,0 --var 0.5,1 --corr -0.2 --digits 30"


def _points(arguments: tuple[str, ...], header: str) -> list[str]:
    """Unknown options are let through so that negative numbers work as typed; here the two are told apart."""
    for argument in arguments:
        if argument.startswith("-") and argument[1:2] not in "0123456789." and not infinite_sign(argument):
            names = [name for parameter in click.get_current_context().command.params for name in parameter.opts]
            raise click.NoSuchOption(argument.partition("=")[0], possibilities=names)
    for argument in arguments:
        if header != "x":
            probability(argument, header)
        elif not infinite_sign(argument):
            exact(argument, header)
    return list(arguments)


def _from_model(model: LognormalSum, method: str, name: str, points: list[str], digits: int | None) -> Report:
    if digits is not None:
        cells = [significant_text(value, digits) for value in getattr(model, method)(points, digits)]
        return Report([Column(name, name, cells)], {"digits": digits})
    estimate, worst = model._estimate(method, points)
    model._warn_if_short(worst, estimate.integrator, "Its error stands beside it; a larger --budget lowers it")
    error = "standard_error" if estimate.sampled else "error"
    cells = [float_text(*pair, estimate.sampled) for pair in zip(estimate.value, estimate.error)]
    columns = [Column(name, name, cells), Column(error, error, [f"{value:.1e}" for value in estimate.error])]
    return Report(columns, {"integrator": estimate.integrator})


def _run(method: str, name: str, header: str, arguments: tuple[str, ...], settings: options.Settings) -> None:
    points = _points(arguments, header)

    def finish(report: Report, subject: Any) -> None:
        report.columns.insert(0, Column(header, header, points))
        write(report.text(settings["file_format"]), settings["output"])
        if settings["plot"]:
            subject.plot(settings["plot"])

    if settings.get("load") is not None:
        expansion = loaded(settings, "digits")
        values, digits = getattr(expansion, method)(points), expansion.digits
        cells = [significant_text(value, digits) if digits else f"{value:.15g}" for value in values]
        finish(Report([Column(name, name, cells)], {"series": expansion._title(), "digits": digits}), expansion)
        return
    with options.lognormal_model(settings) as model:
        finish(_from_model(model, "isf" if settings.get("upper") else method, name, points, settings["digits"]), model)


def _command(
    name: str, method: str, header: str, summary: str, example: str, *more: options.Decorator
) -> click.Command:
    @click.command(
        name,
        help=f"{summary}\n\n\b\nExample:\n  precise-ortho {name} {example} {_MODEL}",
        context_settings={"ignore_unknown_options": True},
    )
    @click.argument("points", nargs=-1, required=True, metavar=f"{header.upper()}...")
    @options.combined(options.model_options, *more, options.digits_option, options.plot_option, options.format_option())
    def command(points: tuple[str, ...], **settings: Any) -> None:
        _run(method, name.replace("-", "_"), header, points, settings)

    return command


_upper = click.option("--upper", is_flag=True, help="LEVEL is the probability of a larger value.")

VALUE_COMMANDS = [
    _command("pdf", "pdf", "x", "The density at each X.", "1.5 3", options.load_option),
    _command("cdf", "cdf", "x", "The probability P(S <= X).", "1.5 3", options.load_option),
    _command("sf", "sf", "x", "The probability P(S > X).", "10 1000", options.load_option),
    _command("quantile", "ppf", "level", "The x with P(S <= x) = LEVEL: the value at risk.", "0.5 0.995", _upper),
    _command("stop-loss", "stop_loss", "x", "The stop-loss premium E[max(S - X, 0)].", "3 20"),
    _command("shortfall", "expected_shortfall", "level", "The mean of S beyond its quantile at LEVEL.", "0.975"),
]
