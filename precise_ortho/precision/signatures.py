"""Decorators that change nothing at run time. Their stub tells a type checker what each form of call returns."""

from collections.abc import Callable
from typing import Any


def _unchanged(method: Callable[..., Any]) -> Callable[..., Any]:
    return method


at_points = at_probabilities = at_levels = at_theta = at_points_and_theta = interval = _unchanged
summary = pair = of_order = up_to_order = tilted_up_to_order = statistics = expectation = drawn = _unchanged
enclosing = gradient = contributions = in_floats = in_digits = of_series = _unchanged
levels_in_floats = levels_of_series = _unchanged
