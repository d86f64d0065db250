"""How time and memory grow with the work, and shrink with the workers: `python -m benchmarks.scaling`."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import precise_ortho as po
from tests.cases import case, general_four, reference_expansion

from .harness import cold, print_machine, print_table


def by_order(basis: str, order: int) -> None:
    reference_expansion("test1", basis, order, 50, workers=1)


def by_digits(name: str, digits: int) -> None:
    case(name, workers=1).cdf(10, digits)


def by_points(digits: int | None, count: int) -> None:
    case("test1", workers=1).pdf(np.linspace(0.1, 20, count), digits)


def by_like_terms(count: int) -> None:
    po.LognormalSum(0, var=1, n=count, workers=1).cdf(1.65 * count, 20)


def by_unlike_terms(corr: float, digits: int, count: int) -> None:
    po.LognormalSum(0, var=np.linspace(0.5, 1.5, count), corr=corr, workers=1, method="mellin").cdf(1.7 * count, digits)


def by_fixings(count: int) -> None:
    po.LognormalSum.from_path(100, 0.2, np.arange(1, count + 1) / count, workers=1).cdf(100, 25)


def growth() -> Iterator[list[str]]:
    works: list[tuple[str, Callable[[int], None], int, str]] = [
        ("order, normal, test1", partial(by_order, "normal"), 200, "K^1.5"),
        ("order, gamma, test1", partial(by_order, "gamma"), 200, "K^2, then linear"),
        ("digits, two terms, test1", partial(by_digits, "test1"), 50, "d^3"),
        ("digits, Mellin, test5", partial(by_digits, "test5"), 30, "d^3"),
        ("points, 50 digits", partial(by_points, 50), 1000, "linear"),
        ("points, floats", partial(by_points, None), 300_000, "linear"),
        ("like independent terms", by_like_terms, 100, "n^1.5"),
        ("unlike independent terms", partial(by_unlike_terms, 0, 20), 20, "n^2"),
        ("unlike terms, one correlation", partial(by_unlike_terms, 0.5, 10), 3, "linear"),
        ("fixings of a path", by_fixings, 25, "n^1.5"),
    ]
    for name, work, size, bound in works:
        small, large = cold(partial(work, size), repeats=2), cold(partial(work, 10 * size))
        times, memories = f"{small.seconds:.2g}, {large.seconds:.2g}", f"{small.megabytes:.0f}, {large.megabytes:.0f}"
        yield [name, f"{size}, {10 * size}", times, f"{large.seconds / small.seconds:.0f}", bound, memories]


def thirty_digits(workers: Any) -> Any:
    return general_four(workers=workers).cdf(4, 30)


def speed_up() -> Iterator[list[str]]:
    alone = cold(partial(thirty_digits, 1))
    pair = cold(partial(thirty_digits, 2))
    runs = [("1 process", alone.seconds, alone.result), ("2 processes", pair.seconds, pair.result)]
    try:
        from distributed import Client
    except ImportError:
        pass
    else:
        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            start = time.perf_counter()
            result = thirty_digits(client.get_executor(pure=False))
            runs.append(("2 Dask workers", time.perf_counter() - start, result))
    for name, seconds, result in runs:
        yield [name, f"{seconds:.1f}", f"{alone.seconds / seconds:.2f}", "yes" if result == alone.result else "NO"]


def main() -> None:
    print_machine()
    print_table(["ten times the", "sizes", "seconds", "growth", "foreseen order", "MB"], growth())
    print_table(["general n = 4, cdf at 30 digits", "seconds", "speed-up", "same bits"], speed_up())


if __name__ == "__main__":
    main()
