"""Times GridSense beside its peers, on one thread, and checks that their results agree.

python benchmarks/speed/ratios.py [--quick]
"""

import statistics
import subprocess
import sys

from deciding import compare_decisions
from solving import compare_solves
from stepping import compare_steps
from timing import QUICK, print_comparison, print_header


def import_seconds(module: str) -> float:
    """In a new interpreter, whose own start is left out."""
    code = f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def compare_imports() -> None:
    pairs = [
        (import_seconds("gridsense_env"), import_seconds("gymnasium"))
        for _ in range(1 if QUICK else 15)
    ]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    print_comparison("`import gridsense_env`", ours, "`import gymnasium`", theirs)


def main() -> None:
    print_header("Work", "GridSense", "Peer", "Its time", "Ratio")
    compare_steps()
    compare_solves("case33bw", 10_000)
    compare_solves("lv_schutterwald", 256)
    compare_decisions()
    compare_imports()


if __name__ == "__main__":
    main()
