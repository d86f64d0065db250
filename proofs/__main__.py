"""Run every proof, print each claim with its scope and its verdict, and exit with 1 if one fails."""

import argparse
import sys
from collections.abc import Sequence

from precise_ortho import InputError
from precise_ortho.cli.verification import verify

from .catalogue import all_claims


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m proofs", description=__doc__)
    parser.add_argument("--bound", type=int, help="the highest n where each n is checked apart")
    try:
        return verify(all_claims(), parser.parse_args(arguments).bound, "table", None)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    sys.exit(main())
