"""How a sum's values are computed: the settings that change the time taken, never the digits that are promised."""

from dataclasses import dataclass
from typing import Any

from ..choices import DEFAULT_BUDGET, METHODS
from ..precision.errors import InputError
from ..precision.exact import bounded_float, positive, whole
from ..runtime.parallel import Workers, checked_workers


@dataclass(frozen=True)
class Options:
    budget: float
    workers: Workers
    seed: int
    method: str | None


def checked_seed(seed: Any) -> int:
    return whole(seed, "seed", 0, 2**128)


def checked_options(
    budget: Any = DEFAULT_BUDGET, workers: Any = None, seed: Any = 0, method: Any = None, **unknown: Any
) -> Options:
    if unknown:
        raise InputError(
            f"{next(iter(unknown))} is not an argument here; the options are budget, workers, seed and method"
        )
    if method is not None and method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    return Options(
        min(bounded_float(positive(budget, "budget")), 1e9), checked_workers(workers), checked_seed(seed), method
    )
