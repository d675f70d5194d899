from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import torch

from gridsense_bench.cli import main

torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def recording():
    """Forty days of hourly voltages at six meters, with gaps and with no feeder."""
    times = pd.date_range("2024-03-04", periods=40 * 24, freq="h", name="time")
    chance = np.random.default_rng(0)
    voltages = chance.normal([0.99, 0.98, 0.93, 1.0, 1.06, 1.01], 0.01, (len(times), 6)).round(4)
    voltages[chance.random(voltages.shape) < 0.02] = np.nan
    pd.DataFrame(voltages, times, [f"{name}_pu" for name in "abcdef"]).to_csv("voltages.csv")
    return "voltages.csv"


@pytest.fixture
def gridsense(capsys):
    def call(line):
        with pytest.raises(SystemExit) as exit_:
            main(line.split())
        printed = capsys.readouterr()
        return SimpleNamespace(status=exit_.value.code, out=printed.out, err=printed.err)

    return call
