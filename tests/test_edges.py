"""Results at the edges of floats and of the support."""

import math
import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.linalg

import precise_ortho as po
from precise_ortho.bases.recurrence import log_envelope
from precise_ortho.cli.app import run

from .cases import case, error


def nearly_opposite(power):
    """X_2 = -X_1 - 10^-power X_3."""
    weight = Fraction(1, 10**power)
    return [[1, -1, 0], [-1, 1 + weight**2, -weight], [0, -weight, 1]]


@pytest.mark.parametrize(("power", "free_terms"), [(3, 0), (8, 0), (30, 0), (8, 2), (8, 17)])
def test_terms_that_cancel_by_uneven_weights_bound_the_support(power, free_terms):
    cov = scipy.linalg.block_diag(np.array(nearly_opposite(power), dtype=object), np.eye(free_terms, dtype=int))
    with mpmath.workdps(100):
        # 2 exp(-w y / 2) + exp(y) is least where exp(y (1 + w / 2)) = w.
        w = mpmath.mpf(10) ** -power
        expected = (2 / w + 1) * w ** (1 / (1 + w / 2))
    assert error(po.LognormalSum(cov=cov).support(50)[0], expected) < 1e-50


def test_terms_that_only_nearly_cancel_reach_zero():
    nearly = 1 - Fraction(1, 10**20)
    model = po.LognormalSum(cov=[[1, -nearly, -nearly], [-nearly, 1, 1], [-nearly, 1, 1]])
    assert model.support(20)[0] == 0


def test_separate_groups_that_cancel_add_their_least_values():
    pair, triple = [[1, -1], [-1, 1]], np.eye(3) * 1.5 - 0.5
    assert error(po.LognormalSum(cov=scipy.linalg.block_diag(pair, [[1]], triple)).support(30)[0], 5) < 1e-30


@pytest.mark.parametrize("count", [4, 7, 70])
def test_a_covariance_that_is_singular_to_rounding_has_the_least_value_that_was_meant(count):
    cov = (np.eye(count) * count - 1.0000000000000004) / (count - 1) * 0.3
    assert po.LognormalSum(cov=cov).support()[0] == pytest.approx(count, rel=1e-12)


def test_an_axis_that_outgrows_gauss_hermite_rules():
    model = po.LognormalSum(mu=[0.385, 0.111, -0.166], sigma=0.217, corr=-0.136, method="line")
    assert error(model.stop_loss(7.7202, digits=4), "1.83472971178e-11") < 1e-4


def test_a_far_stop_loss_in_floats_lies_within_its_error():
    cov = [[462, 444, 108, 27], [444, 882, 327, 279], [108, 327, 387, -192], [27, 279, -192, 597]]
    model = po.LognormalSum([-0.65, 0.24, 0.29, -0.34], np.array(cov) / 1e4)
    found = model.estimate("stop_loss", 27.5847)
    assert abs(found.value - 7.399180476451221e-21) <= found.error < 1e-13 * found.value


@pytest.mark.parametrize(
    ("mu", "method", "argument"),
    [
        (1000, "ppf", 0.5),
        (-1000, "ppf", 0.5),
        (1000, "isf", np.linspace(0.1, 0.9, 30)),
        (1000, "stop_loss", 1),
        (1000, "expected_shortfall", 0.9),
        (-720, "pdf", "1e-313"),
        (400, "moment", 2),
        (-400, "moment", 2),
        (1000, "rvs", 3),
    ],
)
def test_results_beyond_floats_say_so(mu, method, argument):
    model = po.LognormalSum([mu, mu], var=1)
    with pytest.warns(po.AccuracyWarning, match="beyond the range of floats"):
        assert np.isin(getattr(model, method)(argument), [0, math.inf]).all()
    if method not in ("moment", "rvs"):
        assert np.all(model.estimate(method, argument).error == math.inf)


@pytest.mark.parametrize("variance", [1e-14, 1e-22])
def test_the_log_skew_normal_of_a_narrow_sum_keeps_its_variance(variance):
    model = po.LognormalSum(var=[variance, 2 * variance])
    fitted = po.estimators.LogSkewNormal(model)
    delta = fitted.shape / math.hypot(1, fitted.shape)
    assert fitted.scale**2 * (1 - 2 * delta**2 / math.pi) == pytest.approx(0.75 * variance, rel=1e-4, abs=0)


def test_figures_pickle():
    copy = pickle.loads(pickle.dumps(case("test1").plot()))
    assert len(copy.axes) == 2 and copy._repr_png_().startswith(b"\x89PNG")


def test_the_command_prints_a_value_beyond_floats(capsys):
    assert run(["quantile", "0.5", "--mu", "1000,1000", "--var", "1"]) == 0
    with mpmath.workdps(30):
        expected = po.LognormalSum(var=1, n=2).median(20) * mpmath.exp(1000)
    assert error(capsys.readouterr().out.split()[-1], expected) < 1e-12


def test_compare_keeps_its_draws_within_the_budget():
    rows = {row.name: row for row in po.compare(po.LognormalSum(var=1, n=300, corr=0.3, budget=5), 4).rows}
    assert "raise budget" in rows["conditional Monte Carlo"].note and rows["log skew normal"].l2_error < 1e-3


def test_the_cost_of_the_values_themselves_counts_against_the_budget():
    with pytest.raises(po.PrecisionError, match="digits are in reach"):
        po.LognormalSum(var=1, n=2, workers=1).median(1000)


@pytest.mark.parametrize(("basis", "x"), [(po.Normal(), [0, 30, 90, 300]), (po.Gamma(2.5), [-50, 1, 500, 9e3, 2e4])])
def test_the_envelope_of_high_orders_follows_the_polynomials(basis, x):
    true = [float(mpmath.log(max(map(abs, basis.values(point, 3000, 5, arithmetic="flint"))))) for point in x]
    assert log_envelope(np.array(x, float), *basis._float_recurrence(3000)) == pytest.approx(true, rel=0.01, abs=2)
