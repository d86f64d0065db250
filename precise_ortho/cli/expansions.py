"""The commands coefficients and polynomial."""

import math
from fractions import Fraction
from typing import Any

import click

from ..expansion.expand import expand
from ..expansion.expansion import Expansion
from ..expansion.references import FAMILIES, reference_texts
from ..files.saved import load
from ..precision.errors import InputError
from ..precision.exact import exact_text, short_decimal
from ..precision.results import coefficient_text, short_text, significant_text
from . import models
from .options import Settings
from .output import deliver, write
from .report import Column, Report

_REFERENCE_OPTIONS = ("basis", "theta", "shape", "scale", "ref_mu", "ref_sigma")
_EXPANSION_OPTIONS = (*_REFERENCE_OPTIONS, "order", "tolerance", "digits", "arithmetic")


def loaded(settings: Settings, *unused: str) -> Expansion:
    if models.states_model(settings) or any(settings[name] is not None for name in unused):
        raise InputError("--load gives the whole expansion; leave out the model, --digits and the expansion's options")
    return load(settings["load"])


def theta_text(theta: Fraction | None, settings: Settings) -> str | None:
    """Short in a table, which people read; otherwise exact."""
    return None if theta is None else (short_decimal if settings["file_format"] == "table" else exact_text)(theta)


def _expand_and_report(settings: Settings) -> None:
    has_gamma, has_normal = (
        any(settings[name] is not None for name in names)
        for names in (("shape", "scale", "theta"), ("ref_mu", "ref_sigma"))
    )
    basis = settings["basis"] or ("gamma" if has_gamma else "normal")
    if has_normal if basis == "gamma" else has_gamma:
        raise InputError(
            "--shape, --scale and --theta go with --basis gamma, and --ref-mu and --ref-sigma with the others"
        )
    reference = models.stated_reference(basis, settings)
    with models.expandable_model(settings) as model:
        given = {
            name: settings[name] for name in ("order", "digits", "theta", "tolerance", "rule", "arithmetic", "proved")
        }
        expansion = expand(model, reference or basis, **given)
        if reference is None and settings["file_format"] == "csv":
            click.echo(expansion.title(), err=True)
        _report(expansion, settings)


def _report(expansion: Expansion, settings: Settings) -> None:
    facts: dict[str, Any] = {
        "reference": reference_texts(expansion.reference),
        "theta": theta_text(expansion.theta, settings),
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
    if expansion.is_proved or settings["proved"]:
        ends = zip(*(box.texts(expansion.digits or 0) for box in expansion.enclosures))
        columns += [Column(name, name, list(cells)) for name, cells in zip(("low", "high"), ends)]
    if expansion.digits is None:
        name = "standard_error" if sampled else "error"
        columns.append(Column(name, name + "s", [short_text(error, 2) for error in errors]))
    deliver(Report(columns, facts), settings, expansion.plot, expansion.save)


def _places(value: Any, error: Any, sampled: bool) -> int:
    relative = float(error / max(1, abs(value)))
    return max(1, min(15, math.floor(-math.log10(relative + 1e-300)) + 2 * sampled))


def run_coefficients(settings: Settings) -> None:
    if settings["load"] is None:
        _expand_and_report(settings)
    else:
        _report(loaded(settings, *_EXPANSION_OPTIONS), settings)


def run_polynomial(settings: Settings) -> None:
    degree, named_degree, basis, digits = (settings[name] for name in ("degree", "named_degree", "basis", "digits"))
    file_format, output = settings["file_format"], settings["output"]
    if (degree is None) == (named_degree is None):
        raise InputError("give the degree once, as in: precise-ortho polynomial 7")
    degree = degree or named_degree or 0
    family: Any = FAMILIES[basis]
    given = {name: settings[name] for name in ("mu", "sigma", "shape", "scale") if settings[name] is not None}
    if stray := [name for name in given if name not in family.__dataclass_fields__]:
        raise InputError(f"--{stray[0]} does not go with --basis {basis}")
    if file_format == "latex":
        import sympy

        write(sympy.latex(family.symbolic(degree, **given)) + "\n", output)
        return
    if basis == "gamma" and "shape" not in given:
        raise InputError("--basis gamma needs --shape")
    reference = family(**given)
    coefficients = reference.polynomial(degree, digits, arithmetic=settings["arithmetic"])
    cells = [significant_text(value, digits) for value in coefficients]
    columns = [
        Column("power", "powers", [str(power) for power in range(len(cells))]),
        Column("coefficient", "coefficients", cells),
    ]
    deliver(Report(columns, {"reference": reference_texts(reference), "degree": degree, "digits": digits}), settings)
