"""A small export of two meters, for the tests of recordings."""

import numpy as np
import pandas as pd

TIMES = pd.date_range("2024-05-13 06:00", periods=24, freq="15min", name="time")
RNG = np.random.default_rng(0)
PU = pd.DataFrame(RNG.uniform(0.93, 1.03, (24, 2)).round(4), TIMES, ["20", "30"])
KW = pd.DataFrame(RNG.uniform(-2, 9, (24, 2)).round(2), TIMES, ["20", "30"])


def long(frame, value, meter="meter"):
    stacked = frame.reset_index().melt("time", var_name=meter, value_name=value)
    return stacked.set_index(meter)


def assert_loads(recording, kw=KW, kvar=0 * KW):
    np.testing.assert_allclose(recording.p_mw[:, :2], -kw / 1000, atol=1e-15)
    np.testing.assert_allclose(recording.q_mvar[:, :2], -kvar / 1000, atol=1e-15)


def says(recording, words):
    return any(words in notice for notice in recording.notices)
