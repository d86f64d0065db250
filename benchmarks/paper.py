"""Tests 1 to 6 and the two convergence figures of Asmussen, Goffard and Laub: `python -m benchmarks.paper [FOLDER]`.

It prints the tables, draws the pictures into FOLDER (docs/images by default), and exits with 1 if a deterministic
figure is more than 1% from its independent recomputation or a high order gains less than 1e15.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import precise_ortho as po
from precise_ortho import estimators
from precise_ortho.estimators.comparison import Truth
from precise_ortho.plots.charts import Panel, draw
from precise_ortho.plots.grids import Grid
from precise_ortho.plots.panels import error_panels
from tests.cases import ROOT, case

from .harness import print_table

SEEDS = range(10)
FW, SKEW, CONDITIONAL, NORMAL, GAMMA, EXACT = (
    "Fenton-Wilkinson",
    "log skew normal",
    "conditional Monte Carlo",
    "normal, sampled",
    "gamma, the paper's moments",
    "gamma, exact",
)


@dataclass
class Test:
    number: int
    model: Any
    normal: tuple[po.Normal | None, int]
    gamma: tuple[po.Gamma | None, int, int]
    printed: dict[str, float]
    recomputed: dict[str, float] = field(default_factory=dict)
    """Against an exact density, apart from this package."""


def tests() -> Iterator[Test]:
    printed, recomputed = (FW, SKEW, CONDITIONAL, NORMAL, GAMMA), (FW, SKEW, EXACT)
    rows = [
        (
            (0.88, 0.71, 32),
            (2.43, 0.51, 16),
            (8.01e-2, 4.00e-2, 1.56e-3, 1.94e-3, 2.28e-3),
            (7.990e-2, 4.083e-2, 2.202e-3),
        ),
        (
            (0.91, 0.90, 32),
            (2.35, 0.51, 16),
            (1.02e-2, 3.49e-3, 1.78e-3, 7.86e-4, 7.24e-4),
            (9.219e-3, 3.114e-3, 9.571e-4),
        ),
        ((1.32, 0.74, 7), (3, 0.57, 25), (9.48e-3, 3.71e-3, 1.60e-3, 1.18e-3, 3.53e-4), (9.003e-3, 3.682e-3, 2.554e-4)),
        # The paper repeats test 3's normal reference here by mistake, so its rule gives this one.
        (
            (1.69, 0.714, 18),
            (3.37, 0.51, 18),
            (1.82e-2, 6.60e-3, 1.90e-3, 1.80e-3, 1.77e-4),
            (1.438e-2, 5.212e-3, 8.338e-5),
        ),
    ]
    for number, (normal, gamma, theirs, again) in enumerate(rows, 1):
        settings = (po.Normal(*normal[:2]), normal[2]), (po.Gamma(*gamma[:2]), gamma[2], 1)
        yield Test(number, case(f"test{number}"), *settings, dict(zip(printed, theirs)), dict(zip(recomputed, again)))
    # The printed scale 0.25 is the rule's 0.2525, rounded onto the edge of the valid range.
    yield Test(5, case("test5"), (po.Normal(2.35, 0.23), 18), (po.Gamma(12.61, 0.2525), 35, 2), {})
    # Test 6's printed references do not fit its model, so the rule's own are run beside them.
    clayton = po.ClaytonSum(0, var=1, n=3, theta=10)
    yield Test(
        6, clayton, (po.Normal(1.46, 0.71), 40), (po.Gamma(8.78, 0.2525), 40, 2), {NORMAL: 2.45e-3, GAMMA: 2.04e-3}
    )


def makers(test: Test) -> Iterator[tuple[str, Callable[..., Any], bool]]:
    """Each estimator at the paper's settings, and whether it is sampled."""
    model, (normal, normal_order), (gamma, gamma_order, theta) = test.model, test.normal, test.gamma
    gamma_by = partial(estimators.GammaExpansion, model, gamma_order, gamma, theta)
    if test.number < 6:
        yield FW, partial(estimators.FentonWilkinson, model), False
        yield SKEW, partial(estimators.LogSkewNormal, model), False
        yield CONDITIONAL, partial(estimators.ConditionalMonteCarlo, model), True
    yield NORMAL, partial(estimators.NormalExpansion, model, normal_order, normal), True
    yield GAMMA, partial(gamma_by, method="gauss-hermite" if test.number < 5 else "reweighting"), test.number >= 5
    if test.number < 6:
        yield EXACT, partial(gamma_by, method="exact"), False
    else:
        yield "normal, reference by the rule", partial(estimators.NormalExpansion, model, normal_order), True
        yield "gamma, reference by the rule", partial(estimators.GammaExpansion, model, gamma_order, rule="paper"), True


def estimator_rows(test: Test, panels: list[Panel], faults: list[str]) -> Iterator[list[str]]:
    truth, shown = Truth(test.model), []
    for name, make, sampled in makers(test):
        made = [make(seed=seed) for seed in SEEDS] if sampled else [make()]
        errors = [truth.l2_error(estimator) for estimator in made]
        ours = f"{np.median(errors):.2e} ({min(errors):.1e} to {max(errors):.1e})" if sampled else f"{errors[0]:.3e}"
        known, printed = test.recomputed.get(name), test.printed.get(name)
        if known and abs(errors[0] / known - 1) > 0.01:
            faults.append(f"test {test.number}, {name}: {ours} against {known}")
        made[0].name = name
        shown.append(made[0])
        yield [str(test.number), name, f"{printed:.2e}" if printed else "", f"{known:.3e}" if known else "", ours]
    panels += error_panels(*truth.on_grid(shown), f"Test {test.number}")


def high_order_row(test: Test, faults: list[str]) -> list[str]:
    normal, gamma = (po.expand(test.model, basis, 200, 60).l2_error() for basis in ("normal", "gamma"))
    best = min(test.printed.values(), default=None)
    if best and best / normal < 1e15:
        faults.append(f"test {test.number} gains only {float(best / normal):.1e}")
    gain = [f"{best:.2e}", f"{float(best / normal):.0e}"] if best else ["", ""]
    return [str(test.number), gain[0], f"{float(gamma):.1e}", f"{float(normal):.1e}", gain[1]]


def convergence_panels(
    model: po.LognormalSum, reference: Any, orders: tuple[int, ...], x: np.ndarray, title: str
) -> list[Panel]:
    densities = {f"K = {order}": po.expand(model, reference, order).pdf(x) for order in orders}
    return error_panels(Grid(x, False, np.zeros(0)), model.pdf(x), densities, title)


def main() -> int:
    folder = Path(sys.argv[1]) if sys.argv[1:] else ROOT / "docs" / "images"
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", po.AccuracyWarning)
    all_tests, panels, faults = list(tests()), list[Panel](), list[str]()
    rows = (row for test in all_tests for row in estimator_rows(test, panels, faults))
    print_table(["test", "estimator", "paper", "recomputed", "ours"], rows)
    header = ["test", "the paper's best", "gamma, K = 200", "normal, K = 200", "gain"]
    print_table(header, (high_order_row(test, faults) for test in all_tests[:5]))
    draw("The estimators at the paper's settings", panels[:6], folder / "tests-1-to-3.png", columns=2)
    draw("The estimators at the paper's settings", panels[6:], folder / "tests-4-to-6.png", columns=2)
    first = (
        po.LognormalSum(0, var=0.1, corr=-0.1, n=3),
        po.Normal(1.13, 0.23),
        (0, 4, 8, 16, 40),
        np.linspace(1.5, 5.5, 240),
    )
    second = po.LognormalSum(0, sigma=1.5), po.Lognormal(0, 1.22), (0, 1, 2, 8, 40), np.linspace(0.005, 3, 300)
    figures = convergence_panels(*first, "Figure 1: the normal basis converges") + convergence_panels(
        *second, "Figure 2: the lognormal basis has another limit"
    )
    draw("Convergence in K", figures, folder / "convergence.png", columns=2)
    for fault in faults:
        print("MISMATCH:", fault)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
