"""Recordings from the file to the env's voltages and the benchmark's table."""

import gymnasium as gym
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from gridsense_bench.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")

TWO_WEEKS = pd.date_range("2024-05-13", periods=14 * 96, freq="15min", name="time")


def test_recorded_loads_give_pandapowers_voltages(tmp_path):
    rng = np.random.default_rng(0)
    export = pd.MultiIndex.from_product([TWO_WEEKS[:8], ["007", "008", "009"]]).to_frame()
    export.columns = ["time", "meter"]
    export["kwh"], export["kvarh"] = rng.uniform(-40, 60, (2, 24))
    export.to_csv(tmp_path / "loads.csv", sep=";", decimal=",", index=False)
    bus_of = {"007": 17, "008": 17, "009": 24}
    loads = {"path": str(tmp_path / "loads.csv"), "meter_map": bus_of}
    env = gym.make("GridSense-v0", feeder="case33bw", loads=loads, split="test")
    env.reset(seed=0)
    net = pn.case33bw()
    for _ in range(2):
        info = env.step([0, 1])[-1]
        rows = export[export.time == TWO_WEEKS[0] + pd.Timedelta(seconds=info["time"])]
        for bus, at_bus in rows.groupby(rows.meter.map(bus_of).to_numpy()):
            power = at_bus[["kwh", "kvarh"]].sum().to_numpy() * 4 / 1000
            net.load.loc[net.load.bus == bus, ["p_mw", "q_mvar"]] = power
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        expected = net.res_bus.vm_pu[env.unwrapped.problem.meter_ids]
        np.testing.assert_allclose(env.unwrapped.true_voltages, expected, atol=1e-7, rtol=0)


def test_a_meter_in_an_outage_does_not_answer_and_does_not_score():
    volts = pd.DataFrame({"a": 225.4, "b": [0, 207] * 8}, TWO_WEEKS[:16])
    env = gym.make("GridSense-v0", voltages={"path": volts, "nominal_voltage": 230})
    env.reset(seed=0)
    steps = [env.step([0, 1]) for _ in range(2)]
    assert [info["answered"].tolist() for *_, info in steps] == [[True, False], [True, True]]
    assert [reward for _, reward, *_ in steps] == pytest.approx([0.02, 0.1])


def test_history_training_and_test_are_cut_in_time_order():
    days = pd.DataFrame({"a_pu": 1 + TWO_WEEKS.day / 1000}, TWO_WEEKS)

    def first_day(env, seed):
        env.reset(seed=seed)
        return round(1000 * env.step([0])[1])

    train, test = (gym.make("GridSense-v0", voltages=days, split=s) for s in ("train", "test"))
    past = (1000 * (test.unwrapped.problem.measured_history() - 1)).round()
    assert set(past[:3].flat) == {13, 14, 15} and np.mean(past[3] == 16) == 0.5
    assert {first_day(train, seed) for seed in range(9)} == {16, 17, 18}
    assert sorted(first_day(test, seed) for seed in range(7)) == list(range(20, 27))


@pytest.mark.parametrize(
    ("flags", "column", "values", "spectral_runs"),
    [
        (["--voltages"], "voltage_pu", (0.93, 1.02), 0),
        (["--feeder", "case33bw", "--loads"], "kwh", (0, 40), 7),
    ],
    ids=["voltages", "loads"],
)
def test_a_two_week_export_is_benchmarked_with_no_further_option(
    tmp_path, monkeypatch, flags, column, values, spectral_runs
):
    rows = pd.MultiIndex.from_product([TWO_WEEKS, [5, 17, 24, 32]], names=["time", "meter"])
    export = pd.Series(np.random.default_rng(0).uniform(*values, len(rows)), rows, name=column)
    export.round(4).to_csv(tmp_path / "export.csv")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as finished:
        main(["bench", *flags, "export.csv"])
    assert finished.value.code == 0
    results = pd.read_csv("results/results.csv")
    runs = results[results.capture.notna()].agent.value_counts()
    assert (runs["static"], runs["kalman"], runs.get("spectral-ucb", 0)) == (7, 7, spectral_runs)
