"""A week's pilot: poll by day, take the upload of all meters by night, and survive a restart.

    python examples/live_monitor.py

`grid` stands in for your meters. Replace it with your own head-end system and your own exports.
"""

import numpy as np
import pandas as pd

from gridsense_agents import Monitor
from gridsense_env import Problem

STATE, RESTART = "monitor-state.npz", pd.Timestamp("2025-01-16 12:00")

# Two weeks of 20 homes along one street, in volts. The far end sags in the evening.
times = pd.date_range("2025-01-06", periods=14 * 96, freq="15min")
evening = np.exp(-(((times.hour + times.minute / 60 - 19) / 2.5) ** 2)).to_numpy()
drops = (2 + 9 * evening[:, None]) * np.random.default_rng(0).uniform(0, 0.1, (len(times), 20))
grid = pd.DataFrame(230 - drops.cumsum(axis=1), times, [f"home-{n}" for n in range(20)])

history = {"path": grid[:"2025-01-12"], "unit": "V", "nominal_voltage": 230}
problem = Problem.from_feeder(None, history=history, budget=2)
monitor = Monitor(problem, "kalman", seed=0)

for _, day in grid["2025-01-13":].groupby(pd.Grouper(freq="D")):
    for now, volts in day.iterrows():
        meters = monitor.poll(time=now)
        monitor.report(volts[meters] / 230)
        if now == RESTART:  # in service, save after every round
            monitor.save(STATE)
            monitor = Monitor.load(STATE, problem)
    monitor.add_history(day)

for one in monitor.incidents:
    span = f"{one.start:%a %H:%M} to {one.last_seen:%a %H:%M}"
    print(f"{span}: {one.kind} at {one.meter_id}, down to {230 * one.worst:.1f} V")
lately = sum(age < 24 * 3600 for age in monitor.ages.values())
print(f"{monitor.rounds} rounds. {lately} meters were heard in the last day.")
