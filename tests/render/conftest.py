import matplotlib
import numpy as np
import pandas as pd
import pytest

from support import make


@pytest.fixture(autouse=True)
def empty_folder_and_no_screen(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.fixture
def replaying():
    """An env with no feeder, in which every round has the same voltages."""

    def build(voltages, **arguments):
        times = pd.date_range("2024-03-04", periods=8 * 24, freq="h")
        ripple = 1e-6 * np.sin(np.arange(len(times)))  # a constant meter is taken to be stuck
        table = pd.DataFrame({name: level + ripple for name, level in voltages.items()}, times)
        table.to_csv("voltages.csv", index_label="time")
        return make(voltages={"path": "voltages.csv", "unit": "pu"}, **arguments)

    return build
