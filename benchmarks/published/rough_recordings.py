"""Capture on recordings as real meters make them: short, slow, with gaps, and with no feeder model.

python benchmarks/published/rough_recordings.py [--quick]

Each is cut from 40 days of `european-lv` with known customers. Its first quarter is the history,
and its test split is played.
"""

import argparse
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import gridsense_bench
from gridsense_env import GridSenseNotice
from gridsense_env.core.arrays import Floats
from gridsense_env.voltages.source import read_rounds
from gridsense_env.world import build_world

AGENTS = ("static", "hourly", "gp-ucb", "kalman", "ppo")
POPULATIONS, DAYS, SEEDS = 6, 40, 4
SWING, DROPOUT = 0.015, 0.17


class Condition(NamedTuple):
    days: int = DAYS
    minutes: int = 5
    swing: bool = False
    losses: bool = False


CONDITIONS = {
    "Clean: 10 days of history, every 5 minutes": Condition(),
    "One day of history": Condition(days=4),
    "Hourly": Condition(minutes=60),
    "A moving source": Condition(swing=True),
    "Uneven links": Condition(losses=True),
    "All of these, with 36 hours of history": Condition(6, 60, True, True),
    "All, but 10 days at 15 minutes": Condition(DAYS, 15, True, True),
}


def simulated(population: int, swing: bool) -> tuple[Floats, Floats]:
    """One unbroken run of voltages, and which of them uneven links lose."""
    world = build_world(
        "european-lv",
        split="test",
        horizon=DAYS * 288,
        population_seed=population,
        source_swing=SWING * swing,
        dropout=DROPOUT,
        uneven_dropout=True,
    )
    voltages = np.empty((world.problem.horizon, world.problem.n_meters))
    read_rounds(world.episode(0), voltages)
    lost = np.random.default_rng(population).random(voltages.shape) < world.dropout_rates
    return voltages, np.where(lost, np.nan, voltages)


def captures(voltages: Floats, condition: Condition) -> pd.Series:
    rows = voltages[: condition.days * 288 : condition.minutes // 5]
    times = pd.date_range("2024-03-04", periods=len(rows), freq=f"{condition.minutes}min")
    recording = {"path": pd.DataFrame(rows, times).add_prefix("m"), "unit": "pu"}
    seeds = min(SEEDS, condition.days // 2)
    runs = gridsense_bench.run(list(AGENTS), voltages=recording, budget=2, seeds=seeds, jobs=1)
    return 100 * runs.groupby("agent")["capture"].mean()[list(AGENTS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one population, and one condition")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", GridSenseNotice)
    runs = [
        {swing: simulated(population, swing) for swing in (False, True)}
        for population in range(1 if quick else POPULATIONS)
    ]
    print("| Recording |", " | ".join(f"`{name}`" for name in AGENTS), "|")
    print("|---" * (1 + len(AGENTS)) + "|")
    for name, condition in list(CONDITIONS.items())[5:6] if quick else CONDITIONS.items():
        each = [captures(run[condition.swing][condition.losses], condition) for run in runs]
        print(f"| {name} |", " | ".join(f"{one:.1f}" for one in np.mean(each, axis=0)), "|")


if __name__ == "__main__":
    main()
