"""Gradients and contributions against differences of values with many digits, and closed forms."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import stats

import precise_ortho as po
from precise_ortho.cli.app import run
from tests.cases import error, everyday

PAIR = {"mu": ["0.2", "-0.1"], "var": ["0.3", "0.5"], "weights": [1, 2], "corr": "-0.4"}
SPREAD = {**PAIR, "weights": [1, -2], "corr": "0.6"}
CHAIN = {
    "mu": [0, "0.1", 0, "-0.2", 0],
    "var": ["0.04", "0.06", "0.04", "0.05", "0.04"],
    "weights": [1, 1, 1, 2, 1],
    "corr": po.correlation.exponential([0, 1, 3, 4, 4.5], 2),
}


def difference(model, name, x, parameter, term, digits):
    step = Fraction(1, 10 ** (digits // 2 + 2))

    def value(sign):
        moved = [Fraction(entry) + sign * step * (i == term) for i, entry in enumerate(model[parameter])]
        return getattr(po.LognormalSum(**{**model, parameter: moved}), name)(x, digits * 3 // 2 + 5)

    with mpmath.workdps(3 * digits):
        return (value(1) - value(-1)) * step.denominator / 2


@pytest.mark.parametrize("model", [PAIR, SPREAD, {**PAIR, "weights": [-1, -2]}])
@pytest.mark.parametrize("name", ["cdf", "sf", "pdf", "stop_loss", "ppf", "expected_shortfall"])
def test_two_terms(model, name):
    s = po.LognormalSum(**model)
    x = "0.97" if name in ("ppf", "expected_shortfall") else round(s.ppf(0.3), 2)
    for parameter, term in (("mu", 0), ("var", 1), ("weights", 1)):
        known = difference(model, name, x, parameter, term, 16)
        assert error(s.gradient(name, x, parameter, 16)[term], known) < 2e-16
        assert error(s.gradient(name, x, parameter)[term], known) < 1e-13


@pytest.mark.filterwarnings("ignore:this result is short")
@pytest.mark.parametrize(("name", "x", "parameter"), [("pdf", 7, "var"), ("cdf", 2, "mu"), ("stop_loss", 7, "var")])
def test_a_tree(name, x, parameter):
    s, known = po.LognormalSum(**CHAIN), difference(CHAIN, name, x, parameter, 3, 14)
    assert error(s.gradient(name, x, parameter, 14)[3], known) < 2e-14
    assert error(s.gradient(name, x, parameter)[3], known) < 1e-10


@pytest.mark.filterwarnings("ignore:this result is short")
@pytest.mark.parametrize(
    "corr",
    [
        po.correlation.groups([2, 2, 1], 0.6, 0.2),
        po.correlation.factors([0.5, 0.5, -0.4, 1, 0.3]),
        po.correlation.factors([[0.5, 0.3], [0.6, -0.4], [0.2, 0.7], [-0.3, 0.4], [0.7, 0.1]]),
    ],
)
def test_trees_agree_with_lines(corr):
    tree, line = (po.LognormalSum(sigma=0.2, corr=corr, method=method) for method in (None, "line"))
    assert error(tree.gradient("sf", 5.5, "var"), line.gradient("sf", 5.5, "var")) < 1e-8


@pytest.mark.parametrize("name", ["cdf", "pdf", "expected_shortfall"])
def test_terms_without_weight_or_variance(name):
    model = {"mu": [0, "0.3", "0.1"], "var": ["0.2", "0.4", 0], "weights": [1, 0, "0.5"], "corr": "0.5"}
    s = po.LognormalSum(**model)
    for parameter, term in (("weights", 1), ("weights", 2), ("mu", 2)):
        assert error(s.gradient(name, 0.9, parameter)[term], difference(model, name, 0.9, parameter, term, 12)) < 1e-11
    assert s.gradient(name, 0.9, "mu")[1] == 0
    with pytest.raises(po.InputError, match="term 2 has no variance"):
        s.gradient(name, 0.9, "var")


def test_black_and_scholes():
    s, d = po.LognormalSum.from_basket(100, 0.2, 1), np.log(100 / 95) / 0.2 + 0.1
    by_mu, by_var = (s.gradient("stop_loss", 95, parameter)[0] for parameter in ("mu", "var"))
    assert error([by_mu / 100, 0.4 * (by_var - by_mu / 2)], [stats.norm.cdf(d), 100 * stats.norm.pdf(d)]) < 1e-14
    assert abs(po.LognormalSum(sigma=1).gradient("cdf", 1, "var", 20)[0]) < 1e-30


def test_outside_the_support():
    s = po.LognormalSum(**CHAIN)
    assert not s.gradient("pdf", [-1, 0], "var").any()
    assert error(s.gradient("stop_loss", -1), s.weights * np.exp(s.mu + s.cov.diagonal() / 2)) < 1e-15


@pytest.mark.filterwarnings("ignore:this result is")
@pytest.mark.parametrize("name", ["chain30", "factor20", "lines12", "difference"])
def test_contributions_add_up(name):
    s = everyday(name)
    for measure, whole in (("shortfall", s.expected_shortfall(0.99)), ("quantile", s.ppf(0.99))):
        parts = s.contributions(0.99, measure)
        assert len(parts) == s.n and error(parts.sum(), whole) < 1e-13
    assert name != "chain30" or error(parts, parts[::-1]) < 1e-10


def test_like_terms_contribute_alike():
    s = po.LognormalSum(sigma=0.5, n=6, corr=0.3)
    with mpmath.workdps(30):
        assert error(s.contributions("0.9", "quantile", 20), [s.ppf("0.9", 21) / 6] * 6) < 2e-20


@pytest.mark.parametrize(
    "arguments", [("mean", 1, "mu"), ("cdf", 1, "sigma"), ("ppf", 1, "mu"), ("ppf", 0, "mu"), ("cdf", "x", "mu")]
)
def test_bad_input(arguments):
    with pytest.raises(po.InputError):
        po.LognormalSum(**PAIR).gradient(*arguments)


def test_the_commands(capsys, tmp_path):
    model = ["--mu", "0.2,-0.1", "--var", "0.3,0.5", "--weights", "1,2", "--corr", "-0.4", "--format", "csv"]
    s = po.LognormalSum(**PAIR)
    for command, known in (
        (["gradient", "stop-loss", "3", "--parameter", "var"], s.gradient("stop_loss", 3, "var")),
        (["contributions", "99%", "--plot", str(tmp_path / "parts.png")], s.contributions(0.99)),
    ):
        assert run([*command, *model]) == 0
        assert error([line.split(",")[1] for line in capsys.readouterr().out.split()[1:]], known) < 1e-12
    assert (tmp_path / "parts.png").stat().st_size
