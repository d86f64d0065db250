import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.stats

import precise_ortho as po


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
