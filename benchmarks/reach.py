"""The time, memory and error of one cold value for each kind of model: `python -m benchmarks.reach`."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import precise_ortho as po
from tests import cases
from tests.cases import REFERENCE, case, error

from .harness import cold, print_machine, print_table

Work = tuple[str, str, Callable[[], Any], Callable[[Any], Any] | None]


def coefficients(name: str, basis: str, order: int, digits: int) -> Any:
    return cases.reference_expansion(name, basis, order, digits).coefficients


def value(make: Callable[[], po.LognormalSum], method: str, x: Any, digits: int | None) -> Any:
    """The value or, for floats, its own relative error."""
    model = make()
    if digits is None:
        estimate = model.estimate(method, x)
        return estimate.error / estimate.value
    return getattr(model, method)(x, digits)


def unlike(count: int, low: float, high: float, corr: float = 0) -> po.LognormalSum:
    return po.LognormalSum(0, var=np.linspace(low, high, count), corr=corr)


def random_covariance(count: int) -> po.LognormalSum:
    loadings = np.random.default_rng(0).normal(size=(count, count + 100))
    return po.LognormalSum(0, loadings @ loadings.T / (10 * count) + 0.05)


def expansions() -> Iterator[Work]:
    orders = {
        "test1": (1000, 400, 50),
        "test2": (200, 100, 50),
        "test3": (200, 200, 35),
        "test4": (100, 100, 20),
        "test5": (100, 18, 30),
    }
    for name, (gamma_order, normal_order, digits) in orders.items():
        for basis, order in (("gamma", gamma_order), ("normal", normal_order)):
            judge = partial(cases.coefficient_error, name=name, basis=basis)
            yield f"{name}, {basis}, K = {order}", str(digits), partial(coefficients, name, basis, order, digits), judge


def values() -> Iterator[Work]:
    for name, method, x, digits in (
        ("test1", "cdf", "0.02", 50),
        ("test5", "cdf", "5", 30),
        ("hundred_terms", "sf", "300", 20),
        ("asian250", "cdf", "95", 25),
    ):
        judge = partial(error, expected=REFERENCE[name][method][x])
        yield f"{name}, {method}({x})", str(digits), partial(value, partial(case, name), method, x, digits), judge
    price = cases.G7_PRICES[100] * math.exp(cases.G7_RATE)
    yield (
        "G-7 basket, stop_loss(100)",
        "8",
        partial(value, cases.g7_basket, "stop_loss", 100, 8),
        partial(error, expected=price),
    )
    factor = partial(unlike, 30, 0.3, 2, 0.5)
    unchecked: list[tuple[str, Callable[[], po.LognormalSum], str, Any, int | None]] = [
        ("general n = 4", cases.general_four, "cdf", 4, 20),
        ("general n = 4", cases.general_four, "ppf", 1e-30, 20),
        ("100 unlike independent terms", partial(unlike, 100, 0.2, 2), "cdf", 200, 20),
        ("1000 like independent terms", partial(unlike, 1000, 1, 1), "cdf", 1700, None),
        ("1000 unlike independent terms", partial(unlike, 1000, 0.5, 1.5), "cdf", 1700, None),
        ("30 unlike terms, correlation 0.5", factor, "cdf", 40, 10),
        ("30 unlike terms, correlation 0.5", factor, "ppf", 1e-30, 10),
        ("asian250", partial(case, "asian250"), "isf", 1e-30, 25),
        ("general n = 500", partial(random_covariance, 500), "cdf", 500, None),
    ]
    if cases.SHARED_DATA.is_dir():
        unchecked.append(("95 stocks", cases.stocks, "cdf", 0.6, None))
    for name, make, method, point, count in unchecked:
        yield (
            f"{name}, {method}({point})",
            str(count or "floats"),
            partial(value, make, method, point, count),
            None if count else float,
        )


def measured(name: str, digits: str, work: Callable[[], Any], judge: Callable[[Any], Any] | None) -> list[str]:
    seconds, megabytes, result = cold(work)
    return [name, digits, f"{seconds:.2g}", f"{megabytes:.0f}", "" if judge is None else f"{float(judge(result)):.0e}"]


def main() -> None:
    print_machine()
    for works in (expansions(), values()):
        print_table(["work", "digits", "seconds", "MB", "error"], (measured(*work) for work in works))


if __name__ == "__main__":
    main()
