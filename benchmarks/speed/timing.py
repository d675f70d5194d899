"""What the speed benchmarks share: a fair clock, a table, and a generated feeder."""

import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
from threadpoolctl import threadpool_limits

QUICK = "--quick" in sys.argv  # tiny sizes, to see that a script runs

# Does some work, and returns how many units of it (steps, solves, rounds) that was.
Work = Callable[[], int]


def seconds_a_unit(*works: Work, repeats: int = 7) -> list[float]:
    """Median CPU time on one thread, after a warm-up. The works take turns, so they share drift."""
    samples: list[list[float]] = [[] for _ in works]
    with threadpool_limits(1):
        for _ in range(2 if QUICK else repeats + 1):
            for work, own in zip(works, samples, strict=True):
                start = time.process_time()
                units = work()
                own.append((time.process_time() - start) / units)
    return [statistics.median(own[1:]) for own in samples]


def peak_gigabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def duration(seconds: float) -> str:
    unit, scale = next(
        (pair for pair in (("s", 1.0), ("ms", 1e-3)) if seconds >= pair[1]), ("µs", 1e-6)
    )
    return f"{seconds / scale:.3g} {unit}"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def print_comparison(work: str, ours: float, peer: str, theirs: float) -> None:
    ratio = theirs / ours
    faster = f"{ratio:,.0f}× faster" if ratio >= 10 else f"{ratio:.1f}× faster"
    verdict = faster if ratio >= 2 else f"{1 / ratio:.2f}× the time"
    print_row(work, duration(ours), peer, duration(theirs), verdict)


def generated_network(meters: int) -> Any:
    """One tree: a stiff trunk to bus 1, then branches of 100 homes with random laterals."""
    chance, homes = np.random.default_rng(0), np.arange(meters)
    place = homes % 100
    parents = np.where(place == 0, 1, homes + 1 - np.minimum(chance.geometric(0.5, meters), place))
    lengths = chance.uniform(0.005, 0.015, meters)
    parents[0], lengths[0] = 0, 1 / meters
    net = pp.create_empty_network()
    pp.create_buses(net, meters + 1, vn_kv=0.4)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, parents, homes + 1, lengths, 0.2, 0.08, 0.0, 0.3)
    p_mw = chance.uniform(0.0005, 0.002, meters)
    pp.create_loads(net, homes + 1, p_mw=p_mw, q_mvar=p_mw / 4)
    return net
