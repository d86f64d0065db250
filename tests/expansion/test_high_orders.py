"""The quick routes for thousands of coefficients, against the plain ones."""

import mpmath
import numpy as np
import pytest

import precise_ortho as po
from precise_ortho.engine.tasks import laguerre_circle, tilted_means
from tests.cases import case, error

pytestmark = pytest.mark.filterwarnings("ignore::precise_ortho.AccuracyWarning")


@pytest.mark.parametrize(
    ("model", "reference", "theta", "on_circle"),
    [
        ({"var": [0.5, 1], "corr": -0.2}, po.Gamma("2.43", "0.51"), 1, True),
        ({"mu": 9, "var": [0.02, 0.03]}, po.Gamma(40, 250), "0.002", True),
        ({"var": [3, 4], "corr": 0.5}, po.Gamma("0.3", "0.09"), 10, True),
        ({"var": [0.5, 1]}, po.Gamma(2, "0.4"), 1, False),
    ],
)
def test_the_circle_agrees_with_method_iii(monkeypatch, model, reference, theta, on_circle):
    known = po.expand(po.LognormalSum(**model), reference, 150, 20, theta)
    calls, means = [], laguerre_circle.Circle.means
    monkeypatch.setattr(laguerre_circle.Circle, "means", lambda *arguments: calls.append(1) or means(*arguments))
    monkeypatch.setattr(tilted_means, "_CIRCLE_ORDER", 0)
    monkeypatch.setattr(tilted_means, "_PATIENCE", -1e9)
    found = po.expand(po.LognormalSum(**model), reference, 150, 20, theta)
    assert bool(calls) == on_circle and error(found.coefficients, known.coefficients, floor=1) < 2e-20


def test_a_gamma_series_of_order_4000_meets_the_density():
    e = po.expand(case("test1"), po.Gamma("2.43", "0.51"), 4000, 25, 1)
    assert error(e.pdf(1.5), case("test1").pdf(1.5, 25)) < 1e-18


def test_normal_coefficients_past_the_visible_ones_are_that_small():
    lattice, mellin = (
        po.expand(case("test2", method=method), po.Normal("0.91", "0.9"), 400, 20) for method in ("lattice", "mellin")
    )
    assert error(lattice.coefficients, mellin.coefficients, floor=1) < 2e-20


def test_a_table_in_doubles_keeps_its_stated_error():
    s, x = po.LognormalSum([0, 0.3, -0.2], var=[0.5, 1, 0.3], corr=0.3), np.geomspace(0.1, 300, 200)
    found = s.estimate("logpdf", x)
    known = np.array(s.logpdf(x[::20], 18), dtype=float)
    assert (np.abs(found.value[::20] - known) <= found.error[::20]).all() and found.error.max() < 1e-12


def test_stated_errors_cover_the_rounding_of_the_coefficients():
    e = po.expand(po.LognormalSum(sigma=0.5), po.Normal(), 8, 20)
    with mpmath.workdps(60):
        assert (
            abs(e.coefficients[8] - 105 * mpmath.mpf(0.75) ** 4 / mpmath.sqrt(40320)) <= 1.001 * e.coefficient_errors[8]
        )
