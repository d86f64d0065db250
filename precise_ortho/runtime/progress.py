"""Progress bars, shown only for long work and only on a terminal's standard error."""

import os
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def tracked(steps: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    if os.environ.get("PRECISE_ORTHO_NO_PROGRESS") or not (sys.stderr and sys.stderr.isatty()):
        yield from steps
        return
    from tqdm import tqdm

    with tqdm(steps, desc=label, total=total, delay=0.7, leave=False, file=sys.stderr) as bar:
        yield from bar
