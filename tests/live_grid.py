"""Four pretend meters, for the tests of the Monitor."""

import numpy as np
import pandapower as pp
import pandas as pd

from gridsense_env import Feeder

METERS = [11, 12, 13, 14]


def grid(round_):
    """Voltages that swing in a way of their own at each meter, the same on every machine."""
    return {m: 0.98 - 0.02 * np.sin(0.3 * round_ + m) * np.cos(0.07 * m * round_) for m in METERS}


def past(rounds=48):
    times = pd.date_range("2024-05-13", periods=rounds, freq="h")
    return {"path": pd.DataFrame([grid(t) for t in range(-rounds, 0)], times), "unit": "pu"}


def fork(km=0.4):
    net = pp.create_empty_network()
    pp.create_buses(net, 5, 0.4, index=[10, *METERS])
    pp.create_ext_grid(net, 10)
    pp.create_lines(net, [10, 11, 10, 13], METERS, km, "NAYY 4x50 SE")
    pp.create_loads(net, METERS, p_mw=0.005)
    return Feeder.load(net)


def run(monitor, rounds):
    """What its user sees: each round's polls, and the estimates after it."""
    seen = []
    for _ in range(rounds):
        meters = monitor.poll()
        monitor.report({meter: grid(monitor.rounds)[meter] for meter in meters})
        estimate = monitor.estimate()
        seen.append([*meters, *estimate.voltages, *estimate.std, *estimate.violation_probability])
    return np.array(seen)
