"""How often ordinary results miss their enclosures: `python -m benchmarks.judge [FIRST LAST]`, for those seeds."""

import sys

from tests.judge import judge

from .harness import print_table


def main() -> None:
    verdicts = []
    for seed in range(*(map(int, sys.argv[1:]) if sys.argv[1:] else [1000])):
        verdicts.append(verdict := judge(seed))
        if any(miss and miss > 1 for miss in verdict[1:]):
            print(verdict, flush=True)
    rows = []
    for kind, column in zip(("floats, with their stated error", "with digits"), list(zip(*verdicts))[1:]):
        misses = [miss for miss in column if miss is not None]
        rows.append([kind, str(len(misses)), str(sum(miss > 1 for miss in misses)), f"{max(misses):.2g}"])
    print_table(["results", "judged", "outside", "worst distance over error"], rows)


if __name__ == "__main__":
    main()
