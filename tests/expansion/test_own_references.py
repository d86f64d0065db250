import json
import math
from fractions import Fraction

import mpmath as mp
import pytest

import precise_ortho as po

UNIFORM = [Fraction(1, k + 1) for k in range(25)]
# Of the density 12 x^2 (1 - x), which is a polynomial times the weight x.
BETA = [Fraction(12, (k + 3) * (k + 4)) for k in range(13)]


def test_a_weight_gives_a_polynomial_density_exactly(tmp_path):
    e = po.expand_moments(BETA, po.WeightBasis(lambda x: x, 0, 1), 4, 30)
    with mp.workdps(50):
        x, gap = mp.mpf(1) / 3, mp.mpf("1e-20")
        found = [e.pdf("1/3"), e.cdf("1/3"), e.sf(1 - Fraction(1, 10**20)), e.coefficients[0], e.ppf("1/9")]
        expected = [12 * x**2 * (1 - x), 4 * x**3 - 3 * x**4, 6 * gap**2 - 8 * gap**3, mp.sqrt(2), x]
        assert all(abs(a / b - 1) < 1e-30 for a, b in zip(found, expected))
    assert (e.pdf([-1, 2]), e.cdf([-1, 0, 1, math.inf]), e.sf([0, 2])) == ([0, 0], [0, 0, 1, 1], [1, 0])
    assert e.ppf([0, 1]) == [0, 1]
    assert e.truncation_error < 1e-20
    assert e.plot().axes
    with pytest.raises(po.InputError, match="cannot be saved"):
        e.save(tmp_path / "e.json")
    assert not list(tmp_path.iterdir())


def test_a_weight_agrees_with_its_family():
    moments = [math.factorial(k + 1) for k in range(7)]
    own = po.expand_moments(moments, po.WeightBasis(lambda x: x * mp.exp(-x / mp.mpf("1.1")), 0, math.inf), digits=20)
    family = po.expand_moments(moments, po.Gamma(2, "1.1"), digits=25)
    for name in ("pdf", "cdf", "sf"):
        for a, b in zip(getattr(own, name)(["1e-5", 3]), getattr(family, name)(["1e-5", 3])):
            assert abs(a - b) < 1e-20 * b


def test_a_moment_basis_gives_coefficients_alone(tmp_path):
    po.expand_moments([Fraction(2, k + 2) for k in range(4)], po.MomentBasis(UNIFORM), digits=30).save(tmp_path / "e")
    assert json.loads((tmp_path / "e").read_text())["version"] == 2
    e = po.load(tmp_path / "e")
    with mp.workdps(40):
        assert all(abs(a - b) < 1e-30 for a, b in zip(e.coefficients, [1, 1 / mp.sqrt(3), 0, 0], strict=True))
    for call in (lambda: e.pdf(1), lambda: e.cdf(math.inf), lambda: e.ppf(0.5), e.plot, lambda: e.truncation_error):
        with pytest.raises(po.InputError, match="no density"):
            call()


def test_rounding_and_divergence_warn():
    with pytest.warns(po.AccuracyWarning, match="reference's moments are rounded"):
        po.expand_moments(BETA, po.MomentBasis(list(map(float, UNIFORM[:17]))), 8)
    flat = po.WeightBasis(lambda x: 1, 0, 1)
    for basis in (flat, po.MomentBasis(UNIFORM)):
        with pytest.warns(po.AccuracyWarning, match="the moments are rounded"):
            po.expand_moments(list(map(float, BETA)), basis)
        with pytest.warns(po.AccuracyWarning, match="diverges"):
            po.expand_moments([math.factorial(k) for k in range(10)], basis)
    with pytest.warns(po.AccuracyWarning, match="no density"):
        po.expand_moments([1, "9/10"], flat)
