"""Times the harness: its start, two jobs against one, its cost over a bare loop, and more runs.

    python benchmarks/speed/harness.py [--scale 1] [--cpu]

Every measurement is a whole new process, with its start-up and, for `gridsense bench`, its report.
Run it on an idle machine with two cores or more. Linux and macOS only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

BARE_LOOP = """
import sys
import gymnasium as gym
from gridsense_agents import make_agent

env = gym.make("gridsense_env:GridSense-v0", scenario="town", split="test")
for seed in range(int(sys.argv[2])):
    observation, _ = env.reset(seed=seed)
    agent, truncated = make_agent(sys.argv[1], env.unwrapped.problem, seed), False
    while not truncated:
        observation, _, _, truncated, readings = env.step(agent.act(observation))
        agent.update(readings)
"""
TOWN_AGENT = "spectral-ucb"
LONG_SUITE_AGENTS = ("spectral-ucb", "tracking-ucb", "igw", "exp3")


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # the peak of the largest process


@dataclass(frozen=True)
class Stopwatch:
    cpu: bool  # count the processor time of all processes, in place of the time that passes

    def python(self, *words: str) -> Cost:
        with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
            start = time.perf_counter()
            with subprocess.Popen(
                [sys.executable, *words],
                cwd=folder,
                env=os.environ | {"OMP_NUM_THREADS": "1"},  # as the harness sets for its workers
                stdout=output,
                stderr=output,
            ) as process:
                _, status, usage = os.wait4(process.pid, 0)
            passed = time.perf_counter() - start
            if status:
                output.seek(0)
                sys.exit(output.read().decode())
        return Cost(
            usage.ru_utime + usage.ru_stime if self.cpu else passed,
            usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        )

    def bench(self, scenario: str, agents: tuple[str, ...], seeds: int, jobs: int) -> Cost:
        options = [f"--scenario={scenario}", f"--seeds={seeds}", f"--jobs={jobs}"]
        options += [f"--agent={agent}" for agent in agents]
        return self.python("-m", "gridsense_bench", "bench", *options)


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def compare(what: str, first: float, second: float, unit: str, verdict: str) -> None:
    digits = 1 if unit == "s" else 0
    row(what, f"{first:.{digits}f} {unit}", f"{second:.{digits}f} {unit}", verdict)


def time_start_up(watch: Stopwatch, repeats: int) -> None:
    smallest = ["bench", "--agent=static", "--seeds=2", "--horizon=20", "--jobs=1"]
    commands = ("-c", "import pandapower"), ("-m", "gridsense_bench", *smallest)
    rounds = [[watch.python(*words).seconds for words in commands] for _ in range(repeats)]
    peer, ours = map(min, zip(*rounds, strict=True))
    what = "`import pandapower`, the smallest `gridsense bench` with its report"
    compare(what, peer, ours, "s", f"{ours / peer:.2f}× the time")


def time_jobs_and_growth(watch: Stopwatch, seeds: int) -> None:
    runs = seeds * len(LONG_SUITE_AGENTS)
    short = watch.bench("prosumer", LONG_SUITE_AGENTS, seeds, jobs=1)
    one, two = (watch.bench("prosumer", LONG_SUITE_AGENTS, 10 * seeds, jobs) for jobs in (1, 2))
    what = f"{10 * runs:,} runs on `prosumer`: one job, two jobs"
    compare(what, one.seconds, two.seconds, "s", f"{one.seconds / two.seconds:.2f}× faster")
    what = f"{runs:,} runs, {10 * runs:,} runs"
    for name, first, second, unit in (
        ("Time", short.seconds, one.seconds, "s"),
        ("Peak memory", short.megabytes, one.megabytes, "MB"),
    ):
        compare(f"{name}: {what}", first, second, unit, f"{second / first:.2f}×")


def time_overhead(watch: Stopwatch, seeds: int) -> None:
    counts = (max(seeds // 10, 1), seeds)
    bare = [watch.python("-c", BARE_LOOP, TOWN_AGENT, str(count)).seconds for count in counts]
    ours = [watch.bench("town", (TOWN_AGENT,), count, jobs=1).seconds for count in counts]
    for count, first, second in zip(counts, bare, ours, strict=True):
        what = f"{count} runs of `{TOWN_AGENT}` on `town`: bare loop, `gridsense bench`"
        compare(what, first, second, "s", f"{second / first - 1:+.0%}")
    first, second = (1e3 * (many - few) / (counts[1] - counts[0]) for few, many in (bare, ours))
    compare("Each further run of these", first, second, "ms", f"{second / first - 1:+.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of seeds")
    parser.add_argument(
        "--cpu", action="store_true", help="for a busy machine; two jobs then show no gain"
    )
    arguments = parser.parse_args()
    watch = Stopwatch(arguments.cpu)
    watch.bench("prosumer", LONG_SUITE_AGENTS, seeds=1, jobs=1)  # fills the cache of compiled code
    row("Comparison", "First", "Second", "Result")
    print("|---|---|---|---|")
    time_start_up(watch, max(round(3 * arguments.scale), 1))
    time_jobs_and_growth(watch, max(round(25 * arguments.scale), 1))
    time_overhead(watch, max(round(200 * arguments.scale), 2))


if __name__ == "__main__":
    main()
