"""High orders, many small models and proofs, on one core: `python -m benchmarks.orders`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import precise_ortho as po
from tests.cases import REFERENCE, case, reference_expansion

from .harness import cold, print_machine, print_table


def likelihood_search() -> None:
    mu, var, rng = np.array([0, 0.3, -0.2]), np.array([0.5, 1, 0.3]), np.random.default_rng(0)
    data = po.LognormalSum(mu, var=var, corr=0.3).rvs(200, 1)
    for _ in range(50):
        moved = rng.normal(0, 0.1, (2, 3))
        po.LognormalSum(mu + moved[0], var=var * np.exp(moved[1]), corr=rng.normal(0.3, 0.05), workers=1).logpdf(data)


def enclosed(name: str, method: str, x: str, digits: int) -> None:
    case(name, workers=1).enclose(method, x, digits)


def proved(name: str, basis: str, order: int, digits: int) -> None:
    given = REFERENCE[name][basis]
    reference = po.Gamma(given["shape"], given["scale"]) if basis == "gamma" else po.Normal(given["mu"], given["sigma"])
    po.expand(case(name, workers=1), reference, order, digits, given.get("theta"), proved=True)


def works() -> Iterator[tuple[str, Callable[[], Any]]]:
    for basis in ("gamma", "normal"):
        yield (
            f"test1, {basis}, K = 10,000, 50 digits",
            partial(reference_expansion, "test1", basis, 10_000, 50, workers=1),
        )
    yield "logpdf at 200 points for each of 50 models of three terms", likelihood_search
    for name, method, x, digits in (
        ("test1", "cdf", "3", 100),
        ("test1", "cdf", "1e-30", 100),
        ("test3", "cdf", "3", 30),
        ("test4", "cdf", "4", 15),
    ):
        yield f"proved: {name}, {method}({x}), {digits} digits", partial(enclosed, name, method, x, digits)
    for name, order, digits in (("test1", 200, 50), ("test3", 100, 20)):
        for basis in ("gamma", "normal"):
            yield f"proved: {name}, {basis}, K = {order}, {digits} digits", partial(proved, name, basis, order, digits)


def main() -> None:
    print_machine()
    print_table(
        ["work", "seconds"], ([name, f"{cold(work, ('scipy.linalg',), 2).seconds:.2g}"] for name, work in works())
    )


if __name__ == "__main__":
    main()
