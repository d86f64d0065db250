import math
import warnings

import numpy as np
import pytest
import scipy.integrate
import scipy.stats

import precise_ortho as po
from precise_ortho import estimators
from precise_ortho.estimators.comparison import Truth

from .cases import REFERENCE, SHARED_DATA, case

GAMMA = po.Gamma(2.43, 0.51)


@pytest.mark.parametrize(
    ("name", "gamma", "order", "expected"),
    [
        ("test1", GAMMA, 16, (7.990e-2, 4.083e-2, 2.202e-3)),
        ("test2", po.Gamma(2.35, 0.51), 16, (9.219e-3, 3.114e-3, 9.571e-4)),
        ("test3", po.Gamma(3, 0.57), 25, (9.003e-3, 3.682e-3, 2.554e-4)),
        ("test4", po.Gamma(3.37, 0.51), 18, (1.438e-2, 5.212e-3, 8.338e-5)),
    ],
)
def test_deterministic_estimators_match_the_recomputed_tables(name, gamma, order, expected):
    model = case(name)
    made = (
        estimators.FentonWilkinson(model),
        estimators.LogSkewNormal(model),
        estimators.GammaExpansion(model, order, gamma, 1, method="exact"),
    )
    assert list(map(Truth(model).l2_error, made)) == pytest.approx(expected, rel=1e-3)


def test_compare_runs_every_estimator_and_each_cdf_integrates_its_pdf():
    comparison = po.compare(case("test1"), rule="paper", draws=20_000)
    assert len(comparison.rows) == 9 and "Fenton-Wilkinson" in repr(comparison)
    x = np.linspace(1, 3, 201)
    for row in comparison.rows:
        assert row.l2_error < (0.1 if "," not in row.name and "Carlo" not in row.name else 0.015)
        assert np.diff(row.estimator.cdf([1, 3]))[0] == pytest.approx(
            scipy.integrate.simpson(row.estimator.pdf(x), x=x), rel=1e-6
        )
        assert list(row.estimator.cdf([-1, math.inf])) == [0, 1]


@pytest.mark.parametrize("function", ["pdf", "cdf"])
@pytest.mark.parametrize("method", ["conditional", "normal", "rejection", "reweighting"])
def test_sampled_estimators_have_calibrated_standard_errors(method, function):
    model, normal = case("test1"), po.Normal(0.88, 0.8)

    def make(method, **options):
        if method == "conditional":
            return estimators.ConditionalMonteCarlo(model, **options)
        if method == "normal":
            return estimators.NormalExpansion(model, 8, normal, **options)
        return estimators.GammaExpansion(model, 8, GAMMA, 1, method=method, **options)

    unbiased = (
        model
        if method == "conditional"
        else po.expand(model, normal if method == "normal" else GAMMA, 8, theta=None if method == "normal" else 1)
    )
    made, truth = [make(method, draws=3000, seed=seed) for seed in range(60)], getattr(unbiased, function)(2)
    scores = np.array([(getattr(each, function)(2) - truth) / each.standard_error(2, function) for each in made])
    assert 0.7 < scores.std() < 1.3 and abs(scores.mean()) < 0.45


def test_one_seed_gives_common_random_numbers():
    model = case("test1")
    draws = model.rvs(5000, random_state=3)
    normal = estimators.NormalExpansion(model, 2, po.Normal(1, 1), draws=5000, seed=3)
    gamma = estimators.GammaExpansion(model, 1, GAMMA, 1, draws=5000, seed=3)
    assert normal.coefficients[1] == pytest.approx(np.log(draws).mean() - 1)
    assert gamma.coefficients[1] == pytest.approx((np.average(draws, weights=np.exp(-draws)) / 0.51 - 2.43) / 2.43**0.5)


def test_rejection_refuses_where_almost_nothing_is_accepted():
    with pytest.raises(po.InputError, match="would accept only"):
        estimators.GammaExpansion(case("test5"), 10, theta=2, method="rejection")


@pytest.mark.parametrize("power", [0, 2, 10])
def test_laplace_method_approaches_the_tilted_moments(power):
    method, known = (
        estimators.LaplaceMethod(case("test1"), 1, power),
        float(REFERENCE["test1"]["tilted_moments"]["values"][str(power)]),
    )
    assert method.corrected() == pytest.approx(known, rel=1e-4)
    assert method.approximation == pytest.approx(known, rel=0.3)


def test_laplace_method_leaves_the_saddle():
    before, after, far = (estimators.LaplaceMethod(case("test3"), 1, power) for power in (26, 27, 40))
    assert (before.saddle, after.saddle, far.saddle, len(far.minimisers)) == (False, True, True, 3)
    known = float(REFERENCE["test3"]["tilted_moments"]["values"]["40"])
    assert np.ptp(far.minimiser) > 1 and far.corrected(100) == pytest.approx(known, rel=1e-3)
    assert far.approximation == pytest.approx(known, rel=0.3)


@pytest.mark.parametrize(
    "model",
    [*map(case, ("test1", "test2", "test3", "test4")), po.LognormalSum(var=[1, 1.02, 0.98], corr=0.25)],
    ids=repr,
)
def test_laplace_method_is_near_the_tilted_moments_or_warns(model):
    for power, true in enumerate(model.tilted_moments(1, 40)):
        method = estimators.LaplaceMethod(model, 1, power)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ratio = method.approximation / true
        assert caught or 0.6 < ratio < 1.55, power
        assert not caught or power > 6
        assert method.correction_factor() * ratio == pytest.approx(1, abs=0.13 if model.n == 4 else 0.04)


@pytest.mark.parametrize(("power", "ratio"), [(20, 2.88), (26, 1.06)])
def test_a_nearly_singular_hessian_gets_the_papers_formula_and_a_warning(power, ratio):
    model = case("test3")
    with pytest.warns(po.AccuracyWarning, match="Hessian of h is nearly singular"):
        value = estimators.LaplaceMethod(model, 1, power).approximation
    assert value / model.tilted_moments(1, power)[-1] == pytest.approx(ratio, abs=0.01)


def test_whichever_of_the_two_laplace_values_is_far_off_warns():
    wide, many = estimators.LaplaceMethod(po.LognormalSum(var=9), 1, 20), po.LognormalSum(var=1, n=30)
    assert wide.approximation == pytest.approx(po.LognormalSum(var=9).tilted_moments(1, 20)[-1], rel=0.01)
    with pytest.warns(po.AccuracyWarning, match="rule is 0.15 times the true value"):
        wide.corrected()
    with pytest.warns(po.AccuracyWarning, match="approximation is 2.7 times the true value"):
        assert estimators.LaplaceMethod(many, 1, 20).approximation > 0


def test_the_correction_factor_tends_to_one_as_theta_grows():
    gaps = [
        abs(estimators.LaplaceMethod(po.LognormalSum(var=0.1), theta, 0).correction_factor(150) - 1)
        for theta in (10, 1e3)
    ]
    assert gaps[1] < gaps[0] < 0.01


@pytest.mark.parametrize(("name", "nodes"), [("test1", 64), ("test3", 32), ("test4", 16)])
def test_gauss_hermite_rules_have_the_papers_counts_of_nodes(name, nodes):
    method = estimators.LaplaceMethod(case(name), 1, 20)
    assert method.corrected(nodes - 1) != method.corrected() == method.corrected(nodes) != method.corrected(nodes + 1)


def test_rough_gauss_hermite_moments_are_announced():
    assert Truth(case("test1")).l2_error(
        estimators.GammaExpansion(case("test1"), 16, GAMMA, 1, method="gauss-hermite")
    ) == pytest.approx(2.4e-3, rel=0.03)
    with pytest.warns(po.AccuracyWarning, match="too rough for order 40"):
        estimators.GammaExpansion(case("test1"), 40, GAMMA, 1, method="gauss-hermite")


@pytest.mark.parametrize("theta", [0.5, 10, 1000])
def test_clayton_draws_have_their_margins_and_kendalls_tau(theta):
    logs = np.concatenate(
        list(po.ClaytonSum(0, var=1, n=2, theta=theta)._log_term_slabs(20_000, np.random.default_rng(0)))
    )
    assert np.isfinite(logs).all() and scipy.stats.kstest(logs[:, 1], "norm").pvalue > 0.001
    assert scipy.stats.kendalltau(*logs.T).statistic == pytest.approx(theta / (theta + 2), abs=0.012)


def test_clayton_density_agrees_with_draws_and_with_independence():
    model, x = po.ClaytonSum(0, var=1, n=3, theta=10), np.linspace(1, 4, 13)
    draws = model.rvs(2_000_000, random_state=0)
    assert scipy.integrate.simpson(model.pdf(x), x=x) == pytest.approx(np.mean((draws > 1) & (draws < 4)), abs=1.2e-3)
    nearly_free, free = po.ClaytonSum([0, 1], var=[1, 0.5], theta=1e-6), po.LognormalSum([0, 1], var=[1, 0.5])
    assert [*nearly_free.pdf(x), *nearly_free.cdf(x)] == pytest.approx([*free.pdf(x), *free.cdf(x)], abs=1e-6)


@pytest.mark.parametrize("basis", ["normal", "gamma"])
@pytest.mark.parametrize(
    "law",
    [scipy.stats.gamma(3, scale=1e6), scipy.stats.lognorm(0.7, scale=1e-12), scipy.stats.weibull_min(12)],
    ids=["gamma", "lognormal", "narrow"],
)
def test_fit_recovers_a_known_density(basis, law):
    result, x = po.fit(law.rvs(100_000, random_state=0), basis), law.ppf(np.linspace(0.05, 0.95, 19))
    assert not result.poor
    assert result.pdf(x) == pytest.approx(law.pdf(x), abs=0.04 * law.pdf(x).max())
    assert result.cdf(x) == pytest.approx(law.cdf(x), abs=0.006)


@pytest.mark.filterwarnings("ignore::precise_ortho.AccuracyWarning")
@pytest.mark.parametrize("basis", ["normal", "gamma"])
def test_nonnegative_fit_is_a_density(basis):
    data, x = np.random.default_rng(0).uniform(1, 2, 200), np.geomspace(1e-3, 200, 200_001)
    raw, cut = (po.fit(data, basis, 12, nonnegative=flag) for flag in (False, True))
    assert raw.pdf(x).min() < 0 <= cut.pdf(x).min()
    assert scipy.integrate.trapezoid(cut.pdf(x), x) == pytest.approx(1, abs=1e-6)
    assert cut.cdf(x[120_000]) == pytest.approx(scipy.integrate.trapezoid(cut.pdf(x[:120_001]), x[:120_001]), abs=1e-6)


def test_fit_counts_bad_values_and_names_the_first_row():
    with pytest.raises(
        po.InputError,
        match="2 values are missing, the first in row 2.*1 value is zero.*row 4.*1 value is negative.*row 6",
    ):
        po.fit([1, None, 2, 0, math.nan, -3])
    with pytest.raises(po.InputError, match="all the same"):
        po.fit([2, 2, 2])


@pytest.mark.skipif(not SHARED_DATA.is_dir(), reason="needs the shared data folder")
@pytest.mark.parametrize("basis", ["normal", "gamma"])
def test_danish_losses_need_their_lower_bound(basis):
    losses = po.read_sample(SHARED_DATA / "danish_fire.csv", "loss")
    with pytest.warns(po.AccuracyWarning, match="poor.*cut off near 1"):
        po.fit(losses, basis, 8)
    result = po.fit(losses, basis, lower=1)
    assert result.pdf(0.9) == 0 and result.cdf(5) == pytest.approx(np.mean(losses <= 5), abs=0.02)
