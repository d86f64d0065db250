import math
import pickle
import warnings
from fractions import Fraction

import mpmath
import pytest

import precise_ortho as po

pytestmark = pytest.mark.filterwarnings("ignore::precise_ortho.AccuracyWarning")


@pytest.mark.parametrize(("order", "published"), [(4, 0.06521867), (6, 0.06605885)])
def test_gram_charlier_and_edgeworth(order, published):
    value = po.expand_cumulants([16] * 4, "normal", order, digits=30).pdf(12)
    with mpmath.workdps(40):
        # He_3, He_4 and He_6 are 2, -2 and 16 at -1; the skewness is 1/4 and the excess 1/16.
        factor = 1 + mpmath.mpf(2) / 24 - mpmath.mpf(2) / 384 + (order == 6) * mpmath.mpf(16) / 16 / 72
        assert abs(value / (mpmath.npdf(-1) / 4 * factor) - 1) < 1e-30
    assert round(float(value), 8) == published


@pytest.mark.parametrize("reference", ["normal", "gamma", "lognormal", po.Gamma(2, "1.25")])
def test_gamma_cumulants_match_gamma_moments(reference):
    cumulants = [3 * math.factorial(k) for k in range(12)]
    moments = [math.factorial(k + 2) // 2 for k in range(13)]
    found, expected = po.expand_cumulants(cumulants, reference, 12, 30), po.expand_moments(moments, reference, 12, 30)
    assert all(abs(a - b) <= 2e-30 * max(1, abs(b)) for a, b in zip(found.coefficients, expected.coefficients))


def test_high_order_against_a_closed_form():
    coefficients = po.expand_cumulants([0, "1.5"], po.Normal(), 300, 30).coefficients
    with mpmath.workdps(50):
        for k in (1, 20, 150):
            assert abs(coefficients[2 * k] - mpmath.sqrt(math.comb(2 * k, k)) / 4**k) < 1e-30


def test_only_the_cumulants_own_rounding_counts():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        po.expand_cumulants([1000, 1, 1 / 300], "normal", 8)
    with pytest.warns(po.AccuracyWarning, match="the cumulants are rounded"):
        rough = po.expand_cumulants([1 / 3, 4 / 3], po.Normal(), 8, digits=30)
    exact = po.expand_cumulants([Fraction(1, 3), Fraction(4, 3)], po.Normal(), 8, digits=30)
    for a, b, error in zip(rough.coefficients, exact.coefficients, rough.coefficient_errors):
        assert abs(a - b) <= error < 1e-14


def test_divergence_warns():
    with pytest.warns(po.AccuracyWarning, match="diverges"):
        po.expand_cumulants([0, 4], po.Normal(), 30)


def test_saving_keeps_the_far_tail(tmp_path):
    made = po.expand_cumulants(["1/3", 2, "0.1"], "normal", 9, 25)
    made.save(tmp_path / "e.json")
    for copy in (po.load(tmp_path / "e.json"), pickle.loads(pickle.dumps(made))):
        assert copy.coefficients == made.coefficients
        assert abs(copy.pdf(1e4) / made.pdf(1e4) - 1) < 1e-15


@pytest.mark.parametrize("cumulants", [[], [1], [1, 0], [1, -1, 2]])
def test_a_variance_is_needed(cumulants):
    with pytest.raises(po.InputError, match="positive variance|empty"):
        po.expand_cumulants(cumulants, "normal", 4)
