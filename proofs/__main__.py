"""Run every proof, print each claim with its scope and its verdict, and exit with 1 if one fails."""

import argparse
import importlib
import sys
import textwrap
from collections.abc import Sequence
from itertools import groupby

from .claims import CLAIMS

MODULES = ("hankel", "orthogonality", "incompleteness", "classical", "laplace", "engine", "misprints")
DEFAULT_BOUND = 6


def load() -> None:
    for name in MODULES:
        importlib.import_module(f"proofs.{name}")
    CLAIMS.sort(key=lambda claim: MODULES.index(claim.check.__module__.removeprefix("proofs.")))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m proofs", description=__doc__)
    parser.add_argument("--bound", type=int, default=DEFAULT_BOUND, help="the highest n where each n is checked apart")
    bound = parser.parse_args(arguments).bound
    if bound < 2:
        parser.error("--bound must be at least 2")
    load()
    failures = 0
    for module, claims in groupby(CLAIMS, lambda claim: claim.check.__module__):
        print(f"\n{(sys.modules[module].__doc__ or '').splitlines()[0]}")
        for claim in claims:
            holds = claim.holds(bound)
            failures += not holds
            text = f"{'holds' if holds else 'FAILS'}  [{claim.scope.format(bound=bound)}] {claim.statement}"
            if claim.literature:
                text += f" From the literature: {claim.literature}."
            print(textwrap.fill(text, 118, initial_indent="  ", subsequent_indent=" " * 9), flush=True)
    print(f"\n{len(CLAIMS) - failures} claims hold, {failures} fail")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
