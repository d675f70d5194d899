"""The loop of live use: ask which meters to poll, read them, report, and save.

    python examples/live_monitor.py

Run it again, and it continues from monitor-state.npz in the current folder.
Replace `past_readings` and `read_meters` with your own export and your own head-end system.
"""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from gridsense_agents import Monitor
from gridsense_env import Feeder, Problem

STATE = Path("monitor-state.npz")
START, ROUND = datetime(2025, 1, 15), timedelta(minutes=15)

feeder = Feeder.load("case33bw")
buses = feeder.meter_buses()
meter_ids = feeder.bus_ids[buses].tolist()
power_flow = feeder.power_flow("ac", buses, buses)


def pretend_grid(time: datetime) -> dict[int, float]:
    """Every meter's voltage in pu, under loads that peak at 19:00."""
    chance = np.random.default_rng([time.toordinal(), time.hour, time.minute])
    level = 0.45 + 0.2 * np.cos(2 * np.pi * (time.hour + time.minute / 60 - 19) / 24)
    scale = level * chance.uniform(0.5, 1.5, (1, len(buses)))
    voltages = power_flow(scale * feeder.p_mw[buses], scale * feeder.q_mvar[buses])
    return dict(zip(meter_ids, voltages[0], strict=True))


def past_readings() -> pd.DataFrame:
    times = pd.date_range(end=START - ROUND, periods=7 * 96, freq=ROUND)
    return pd.DataFrame([pretend_grid(time) for time in times], index=times)


def read_meters(meters: list[int], time: datetime) -> dict[int, float]:
    voltages = pretend_grid(time)
    return {meter: voltages[meter] for meter in meters}


problem = Problem.from_feeder(feeder, history={"path": past_readings(), "unit": "pu"}, budget=2)
monitor = Monitor.load(STATE, problem) if STATE.exists() else Monitor(problem, "kalman", seed=0)

for _ in range(96):
    now = START + monitor.rounds * ROUND
    meters = monitor.poll(time=now)
    for alarm in monitor.report(read_meters(meters, now)):
        print(f"{now:%d %b %H:%M}  {alarm.kind} at meter {alarm.meter_id}: {alarm.voltage:.3f} pu")
    monitor.save(STATE)

estimate = monitor.estimate()
lowest = estimate.voltages.argmin()
print(
    f"After {monitor.rounds} rounds, meter {problem.meter_ids[lowest]} is lowest: "
    f"{estimate.voltages[lowest]:.3f} ± {estimate.std[lowest]:.3f} pu"
)
