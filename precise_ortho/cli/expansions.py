"""The commands coefficients and polynomial."""

import math
from typing import Any

import click

from ..bases.family import Family
from ..bases.symbolic import import_sympy
from ..expansion.expand import expand
from ..expansion.expansion import Expansion
from ..expansion.references import FAMILIES, family_name
from ..files.saved import load
from ..precision.errors import InputError
from ..precision.exact import exact_text
from ..precision.results import coefficient_text, short_text, significant_text
from . import options
from .report import Column, Report, write

_BASIS = click.Choice(list(FAMILIES), case_sensitive=False)


def reference_facts(reference: Family) -> dict[str, str]:
    return {
        "basis": family_name(reference),
        **{name: exact_text(value) for name, value in reference._parameters.items()},
    }


def loaded(settings: options.Settings, *unused: str) -> Expansion:
    if options.states_model(settings) or any(settings[name] is not None for name in unused):
        raise InputError("--load gives the whole expansion; leave out the model, --digits and the expansion's options")
    return load(settings["load"])


def _expand_and_report(settings: options.Settings) -> None:
    has_gamma, has_normal = (
        any(settings[name] is not None for name in names)
        for names in (("shape", "scale", "theta"), ("ref_mu", "ref_sigma"))
    )
    basis = settings["basis"] or ("gamma" if has_gamma else "normal")
    if has_normal if basis == "gamma" else has_gamma:
        raise InputError(
            "--shape, --scale and --theta go with --basis gamma, and --ref-mu and --ref-sigma with the others"
        )
    if basis == "gamma":
        reference = options.stated_reference(basis, settings["shape"], settings["scale"], "--shape and --scale")
    else:
        reference = options.stated_reference(
            basis, settings["ref_mu"], settings["ref_sigma"], "--ref-mu and --ref-sigma"
        )
    with options.lognormal_model(settings) as model:
        given = {name: settings[name] for name in ("order", "digits", "theta", "tolerance", "rule")}
        expansion = expand(model, reference or basis, **given)
        if reference is None and settings["file_format"] == "csv":
            click.echo(expansion._title(), err=True)
        _report(expansion, settings)


def _report(expansion: Expansion, settings: options.Settings) -> None:
    facts: dict[str, Any] = {
        "reference": reference_facts(expansion.reference),
        "theta": None if expansion.theta is None else exact_text(expansion.theta),
        "order": expansion.order,
        "digits": expansion.digits,
        "integrator": expansion.integrator,
    }
    if settings["error"]:
        facts["truncation_error"] = short_text(expansion.truncation_error, 2)
    sampled, errors = expansion.integrator == "sampled", expansion.coefficient_errors
    places = [
        expansion.digits or _places(value, error, sampled) for value, error in zip(expansion.coefficients, errors)
    ]
    columns = [
        Column("k", "k", [str(k) for k in range(expansion.order + 1)]),
        Column("coefficient", "coefficients", list(map(coefficient_text, expansion.coefficients, places))),
    ]
    if expansion.digits is None:
        name = "standard_error" if sampled else "error"
        columns.append(Column(name, name + "s", [short_text(error, 2) for error in errors]))
    if settings["save"]:
        expansion.save(settings["save"])
    write(Report(columns, facts).text(settings["file_format"]), settings["output"])
    if settings["plot"]:
        expansion.plot(settings["plot"])


def _places(value: Any, error: Any, sampled: bool) -> int:
    relative = float(error / max(1, abs(value)))
    return max(1, min(15, math.floor(-math.log10(relative + 1e-300)) + 2 * sampled))


@click.command()
@options.model_options
@click.option("--basis", type=_BASIS, help="The reference's family. [default: normal]")
@options.reference_options
@options.rule_option
@click.option("--order", type=int, help="The highest degree, K.")
@click.option("--tolerance", metavar="NUMBER", help="Instead of --order: the relative L2 error allowed in the density.")
@options.digits_option
@click.option("--error", is_flag=True, help="Also measure the truncation error.")
@options.target_option("--save", "Save the expansion, with every digit.")
@options.load_option
@options.plot_option
@options.format_option()
def coefficients(**settings: Any) -> None:
    """Expansion coefficients of a lognormal sum's density.

    \b
    Example:
      precise-ortho coefficients --mu 0,0 --var 0.5,1 --corr -0.2 --basis gamma --order 20 --digits 50
    """
    if settings["load"] is None:
        _expand_and_report(settings)
    else:
        _report(
            loaded(settings, "basis", "order", "tolerance", "digits", "theta", "shape", "scale", "ref_mu", "ref_sigma"),
            settings,
        )


@click.command()
@click.argument("degree", type=int, required=False)
@click.option("--degree", "--order", "named_degree", type=int, help="The degree, instead of the argument.")
@click.option("--basis", type=_BASIS, default="normal", show_default=True, help="The reference's family.")
@click.option("--mu", metavar="NUMBER", help="Of the normal or lognormal reference. [default: 0]")
@click.option("--sigma", metavar="NUMBER", help="Of the normal or lognormal reference. [default: 1]")
@options.gamma_options
@click.option("--digits", type=int, default=15, show_default=True, help="Digits that must be right.")
@options.format_option("latex")
def polynomial(
    degree: int | None,
    named_degree: int | None,
    basis: str,
    digits: int,
    file_format: str,
    output: str | None,
    **parameters: Any,
) -> None:
    """The monomial coefficients of one orthonormal polynomial.

    With --format latex, parameters that are left out stay symbols.

    \b
    Example:
      precise-ortho polynomial 7 --basis lognormal --mu 0 --sigma 0.5 --digits 50
    """
    if (degree is None) == (named_degree is None):
        raise InputError("give the degree once, as in: precise-ortho polynomial 7")
    degree = degree or named_degree or 0
    family: Any = FAMILIES[basis]
    given = {name: value for name, value in parameters.items() if value is not None}
    if stray := [name for name in given if name not in family.__dataclass_fields__]:
        raise InputError(f"--{stray[0]} does not go with --basis {basis}")
    if file_format == "latex":
        write(import_sympy().latex(family.symbolic(degree, **given)) + "\n", output)
        return
    if basis == "gamma" and "shape" not in given:
        raise InputError("--basis gamma needs --shape")
    reference = family(**given)
    cells = [significant_text(value, digits) for value in reference.polynomial(degree, digits)]
    columns = [
        Column("power", "powers", [str(power) for power in range(len(cells))]),
        Column("coefficient", "coefficients", cells),
    ]
    write(
        Report(columns, {"reference": reference_facts(reference), "degree": degree, "digits": digits}).text(
            file_format
        ),
        output,
    )
