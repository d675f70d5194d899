"""Other libraries' ways into the env: ids, specs as JSON, TorchRL and Minari."""

import json
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pandapower.networks as pn
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from gridsense_env import BoundedNoise, Feeder, GridSenseError, Households, Scenario, ScoreAction
from gridsense_env.scenarios import SCENARIOS


def trajectory(env):
    env.action_space.seed(0)
    steps = [env.reset(seed=3)[0]]
    for _ in range(4):
        observation, reward, *_ = env.step(env.action_space.sample())
        steps += [observation, reward]
    return np.concatenate([np.ravel(step) for step in steps])


def test_each_scenario_has_an_id():
    specs = {name: spec for name, spec in gym.registry.items() if spec.namespace == "GridSense"}
    assert [spec.kwargs["scenario"] for spec in specs.values()] == list(SCENARIOS)
    assert specs["GridSense/TownDiscovery-v0"].kwargs == {"scenario": "town-discovery"}
    named = gym.make("GridSense-v0", scenario="village", budget=3)
    assert (trajectory(gym.make("GridSense/Village-v0", budget=3)) == trajectory(named)).all()
    assert gym.make_vec("GridSense/Village-v0", 2).unwrapped.problem.n_meters == 57


@dataclass
class Louder:
    noise: float

    def on(self, feeder):
        return BoundedNoise(noise=self.noise).on(feeder)


def recorded():
    times = pd.date_range("2024-03-04", periods=12 * 24, freq="h", name="time")
    voltages = np.random.default_rng(0).normal(1.0, 0.02, (len(times), 3))
    return pd.DataFrame(voltages, times, ["a_pu", "b_pu", "c_pu"])


def in_a_file(folder):
    recorded().to_csv(folder / "voltages.csv")
    return {"voltages": {"path": folder / "voltages.csv", "unit": "pu"}}


ARGUMENTS = {
    "numpy": lambda _: {
        "budget": np.int64(3),
        "meters": np.arange(4, 9),
        "dropout": np.float32(0.5),
    },
    "range": lambda _: {"meters": range(4, 9), "limits": (0.9, 1.1)},
    "zones": lambda _: {"meters": [4, 5], "zones": {np.int64(4): "a", 5: "b"}},
    "load model": lambda _: {"scenario": "village", "loads": Households(pv_kw=(9, 20))},
    "own load model": lambda _: {"loads": Louder(0.9)},
    "scenario": lambda _: {
        "scenario": Scenario(loads=BoundedNoise(noise=0.1), reconfigurations=((32, 6),), horizon=5)
    },
    "net": lambda _: {"feeder": pn.case33bw()},
    "feeder": lambda _: {"feeder": Feeder.load("case33bw")},
    "frame": lambda _: {"voltages": recorded()},
    "path": in_a_file,
}


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_every_argument_survives_json(kind, tmp_path):
    env = ScoreAction(gym.make("GridSense-v0", **ARGUMENTS[kind](tmp_path)))
    text = env.spec.to_json()
    again = gym.make(EnvSpec.from_json(text))
    assert (trajectory(again) == trajectory(env)).all()
    assert again.unwrapped.problem.zone_names.tolist() == env.unwrapped.problem.zone_names.tolist()
    assert json.loads(again.spec.to_json()) == json.loads(text)
    assert ("pickle" in text) == (kind in ("own load model", "net", "feeder", "frame"))


@pytest.mark.parametrize("mode", ["sync", "vector_entry_point"])
@pytest.mark.parametrize("kind", ["numpy", "scenario"])
def test_the_arguments_of_a_vector_env_survive_json(kind, mode):
    envs = gym.make_vec("GridSense-v0", 2, vectorization_mode=mode, **ARGUMENTS[kind](None))
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    polls = envs.action_space.sample()
    for one in (envs, again):
        one.reset(seed=0)
    np.testing.assert_array_equal(again.step(polls)[0], envs.step(polls)[0])


def test_a_spec_keeps_its_arguments_as_given():
    spec = gym.make("GridSense-v0", loads=(loads := BoundedNoise(noise=0.2))).spec
    assert spec.kwargs == {"loads": loads}
    plain = gym.make("GridSense-v0", budget=3).spec
    assert EnvSpec.from_json(plain.to_json()) == plain != spec


def test_a_vector_envs_spec_survives_json():
    arguments = {"loads": BoundedNoise(noise=0.2), "autoreset_mode": AutoresetMode.SAME_STEP}
    envs = gym.make_vec("GridSense-v0", 2, horizon=2, **arguments)
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (trajectory(again) == trajectory(envs)).all()


def test_torchrl_plays_an_episode():
    libraries = pytest.importorskip("torchrl.envs")
    env = libraries.GymEnv("GridSense-v0", horizon=5)
    libraries.check_env_specs(env)
    played = env.rollout(20)["next"]
    assert played["truncated"].ravel().tolist() == [False] * 4 + [True]
    assert (played["reward"] > 0).all()
    with pytest.raises(GridSenseError, match="frameskip"):
        gym.make("GridSense-v0", frameskip=2)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_minari_recovers_the_env(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("GridSense/Village-v0", loads=Households(pv_share=0.8), horizon=4)
    first, action = env.reset(seed=0)[0], np.array([1, 2])
    second, reward, *_ = env.step(action)
    episode = minari.data_collector.EpisodeBuffer(
        observations=[first, second],
        actions=[action],
        rewards=[reward],
        terminations=[False],
        truncations=[True],
    )
    minari.create_dataset_from_buffers("gridsense/one-v0", [episode], env=env)
    recovered = minari.load_dataset("gridsense/one-v0").recover_environment()
    assert (trajectory(recovered) == trajectory(env)).all()
