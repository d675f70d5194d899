"""Times a Monitor's work for 1,400 meters that are read every 15 minutes.

    python benchmarks/speed/monitoring.py [--quick]

Before each timing it holds 20 days of history, and has played two days of rounds.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import QUICK, duration, generated_network, print_header, print_row, seconds_a_unit

from gridsense_agents import Monitor
from gridsense_env import Feeder, GridSenseNotice, Problem

METERS, DAYS, PLAYED = (30, 2, 10) if QUICK else (1400, 20, 2 * 96)


def readings(feeder: Feeder, days: int) -> pd.DataFrame:
    times, buses = pd.date_range("2025-01-06", periods=days * 96, freq="15min"), feeder.customers
    evening = 1 + np.cos(2 * np.pi * (times.hour.to_numpy() - 19) / 24)[:, None] / 2
    scale = evening * np.random.default_rng(0).exponential(0.5, (len(times), len(buses)))
    flow = feeder.power_flow("ac", buses, buses)
    voltages = flow(scale * feeder.p_mw[buses], scale * feeder.q_mvar[buses])
    return pd.DataFrame(voltages, times, feeder.bus_ids[buses].astype(str))


def time_agent(name: str, problem: Problem, live: pd.DataFrame, folder: Path) -> list[float]:
    monitor, rounds = Monitor(problem, name, seed=0), live.iterrows()
    live.iloc[:96].round(4).to_csv(folder / "night.csv", index_label="time")

    def play(everyone: bool = False) -> int:
        now, voltages = next(rounds)
        meters = monitor.poll(time=now)
        monitor.report(voltages if everyone else voltages[[str(meter) for meter in meters]])
        return 1

    def upload() -> int:
        monitor.add_history({"path": folder / "night.csv", "unit": "pu"})
        return play()  # which pays for any fit that was put off

    def estimate() -> int:
        monitor.estimate()  # the first after an upload calibrates the chances
        return 1

    for _ in range(PLAYED):
        play()
    return seconds_a_unit(play, lambda: play(everyone=True), upload, estimate, repeats=3)


def main() -> None:
    warnings.simplefilter("ignore", GridSenseNotice)
    feeder = Feeder.load(generated_network(METERS))
    table = readings(feeder, DAYS + 3)
    history = {"path": table[: DAYS * 96], "unit": "pu"}
    rounds = "A round of 8 polls", "A round that reports every meter"
    print_header("Agent", *rounds, "`add_history`", "The first `estimate` after it")
    for name, model in (("kalman", feeder), ("scout", feeder), ("scout", None)):
        problem = Problem.from_feeder(model, history=history, budget=8)
        with tempfile.TemporaryDirectory() as folder:
            seconds = time_agent(name, problem, table[DAYS * 96 :], Path(folder))
        print_row(f"`{name}`{'' if model else ', with no feeder'}", *map(duration, seconds))


if __name__ == "__main__":
    main()
