"""Spread independent jobs over cores or over any Executor.

Callers cut their jobs without regard to the workers and get the results in order, so the digits never depend on them.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, TypeAlias, TypeVar

from ..precision.arithmetic import flint_released
from ..precision.exact import whole
from .progress import tracked

T = TypeVar("T")
Workers: TypeAlias = int | Executor | None

# Starting processes takes about half a second, which shorter work does not earn back.
_WORTH_PROCESSES_SECONDS = 2.0
_WORTH_AN_EXECUTOR_SECONDS = 0.2
_JOBS_IN_FLIGHT = 128
_WORKER_ENVIRONMENT = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PRECISE_ORTHO_NO_PROGRESS": "1"}


def checked_workers(workers: Any) -> Workers:
    if workers is None or isinstance(workers, Executor):
        return workers
    return whole(workers, "workers (a count or a concurrent.futures.Executor)", 1, 1024)


def speed_up(workers: Workers) -> float:
    """A cautious forecast. An Executor does not tell its size, so it counts as this machine."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1.0, min(workers, cores) if isinstance(workers, int) else cores) ** 0.6


def run_jobs(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], workers: Workers, seconds: float, label: str
) -> Iterator[T]:
    """Yield function(*job) for each job in order. `seconds` is the foreseen time of them all on one core."""
    executor = _executor(workers, seconds) if len(jobs) > 1 else None
    if executor is None:
        return tracked((function(*job) for job in jobs), label, len(jobs))
    return tracked(_submitted(function, jobs, executor, is_ours=executor is not workers), label, len(jobs))


def _executor(workers: Workers, seconds: float) -> Executor | None:
    if isinstance(workers, Executor):
        return workers if seconds >= _WORTH_AN_EXECUTOR_SECONDS else None
    if workers == 1 or seconds < _WORTH_PROCESSES_SECONDS or multiprocessing.current_process().daemon:
        return None
    # loky never imports the user's main module again, so scripts need no main guard.
    import loky

    count = workers or loky.cpu_count()
    if count == 1:
        return None
    return loky.get_reusable_executor(count, timeout=30, initializer=_ignore_interrupts, env=_WORKER_ENVIRONMENT)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _submitted(
    function: Callable[..., T], jobs: Sequence[tuple[Any, ...]], executor: Any, is_ours: bool
) -> Iterator[T]:
    pending: deque[Future[T]] = deque()
    done = 0
    try:
        while done < len(jobs):
            with flint_released():
                for job in jobs[done + len(pending) : done + _JOBS_IN_FLIGHT]:
                    pending.append(executor.submit(function, *job))
                result = pending.popleft().result()
            done += 1
            yield result
    except BrokenExecutor:
        # A lost worker breaks a process pool for good; the rest of the work still gets done.
        yield from (function(*job) for job in jobs[done:])
    except BaseException:
        if is_ours:
            executor.shutdown(wait=False, kill_workers=True)
        else:
            for future in pending:
                future.cancel()
        raise
