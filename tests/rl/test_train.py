import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from stable_baselines3.common.save_util import load_from_zip_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from gridsense_bench.contenders.contender import contenders
from gridsense_bench.training import loop
from gridsense_env import GridSenseNotice
from support import make, play

SMALL = {"meters": [5, 13, 17, 21, 24, 32], "horizon": 12}
TRAIN = "train --meters 5,13,17,21,24,32 --horizon 12"


def mean_capture(name):
    """On the episodes of the learning curve, played one by one."""
    env, captures = make(**SMALL), []
    with contenders(name)[0].source.open() as factory:
        for seed in range(20):
            truth, _, rewards = play(env, factory(env.problem, seed=seed), seed)
            captures.append(rewards.sum() / np.abs(truth - 1).max(axis=1).sum())
    return np.mean(captures)


def same_weights(*folders):
    ours, theirs = (load_from_zip_file(f"{folder}/model.zip")[1]["policy"] for folder in folders)
    return all(torch.equal(ours[name], theirs[name]) for name in theirs)


@pytest.mark.parametrize(
    "options",
    ["", "--no-filter", "--policy mlp", "--wrapper mask"]
    + [f"--algo {algo}" for algo in ("a2c", "dqn", "sac", "recurrent-ppo")],
)
def test_the_folder_plays_as_its_learning_curve_says(gridsense, options):
    done = gridsense(f"{TRAIN} {options} --steps 200 --out run")
    assert done.status == 0 and "200/200" in done.err
    first, *_, last = pd.read_csv("run/curve.csv").itertuples()
    assert first.steps == 0 and last.steps >= 200
    assert last.capture == pytest.approx(mean_capture("run"), abs=1e-4)
    assert last.static == pytest.approx(mean_capture("static"))
    assert Path("run/curve.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator("run/tensorboard").Reload().Scalars("capture/prosumer")
    assert logged[-1].value == pytest.approx(last.capture)
    assert Path("run/policy.npz").exists() == (options in ("", "--no-filter"))


@pytest.mark.parametrize(
    ("options", "steps"), [("", 6000), ("--algo dqn", 2400), ("--algo recurrent-ppo", 2000)]
)
def test_an_interrupted_run_ends_as_an_unbroken_one(gridsense, monkeypatch, options, steps):
    def interrupt(self):
        if self._steps() > 0.7 * steps:
            raise KeyboardInterrupt
        return True

    line = f"{TRAIN} {options} --set dropout=0.1 --steps {steps} --seed 3"
    with monkeypatch.context() as patch:
        patch.setattr(loop._Stops, "_on_step", interrupt)
        stopped = gridsense(f"{line} --out broken")
    assert stopped.status == 130 and "same command" in stopped.err
    before = pd.read_csv("broken/curve.csv")
    assert 0 < before.steps.max() < steps
    with pytest.warns(GridSenseNotice, match="unfinished"):
        contenders("broken")

    gridsense(f"{line} --out whole")
    assert not same_weights("broken", "whole")
    monkeypatch.setattr(loop, "new_model", None)  # starting again would end the same way too
    assert gridsense(f"{line} --out broken").status == 0
    assert same_weights("broken", "whole")
    ours, theirs = (pd.read_csv(f"{folder}/curve.csv") for folder in ("broken", "whole"))
    pd.testing.assert_frame_equal(*(c.drop(columns="cpu_seconds") for c in (ours, theirs)))


def test_a_finished_run_is_kept_or_extended_but_never_replaced(gridsense):
    line = f"{TRAIN} --out run --steps"
    gridsense(f"{line} 100")
    policy, key = Path("run/policy.npz").read_bytes(), contenders("run")[0].digest()
    assert contenders("run/model.zip")[0].source.knows == contenders("ppo")[0].source.knows
    assert mean_capture("run/model.zip") == mean_capture("run/policy.npz")
    assert gridsense(f"{line} 100").status == 0
    other = gridsense(f"{line} 100 --seed 1")
    assert other.status == 2 and "seed was 0, not 1" in other.err
    assert Path("run/policy.npz").read_bytes() == policy

    gridsense(f"{line} 3000")
    assert contenders("run")[0].digest() != key
    with np.load("run/policy.npz") as file:
        made_by = json.loads(str(file["manifest"]))["made_by"]
    assert made_by["command"] == f"gridsense {line} 100 && gridsense {line} 3000"

    Path("run/checkpoint.pkl").write_bytes(b"cut short")
    damaged = gridsense(f"{line} 9000")
    assert damaged.status == 2 and "checkpoint.pkl is damaged" in damaged.err
    Path("run/checkpoint.pkl").unlink()
    assert "cannot go on" in gridsense(f"{line} 9000").err


def test_trains_on_a_recording_with_no_feeder(gridsense, recording):
    assert gridsense(f"train --voltages {recording} --steps 100 --out run").status == 0
    curve = pd.read_csv("run/curve.csv")
    assert curve.capture.between(0, 1).all() and (curve.episodes == 10).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--algo ppq", "Did you mean 'ppo'"),
        ("--policy cnn", "per-meter, mlp"),
        ("--algo dqn --policy per-meter", "is for PPO"),
        ("--algo dqn --budget 5", "201,376 sets"),
        ("--algo sac --scenario paper --scenario village", "one --scenario"),
        ("--policy mlp --no-filter", "has no filter"),
        ("--scenario vilage", "Did you mean 'village'"),
        ("--set split=test", "train split"),
        ("--set use_filter=false", "Unknown argument"),
        ("--wrapper scores", "Did you mean 'score'"),
        ("--algo sac --wrapper MaskAction", "only through --wrapper score"),
        ("--policy per-meter --wrapper score", "needs no --wrapper"),
        ("--gamma 1.5", "gamma must be"),
        ("--learning-rate 0", "learning_rate must be"),
        ("--start absent.npz", "no policy file"),
        ("--algo a2c --rough village", "for the per-meter policy"),
        ("--steps 0", "steps must be"),
        ("--seed -1", "seed must be"),
        ("--out mine", "would be overwritten"),
        ("--out mine/model.zip", "Cannot write"),
    ],
)
def test_bad_options_are_refused(gridsense, options, message):
    Path("mine").mkdir()
    Path("mine/model.zip").write_text("my own")
    refused = gridsense(f"train {options}")
    assert refused.status == 2 and message in refused.err
    assert Path("mine/model.zip").read_text() == "my own"


def test_without_the_extra_ppo_plays_and_training_says_what_to_install():
    script = """
import sys
from importlib.machinery import PathFinder
find, absent = PathFinder.find_spec, ("torch", "stable_baselines3")
PathFinder.find_spec = lambda name, *place: None if name in absent else find(name, *place)
import gymnasium as gym
from gridsense_agents import make_agent
from gridsense_bench.cli import main
env = gym.make("GridSense-v0", horizon=20)
print(len(make_agent("ppo", env.unwrapped.problem).act(env.reset(seed=0)[0])))
for words in (["train"], ["bench", "--agent", "model.zip"]):
    try:
        main(words)
    except SystemExit as stop:
        print(stop.code)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "2", "2"]
    assert done.stderr.count('pip install -e ".[rl]"') == 2


def test_a_run_does_not_go_on_with_changed_data_and_restores_a_cut_policy(gridsense, recording):
    line = f"train --voltages {recording} --out run --steps"
    gridsense(f"{line} 100")
    policy, data = Path("run/policy.npz").read_bytes(), Path(recording).read_text()
    Path(recording).write_text(data.replace("1.01", "1.04"))
    changed = gridsense(f"{line} 9000")
    assert changed.status == 2 and f"{recording} has changed" in changed.err

    Path(recording).write_text(data)
    Path("run/policy.npz").write_bytes(policy[:100])
    restored = gridsense(f"{line} 100")
    assert restored.status == 0 and "Writing policy.npz in run again" in restored.err
    assert Path("run/policy.npz").read_bytes() == policy
    assert json.loads(Path("run/training.json").read_text())["finished"]
