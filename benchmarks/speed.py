"""Our times and errors beside those of the peers: `python -m benchmarks.speed [WORD]` runs the rows that hold WORD."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import mpmath
import numpy as np

import precise_ortho as po
from tests.cases import REFERENCE, case, coefficient_error, error, reference_expansion

from . import baseline
from .harness import cold, print_machine, print_table

POINTS = [f"{k}/10" for k in range(1, 101)]
TEST5_POINTS = [5, 7, 10, 20]


class Row(NamedTuple):
    work: str
    ours: Callable[[], Any]
    peer: str
    theirs: Callable[[], Any]
    error_of: Callable[[Any], Any]
    libraries: tuple[str, ...] = ()


def our_coefficients(name: str, basis: str, order: int) -> Any:
    return reference_expansion(name, basis, order, 50, workers=1).coefficients


def gamma_expansion(order: int, arithmetic: str | None) -> None:
    po.expand(case("test1", workers=1), po.Gamma("2.43", "0.51"), order, 50, 1, arithmetic=arithmetic)


def arithmetic_rows() -> Iterator[list[str]]:
    laguerre, uniform = po.Gamma("2.43", "0.51"), [f"1/{k + 1}" for k in range(201)]
    works: dict[str, Callable[..., Any]] = {
        "test1 gamma, K = 200": partial(gamma_expansion, 200),
        "test1 gamma, K = 1000": partial(gamma_expansion, 1000),
        "`expand_moments`, normal, K = 200": partial(po.expand_moments, uniform, "normal", digits=50),
        "Laguerre Q_0..Q_1000": partial(laguerre.values, "1.5", 1000, 50),
        "monomials of Laguerre's Q_100": partial(laguerre.polynomial, 100, 50),
        "monomials of Laguerre's Q_500": partial(laguerre.polynomial, 500, 50),
    }
    for name, work in works.items():
        timings = (cold(partial(work, arithmetic=choice), repeats=3) for choice in (None, "mpmath", "flint"))
        yield [name, *(f"{timing.seconds:.2g}" for timing in timings)]


def our_densities() -> Any:
    return case("test1", workers=1).pdf(POINTS, digits=50)


def quad_densities(points: list[str] = POINTS, digits: int = 50) -> Any:
    with mpmath.workdps(digits):
        first, rho = mpmath.sqrt(0.5), mpmath.mpf("-0.2")
        factor, norm = -1 / (2 * (1 - rho**2)), 2 * mpmath.pi * first * mpmath.sqrt(1 - rho**2)

        def joint(a: Any, b: Any) -> Any:
            u, v = mpmath.log(a) / first, mpmath.log(b)
            return mpmath.exp(factor * (u * u - 2 * rho * u * v + v * v)) / (a * b) if a > 0 and b > 0 else 0

        return [
            mpmath.quad(lambda t, x=x: joint(t, x - t), [0, x / 2, x]) / norm for x in map(mpmath.mpmathify, points)
        ]


def density_error(values: Any) -> Any:
    known = {"0.5": 4, "1.5": 14, "3": 29, "10": 99}
    return error([values[i] for i in known.values()], [REFERENCE["test1"]["pdf"][x] for x in known])


def our_laguerre() -> Any:
    return po.Gamma("2.43", "0.51").values("1.5", 1000, 50, arithmetic="flint")


def mpmath_laguerre(digits: int = 50) -> Any:
    with mpmath.workdps(digits):
        shape, y, norm, values = mpmath.mpf("2.43"), mpmath.mpf("1.5") / mpmath.mpf("0.51"), mpmath.mpf(1), []
        for k in range(1001):
            values.append(norm * mpmath.laguerre(k, shape - 1, y))
            norm *= -mpmath.sqrt((k + 1) / (shape + k))
        return values


def our_basket() -> Any:
    return po.LognormalSum.from_basket([100] * 4, 0.4, 5, corr=0.5, weights=0.25, workers=1).stop_loss(100)


def pyfeng_basket() -> Any:
    import pyfeng

    model = pyfeng.BsmBasketChoi2018(np.full(4, 0.4), rho=0.5, weight=np.full(4, 0.25))
    model.configure(lam=40)
    return float(np.ravel(model.price(100, np.full(4, 100.0), 5))[0])


def our_test5() -> Any:
    return case("test5", workers=1).cdf(TEST5_POINTS)


def openturns_test5() -> Any:
    import openturns

    combination = getattr(openturns, "LinearCombinationDistribution", None) or openturns.RandomMixture
    law = combination([openturns.LogNormal(0, 0.1**0.5)] * 10)
    return [law.computeCDF(float(x)) for x in TEST5_POINTS]


def cdf_error_of_test5(values: Any) -> Any:
    known = REFERENCE["test5"]
    return error(values, [*known["cdf"].values(), 1 - float(known["sf"]["20"])])


def million_points() -> np.ndarray:
    """The first are those with reference values. The array takes a small part of either side's time."""
    return np.concatenate([[0.5, 1.5, 3, 10], np.linspace(0.05, 30, 999_996)[np.arange(999_996) * 7919 % 999_996]])


MILLION = million_points()


def our_million() -> Any:
    return case("test1", workers=1).pdf(MILLION)[:4]


def scipy_million() -> None:
    import scipy.stats

    scipy.stats.lognorm.pdf(MILLION, 0.6, scale=2.4)


def million_error(values: Any) -> Any:
    return None if values is None else error(values, [REFERENCE["test1"]["pdf"][x] for x in ("0.5", "1.5", "3", "10")])


def rows() -> Iterator[Row]:
    loops = {"test1": baseline.gamma_coefficients_of_test1, "test3": baseline.normal_coefficients_of_test3}
    for name, basis, order in (("test1", "gamma", 200), ("test1", "gamma", 1000), ("test3", "normal", 200)):
        ours, judge = partial(our_coefficients, name, basis, order), partial(coefficient_error, name=name, basis=basis)
        yield Row(
            f"{name} {basis}, K = {order}, 50 digits",
            ours,
            "plain mpmath loops",
            partial(loops[name], order),
            judge,
        )
    yield Row("test1 pdf at 100 points, 50 digits", our_densities, "mpmath.quad", quad_densities, density_error)
    yield Row(
        "Laguerre Q_0..Q_1000 in FLINT, 50 digits",
        our_laguerre,
        "mpmath.laguerre",
        mpmath_laguerre,
        lambda values: error(values, mpmath_laguerre(80)),
    )
    basket_error = partial(error, expected=REFERENCE["basket"]["stop_loss"]["100"])
    yield Row("Krekel's basket, stop-loss", our_basket, "PyFENG, lam = 40", pyfeng_basket, basket_error, ("pyfeng",))
    yield Row("test5 cdf at 4 points", our_test5, "OpenTURNS", openturns_test5, cdf_error_of_test5, ("openturns",))
    yield Row("test1 pdf at a million points", our_million, "scipy.stats.lognorm", scipy_million, million_error)


def measured(row: Row) -> list[str]:
    ours = cold(row.ours, repeats=5)
    theirs = cold(row.theirs, row.libraries)
    if theirs.seconds < 5:
        theirs = min(theirs, cold(row.theirs, row.libraries, repeats=4), key=lambda timing: timing.seconds)
    errors = [
        "" if value is None else f"{float(value):.0e}" for value in map(row.error_of, (ours.result, theirs.result))
    ]
    ratio = theirs.seconds / ours.seconds
    return [row.work, f"{ours.seconds:.3g}", errors[0], row.peer, f"{theirs.seconds:.3g}", errors[1], f"{ratio:.3g}"]


def start_up(*arguments: str) -> str:
    def once() -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        return time.perf_counter() - start

    return f"{min(once() for _ in range(5)):.2f}"


def main() -> None:
    word = "".join(sys.argv[1:2])
    print_machine()
    header = ["work", "our seconds", "our error", "other side", "its seconds", "its error", "ratio"]
    print_table(header, (measured(row) for row in rows() if word in row.work))
    if word in "arithmetic":
        print_table(["seconds at 50 digits", "default", "mpmath", "FLINT"], arithmetic_rows())
    starts = {
        "`import precise_ortho`": ("-c", "import precise_ortho"),
        "`precise-ortho --help`": ("-m", "precise_ortho", "--help"),
        "`from precise_ortho import LognormalSum`": ("-c", "from precise_ortho import LognormalSum"),
    }
    print_table(["start-up, with Python's own", "seconds"], ([name, start_up(*how)] for name, how in starts.items()))


if __name__ == "__main__":
    main()
