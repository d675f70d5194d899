"""What agents are told of the past, and of the meters' network."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from gridsense_bench.core.settings import with_paths
from gridsense_env import GridSenseError, GridSenseNotice, MeasuredHomes, Problem
from gridsense_env.world import build_world

pytestmark = pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")


def hourly(hours, columns=("a_pu", "b_pu", "c_pu"), middle=1.0):
    times = pd.date_range("2024-05-13", periods=hours, freq="h", name="time")
    values = middle * np.random.default_rng(0).uniform(0.97, 1.03, (hours, len(columns)))
    return pd.DataFrame(values, times, list(columns))


def in_time_order(problem):
    history, times = problem.measured_history(), problem.history_times()
    heard = ~np.isnan(history).all(axis=-1)
    return history[heard][np.argsort(times[heard])], np.sort(times[heard])


def test_the_history_has_the_meters_noise_and_each_ones_losses():
    exact = build_world("prosumer").problem.history()
    world = build_world("prosumer", meter_noise=0.002, dropout=0.17, uneven_dropout=True)
    measured = world.problem.measured_history()
    lost = np.isnan(measured)
    np.testing.assert_allclose(lost.mean(axis=(0, 1)), world.dropout_rates, atol=0.015)
    assert np.nanstd(measured - exact) == pytest.approx(0.002, rel=0.01)
    filled = np.where(lost, np.nanmean(measured, axis=(0, 1)), measured)
    np.testing.assert_allclose(world.problem.history(), filled, atol=1e-12)
    np.testing.assert_array_equal(world.problem._as_released().history(), exact)


def test_uneven_links_have_the_asked_mean_and_the_measured_spread():
    train, test = (
        build_world("village", dropout=0.17, uneven_dropout=True, split=split)
        for split in ("train", "test")
    )
    assert train.problem.dropout == 0.17 == pytest.approx(train.dropout_rates.mean(), abs=0.002)
    assert np.percentile(train.dropout_rates, [10, 50]) == pytest.approx([0.01, 0.1], abs=0.015)
    np.testing.assert_array_equal(train.dropout_rates, test.dropout_rates)


def test_rates_and_concentrators_come_from_a_mapping_or_a_file(tmp_path):
    (file := tmp_path / "links.csv").write_text("meter;dropout\n3;0,5\n1;0\n2;0,1\n")
    for given in (file, {1: 0, 2: 0.1, 3: 0.5}):
        world = build_world(meters=[1, 2, 3], dropout=given, concentrators={3: "x", 2: "y", 1: "x"})
        assert world.dropout_rates.tolist() == [0, 0.1, 0.5]
        assert world.problem.dropout == pytest.approx(0.2)
        assert world.problem.concentrators.tolist() == [0, 1, 0]
        assert (file in world.input_files) == (given is file)


def test_a_table_that_is_given_with_its_encoding_is_an_input_file(tmp_path):
    hourly(16).to_csv(readings := tmp_path / "readings.csv")
    (buses := tmp_path / "buses.csv").write_text("meter,bus\na,1\nb,2\nc,3\n")
    (zones := tmp_path / "zones.csv").write_text("meter,zone\na,x\nb,x\nc,y\n")
    voltages = {"path": "readings.csv", "meter_map": {"path": "buses.csv", "encoding": "cp1250"}}
    settings = {"voltages": voltages, "zones": {"path": "zones.csv", "encoding": "cp1250"}}
    world = build_world(feeder="case33bw", **with_paths(settings, tmp_path, str))
    assert world.input_files == (readings, buses, zones)


def test_history_episodes_is_the_most_that_an_agent_gets():
    few, all_ = (build_world("village", history_episodes=n).problem for n in (2, None))
    np.testing.assert_array_equal(few.history(50), all_.history(2))
    assert few.history_times(50).shape == (2, 288)


def test_a_recordings_history_is_all_of_its_quarter_and_no_more():
    frame = hourly(144)
    world = build_world(voltages=frame, split="train")
    history, times = in_time_order(world.problem)
    np.testing.assert_allclose(history, frame[:36])
    assert times.tolist() == [3600 * hour for hour in range(36)]
    np.testing.assert_allclose(world.episode(0).read(24), frame[36:60])
    assert world.problem._as_released().history().shape == (1, 24, 3)
    np.testing.assert_allclose(
        in_time_order(Problem.from_feeder(None, history=frame[:36]))[0], frame[:36]
    )


def test_recorded_loads_give_all_of_their_quarter_too():
    frame = hourly(144, ("17_kw", "32_kw"), 100.0)
    by_day, by_half = (build_world(loads=frame, horizon=n).problem for n in (24, 12))
    np.testing.assert_allclose(in_time_order(by_day)[0], in_time_order(by_half)[0])
    assert len(in_time_order(by_day)[0]) == 36


@pytest.mark.parametrize("split", ["train", "test"])
def test_nightly_plays_each_day_on_the_days_just_before_it(split):
    frame = hourly(12 * 24)
    world = build_world(voltages=frame, nightly=True, history_episodes=4, split=split).cached()
    for seed in range(world.n_episodes):
        first = int(world.episode(seed).start_time / 3600)
        history, times = in_time_order(world.problem_of(seed))
        np.testing.assert_allclose(history, frame[max(first - 96, 0) : first])
        assert times[-1] == 3600 * (first - 1)
        assert world.problem_of(seed) is world.problem_of(seed)


@pytest.mark.parametrize("kind", ["matched", "dealt"])
def test_nightly_loads_have_yesterdays_voltages_as_their_latest_history(kind):
    frame = hourly(8 * 24, [f"{bus}_kw" for bus in range(1, 33)], 20.0)
    loads = frame if kind == "matched" else MeasuredHomes(frame)
    world = build_world(loads=loads, population_seed=0, nightly=True, split="test")
    days = [world.episode(seed).read(24) for seed in range(4)]
    pasts = [world.problem_of(seed).history() for seed in range(4)]
    order = np.argsort([len(past) for past in pasts])
    assert [len(pasts[seed]) for seed in order] == [4, 5, 6, 7]
    for yesterday, today in pairwise(order):
        np.testing.assert_array_equal(pasts[today], [days[yesterday], *pasts[yesterday]])


def test_houses_that_are_streets_get_a_notice_and_can_go_by_transformer(tmp_path):
    text = "new circuit.x basekv=12.47\nnew line.mv bus1=sourcebus bus2=pole\n"
    for t in "ab":
        text += f"new transformer.{t} phases=1 buses=[pole.1 {t}.1] kvs=[7.2 .24] kvas=[25 25]\n"
        for house in (f"{t}1", f"{t}2", f"{t}3"):
            text += f"new line.{house} phases=1 bus1={t}.1 bus2={house}.1 r1=.02 r0=.02 length=.1\n"
            text += f"new load.{house} phases=1 bus1={house}.1 kv=.24 kw=5\n"
    (file := tmp_path / "m.dss").write_text(f"{text}set voltagebases=[12.47 .4157]\ncalcv\n")
    with pytest.warns(GridSenseNotice, match='zones="transformers"'):
        assert Problem.from_feeder(file).n_zones == 6
    problem = Problem.from_feeder(file, zones="transformers")
    assert problem.zone_names.tolist() == ["transformer.a", "transformer.b"]
    assert problem.zones.tolist() == problem.concentrators.tolist() == [0, 0, 0, 1, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"nightly": True}, "needs days that follow each other"),
        ({"nightly": "yes"}, "True or False"),
        ({"uneven_dropout": True}, "dropout=0.17"),
        ({"meters": [1], "dropout": {1: 17}}, "0.05 for 5%"),
        ({"meters": [1], "dropout": {1: 0.1}, "uneven_dropout": True}, "already gives them"),
        ({"concentrators": "transformer"}, "Did you mean 'transformers'"),
        ({"history_episodes": 0}, "at least 1"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises(GridSenseError, match=words):
        build_world(**arguments)
