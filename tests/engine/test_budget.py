import math
import pickle
import warnings

import pytest

import precise_ortho as po

from ..cases import G7_PRICES, G7_RATE, error, g7_basket, general_four


def test_refusal_gives_digits_that_are_in_reach_and_a_budget_lifts_it():
    with pytest.raises(po.PrecisionError, match="digits are in reach") as refusal:
        general_four(budget=1).cdf(4, 16)
    reach = refusal.value.digits_in_reach
    assert 5 < reach < 16
    assert error(general_four(budget=1).cdf(4, reach), general_four(budget=50).cdf(4, 16)) < 10.0**-reach
    assert pickle.loads(pickle.dumps(refusal.value)).digits_in_reach == reach


def test_a_float_that_is_short_says_so_once():
    model = g7_basket(budget=0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value, _ = model.stop_loss(100), model.cdf(100)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert abs(value - G7_PRICES[100] * math.exp(G7_RATE)) < 5 * model.estimate("stop_loss", 100).error + 1e-8


def test_the_cost_of_the_values_themselves_counts_against_the_budget():
    with pytest.raises(po.PrecisionError, match="digits are in reach"):
        po.LognormalSum(var=1, n=2, workers=1).median(1000)
