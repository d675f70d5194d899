"""The named scenarios. They share a file because SimBench's network is slow to build."""

import json
from pathlib import Path

import numpy as np
import pytest
import simbench
from gymnasium.vector import AutoresetMode

from gridsense_env import Feeder
from gridsense_env.scenarios import SCENARIOS
from gridsense_env.world import build_world
from support import assert_vector_matches_sync, make, play, runpp_voltages

PINNED = Path(__file__).with_name("pinned.json")


def trajectory(scenario):
    """A few numbers from each random stream, from the start to the end of an episode."""
    pins = {}
    for split in ("train", "test"):
        truth, _, rewards = play(make(scenario=scenario, split=split), seed=1)
        pins[f"{split} return"] = rewards.sum()
        rounds = truth[np.linspace(0, len(truth) - 1, 6).astype(int)]
        pins[f"{split} mean"], pins[f"{split} last meter"] = rounds.mean(axis=1), rounds[:, -1]
    env = make(scenario=scenario, meter_noise=0.01, dropout=0.3, population_seed=2)
    env.reset(seed=1)
    pins["readings"] = [env.step(np.arange(env.problem.budget))[4]["voltages"][0] for _ in range(6)]
    pins["history"] = (
        make(scenario=scenario, population_seed=2)
        .problem.history(2)[:, [0, -1]]
        .mean(axis=-1)
        .ravel()
    )
    return {name: np.round(values, 9).tolist() for name, values in pins.items()}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_its_trajectory_has_not_moved(scenario):
    """Published results rest on these. A scenario that must change takes a new name."""
    pinned, now = json.loads(PINNED.read_text())[scenario], trajectory(scenario)
    for name, values in pinned.items():
        assert now[name] == pytest.approx(values, abs=1e-8), name


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_env_matches_the_sync_env_on_simbench(mode):
    assert_vector_matches_sync(mode, scenario="simbench-rural", horizon=5)


def test_a_simbench_round_equals_runpp_at_simbenchs_own_absolute_values():
    world = build_world("simbench-rural", split="test")
    net = world.meters.feeder.to_pandapower()
    net["profiles"] = dict(world.meters.feeder.profiles)
    episode, noon = world.episode(3), 48
    step = int(episode.start_time / 900) + noon
    net.profiles = {name: table.iloc[[step]] for name, table in net.profiles.items()}
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if len(net[table]):
            net[table][column] = values.iloc[0]
    assert net.storage.p_mw.any()
    assert net.sgen.p_mw.any()
    expected = runpp_voltages(net, world.problem.meter_ids)
    np.testing.assert_allclose(episode.read(noon + 1)[noon], expected, atol=1e-7)


def test_simbench_weeks_are_disjoint_and_each_part_has_every_season():
    windows = build_world("simbench-rural").source.loads.windows
    weeks = {part: rows // 672 for part, rows in windows.first_rows.items()}
    assert sorted(np.concatenate(list(weeks.values()))) == list(range(52))
    assert [len(weeks[part]) for part in ("history", "train", "test")] == [13, 13, 26]
    assert all(set(own // 13) == {0, 1, 2, 3} for own in weeks.values())


def test_parallel_transformers_of_simbench_are_not_a_loop():
    assert Feeder.load("1-MVLV-rural-all-2-sw").loop_branches == ()


@pytest.mark.parametrize(
    ("scenario", "meters", "budget", "horizon"),
    [("paper", 32, 1, 1000), ("village", 57, 2, 288), ("town", 1506, 4, 288)],
)
def test_its_size(scenario, meters, budget, horizon):
    problem = make(scenario=scenario).problem
    assert (problem.n_meters, problem.budget, problem.horizon) == (meters, budget, horizon)
