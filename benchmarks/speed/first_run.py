"""Times a first run: the README's episode and then one of `kalman`, from empty caches.

    python benchmarks/speed/first_run.py [--against FOLDER]

FOLDER is another checkout, such as the last release, to time in the same way. Linux and macOS only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

EPISODES = """
import time
import gymnasium as gym

import gridsense_env
import gridsense_agents

env = gym.make("GridSense-v0")
for name in ("SpectralUCB", "Kalman"):
    observation, info = env.reset(seed=0)
    agent = getattr(gridsense_agents, name)(env.unwrapped.problem, seed=0)
    truncated = False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(agent.act(observation))
        agent.update(info)
    print(time.process_time())
"""


def processor_seconds(checkout: Path) -> list[float]:
    """Until the end of each episode in a first process, and of the last in a second one."""
    with tempfile.TemporaryDirectory() as empty:
        folders = (checkout, checkout / "agents", checkout / "benchmarks")
        settings = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, folders)),
            "NUMBA_CACHE_DIR": empty,
            "XDG_CACHE_HOME": empty,
            "OMP_NUM_THREADS": "1",
        }
        first, second = (
            subprocess.check_output([sys.executable, "-c", EPISODES], cwd=empty, env=settings)
            for _ in range(2)
        )
    return [*map(float, first.split()), float(second.split()[-1])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    against = parser.parse_args().against
    times = {"This one": processor_seconds(Path(__file__).resolve().parents[2])}
    if against:
        times[str(against)] = processor_seconds(against.resolve())
    print("| Checkout | The README's episode | And `kalman`'s | Both, in a later run |")
    print("|---|---|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {' | '.join(f'{one:.1f} s' for one in seconds)} |")
    if against:
        ours, theirs = (seconds[1] for seconds in times.values())
        print(f"\nA first run takes {ours / theirs:.0%} of the other's processor time.")


if __name__ == "__main__":
    main()
