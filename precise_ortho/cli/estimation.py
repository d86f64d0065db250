"""The commands fit and compare."""

import math
from typing import Any

import click

from ..estimators import comparison
from ..estimators.base import DEFAULT_DRAWS
from ..estimators.fit import checked_lower, fit_checked
from ..files.sample import parse_sample
from ..precision.exact import exact, exact_text
from . import options
from .expansions import reference_facts
from .report import Column, Report, write


@click.command()
@click.argument("file")
@click.option("--column", help="The column's header, or its position from 1.")
@click.option(
    "--basis",
    type=click.Choice(["normal", "gamma"], case_sensitive=False),
    default="normal",
    show_default=True,
    help="The reference's family.",
)
@click.option("--order", type=int, help="The highest degree. [default: chosen from the data]")
@click.option(
    "--lower", default="0", metavar="NUMBER", show_default=True, help="The bound at which the values are cut off."
)
@click.option("--nonnegative", is_flag=True, help="Cut the estimate at 0 and scale it to mass 1.")
@click.option("--at", metavar="LIST", help="Print the fitted pdf and cdf at these points instead of the coefficients.")
@options.table_options
@options.plot_option
@options.format_option()
def fit(file: str, **settings: Any) -> None:
    """Estimate a density from a column of positive values.

    FILE is CSV, TSV, text or xlsx; - is standard input.

    \b
    Example:
      precise-ortho fit examples/losses.csv --column loss --order 8
    """
    points = None if settings["at"] is None else [exact(point, "--at") for point in options.numbers(settings["at"])]
    sample = parse_sample(file, settings["column"], settings["decimal"], settings["sheet"])
    result = fit_checked(
        sample.values, settings["basis"], settings["order"], checked_lower(settings["lower"]), settings["nonnegative"],
        lambda index: f"row {sample.row_numbers[index]} of {sample.source}",
    )  # fmt: skip
    facts = {
        "column": sample.label,
        "size": result.size,
        "reference": reference_facts(result.reference),
        "theta": None if result.theta is None else exact_text(result.theta),
        "lower": settings["lower"],
        "order": result.order,
        "distance": f"{result.distance:.4f}",
        "poor": result.poor,
    }
    if points is None:
        columns = [
            Column("k", "k", [str(k) for k in range(result.order + 1)]),
            Column("coefficient", "coefficients", [f"{value:.10g}" for value in result.coefficients]),
            Column("standard_error", "standard_errors", [f"{value:.2g}" for value in result.standard_errors]),
        ]
        if settings["file_format"] == "csv":
            click.echo(repr(result).strip("<>"), err=True)
    else:
        values = {
            "pdf": result.pdf(points),
            "cdf": result.cdf(points),
            "pdf_standard_error": result.standard_error(points),
        }
        columns = [Column(name, name, [f"{value:.6g}" for value in cells]) for name, cells in values.items()]
        columns.insert(0, Column(sample.label, "x", list(map(exact_text, points))))
    write(Report(columns, facts).text(settings["file_format"]), settings["output"])
    if settings["plot"]:
        result.plot(settings["plot"], sample.label)


@click.command()
@options.model_options
@click.option("--clayton", metavar="THETA", help="Join the terms by a Clayton copula instead of a correlation.")
@click.option("--order", type=int, default=16, show_default=True, help="The order of the expansions.")
@options.reference_options
@options.rule_option
@click.option("--draws", type=int, default=DEFAULT_DRAWS, show_default=True, help="Draws for the sampled estimators.")
@options.plot_option
@options.format_option()
def compare(**settings: Any) -> None:
    """Each estimator's L2 error over (0, E[S]), and its time.

    \b
    Example:
      precise-ortho compare --mu 0,0 --var 0.5,1 --corr -0.2 --rule paper
    """
    given = {name: settings[name] for name in ("order", "theta", "rule", "draws", "seed")}
    given["normal"] = options.stated_reference(
        "normal", settings["ref_mu"], settings["ref_sigma"], "--ref-mu and --ref-sigma"
    )
    given["gamma"] = options.stated_reference("gamma", settings["shape"], settings["scale"], "--shape and --scale")
    with options.any_model(settings, settings["clayton"]) as model:
        result = comparison.compare(model, **given)
        rows = result.rows
        columns = [
            Column("estimator", "estimators", [row.name for row in rows], is_text=True),
            Column(
                "l2_error", "l2_errors", ["" if math.isnan(row.l2_error) else f"{row.l2_error:.3e}" for row in rows]
            ),
            Column("seconds", "seconds", ["" if math.isnan(row.seconds) else f"{row.seconds:.3f}" for row in rows]),
            Column("note", "notes", [row.note for row in rows], is_text=True),
        ]
        facts = {"order": settings["order"], "error_of_true_density": f"{result.truth_error:.1e}"}
        write(Report(columns, facts).text(settings["file_format"]), settings["output"])
        if settings["plot"]:
            result.plot(settings["plot"])
