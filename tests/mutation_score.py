"""Reads `mutmut results --all true`, prints the share killed, and fails if that is too small."""

import sys
from collections import Counter

LEAST_SHARE = 0.85


def main():
    killed, total = Counter(), Counter()
    for line in sys.stdin:
        mutant, _, status = line.strip().partition(": ")
        for group in (mutant.rpartition(".")[0], "total"):
            total[group] += 1
            killed[group] += status in ("killed", "timeout")
    if not total:
        sys.exit("mutmut has no results.")
    for group in sorted(total):
        print(f"{group:45}{killed[group]:5} of{total[group]:5}{killed[group] / total[group]:8.1%}")
    if killed["total"] < LEAST_SHARE * total["total"]:
        sys.exit(f"Fewer than {LEAST_SHARE:.0%} died. `mutmut browse` shows the survivors.")


if __name__ == "__main__":
    main()
