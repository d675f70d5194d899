import json
import pickle
from importlib.resources import files
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import PPO

from gridsense_agents import PPOAgent, SB3Agent
from gridsense_bench.contenders.contender import contenders
from gridsense_env import GridSenseError
from support import make, play

FORMAT_1 = Path(__file__).with_name("format_1")
SHIPPED = Path(files("gridsense_agents") / "rl" / "ppo.npz")


def format_1_episode():
    return make(scenario="village", budget=3, horizon=100, dropout=0.1)


def members_of(path):
    with np.load(path, allow_pickle=False) as file:
        members = dict(file)
    return json.loads(str(members.pop("manifest"))), members


def test_a_format_1_policy_polls_as_it_did_when_it_was_written():
    """If this fails, a feature has changed its meaning. Start format 2; never rewrite the files."""
    env = format_1_episode()
    polls = play(env, PPOAgent(env.problem, policy=FORMAT_1 / "policy.npz"))[1]
    np.testing.assert_array_equal(polls, np.loadtxt(FORMAT_1 / "polls.txt"))


@pytest.mark.filterwarnings("error::UserWarning")  # SB3 only warns of a name that has moved
def test_a_stored_per_meter_model_loads_whole_and_polls_as_it_did():
    model, env = PPO.load(FORMAT_1 / "model.zip"), format_1_episode()
    assert model.lr_schedule(1.0) == 4e-3
    for given in (model, FORMAT_1 / "model.zip"):
        polls = play(env, SB3Agent(given)(env.problem))[1]
        np.testing.assert_array_equal(polls, np.loadtxt(FORMAT_1 / "model-polls.txt"))


@pytest.mark.parametrize("name", ["ppo", "ppo-costly", "ppo-discovery", "ppo-quota"])
def test_a_shipped_policy_is_small_and_the_docs_give_the_command_that_made_it(name):
    manifest, _ = members_of(path := SHIPPED.with_name(f"{name}.npz"))
    made_by = manifest["made_by"]
    assert path.stat().st_size < 1_000_000 and manifest["format"] == 3
    assert f"--seed {made_by['recipe']['seed']}" in made_by["command"]
    page = (Path(__file__).parents[2] / "docs" / "rl.md").read_text()
    assert made_by["command"] in " ".join(page.replace("\\\n", "").split())


def test_a_policy_reaches_a_worker_without_its_file_and_its_key_follows_its_weights():
    Path("run").mkdir()
    Path("run/policy.npz").write_bytes(SHIPPED.read_bytes())
    other = contenders("run")[0].digest()
    Path("run/policy.npz").write_bytes((FORMAT_1 / "policy.npz").read_bytes())
    (contender,) = contenders("run")
    assert other != contender.digest() == contenders(FORMAT_1 / "policy.npz")[0].digest()
    sent = pickle.dumps(contender)
    Path("run/policy.npz").unlink()
    env = format_1_episode()
    with pickle.loads(sent).source.open() as factory:
        polls = play(env, factory(env.problem, seed=0))[1]
    np.testing.assert_array_equal(polls, np.loadtxt(FORMAT_1 / "polls.txt"))


@pytest.mark.parametrize(
    ("in_manifest", "in_members", "message"),
    [
        ({"format": 4}, {}, "format 4.*Upgrade"),
        ({"kind": "other"}, {}, "no policy's manifest"),
        ({"features": ["level"]}, {}, "other features"),
        ({"layers": 2}, {}, "no single score"),
        ({"layers": 4}, {}, "damaged"),
        ({}, {"weights1": np.zeros((3, 3))}, "layer 1 does not fit"),
        ({}, {"biases2": np.array([np.nan])}, "not finite"),
        ({}, {"biases2": np.array([print], object)}, "allow_pickle"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(in_manifest, in_members, message):
    manifest, members = members_of(FORMAT_1 / "policy.npz")
    np.savez("bad.npz", manifest=json.dumps(manifest | in_manifest), **members | in_members)
    with pytest.raises(GridSenseError, match=message):
        contenders("bad.npz")


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent.npz", "no policy file"), ("cut.npz", "damaged"), ("empty", "holds no policy.npz")],
)
def test_the_command_names_what_is_wrong_with_a_policy(gridsense, name, message):
    Path("cut.npz").write_bytes(SHIPPED.read_bytes()[:2000])
    Path("empty").mkdir()
    refused = gridsense(f"bench --agent {name}")
    assert refused.status == 2 and message in refused.err
