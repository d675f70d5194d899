"""Metrics, references and captions under faults, capacity, outages, delay, a quota and a cost."""

from collections import Counter
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from gridsense_bench.results.store import Store
from gridsense_bench.scoring.play import agent_seed
from gridsense_env.world import build_world
from support import make, play

SEED = 1
SETTINGS = {"scenario": "village", "faults": 3, "budget": 3, "limits": (0.97, 1.03)}
SETTINGS |= {"dropout": 0.1, "outages": 2, "delay": 2, "capacity": 1, "switch_cost": 0.002}


def walk(env, actions):
    """By round: all voltages, the meters that were polled, those that answered, and the reward."""
    env.reset(seed=SEED)
    for action in actions:
        reward = env.step(action)[1]
        polled = [meter for meter in dict.fromkeys(action) if meter < env.problem.n_meters]
        answered = [m for m, v in zip(action, env.last_polls.voltages[0], strict=True) if v > 0]
        yield env.true_voltages, polled, answered, reward


@pytest.mark.parametrize(("objective", "quota"), [("deviation", 200), ("discovery", 800)])
def test_each_run_equals_a_walk_through_its_actions(bench, write_agent, objective, quota):
    ids = make(scenario="village").problem.meter_ids.tolist()
    settings = SETTINGS | {"objective": objective, "quota": quota}
    settings |= {"concentrators": {id_: at % 4 for at, id_ in enumerate(ids)}}
    runs = bench([write_agent("mine.py")], seeds=1, first_seed=SEED, **settings).results
    faults = build_world(split="test", **settings).episode(SEED).faults
    assert runs.agent.tolist() == ["mine.py", "one-round-late", "best-fixed"]
    for run in runs.itertuples():
        flawless = {"dropout": 0, "outages": 0} if run.agent == "best-fixed" else {}
        env = make(split="test", render_mode="ansi", **settings | flawless)
        stored = Store(Path("results")).load_run(run.key, SEED).arrays
        voltages, polled, answered, rewards = zip(
            *walk(env, stored["actions"].tolist()), strict=True
        )
        deviations = np.abs(np.array(voltages) - 1)
        met = sum(
            max(row[meters], default=0) for row, meters in zip(deviations, answered, strict=True)
        )
        assert run.capture == pytest.approx(met / np.sort(deviations.max(axis=1))[-quota:].sum())
        np.testing.assert_allclose(stored["returns"], rewards, atol=1e-12)
        assert run.episode_return == pytest.approx(sum(rewards))

        sent = sum(map(len, polled))
        wasted = sum(len(meters) - len(Counter(m % 4 for m in meters)) for meters in polled)
        assert (run.polls, run.polls_over_capacity) == (min(sent, quota), wasted)
        assert (
            (wasted > 0 and sent > quota)
            if run.agent == "mine.py"
            else not wasted and 0 < sent <= quota
        )

        counted, waits = 0, []
        for fault in faults:
            out = [
                (t, m)
                for t in range(fault.onset, 288)
                for m in fault.meters
                if deviations[t, m] > 0.03
            ]
            counted += bool(out)
            waits += [t - out[0][0] for t, meter in out if meter in answered[t]][:1]
        assert counted and (run.faults, run.faults_found) == (counted, len(waits))
        assert run.fault_delay == pytest.approx(np.mean(waits) if waits else np.nan, nan_ok=True)

        caption = env.render()
        assert (
            f"faults: {len(waits)} of {counted} found; polls left: {quota - run.polls}" in caption
        )
        assert f"return {run.episode_return:.3f}" in caption and "2 rounds late" in caption
        assert objective == "discovery" or f"regret {run.regret:.3f} pu" in caption
    assert runs.faults_found.any()


def test_one_round_late_sees_later_by_the_delay_and_stays_if_moving_costs_too_much(bench):
    def actions(out, **rules):
        runs = bench(["random"], seeds=1, horizon=30, out=out, **rules).results
        return Store(Path(out)).load_run(runs.key[1], 0).arrays["actions"]

    prompt = actions("prompt")
    assert actions("late", delay=3)[3:].tolist() == prompt[:-3].tolist()
    assert len(np.unique(prompt)) > len(np.unique(actions("costly", switch_cost=1))) == 2


def test_under_nightly_each_episode_has_the_day_before_it_as_history(bench, write_agent, recording):
    settings = {"voltages": recording, "nightly": True, "split": "test"}
    env, envs = make(**settings), gym.make_vec("GridSense-v0", 2, **settings)
    days = np.loadtxt(recording, delimiter=",", skiprows=1, usecols=range(1, 6)).reshape(12, 24, 5)
    today = np.isclose(days, play(env, seed=1)[0]).all(axis=(1, 2)).argmax()
    yesterday = days[today - 1]
    envs.reset(seed=0)
    for problem in (env.problem, envs.problem_of(1)):
        np.testing.assert_allclose(problem.history(1)[0], yesterday)
    agent = write_agent("mine.py", init="np.save(f'{seed}.npy', problem.history(1)[0])")
    bench([agent], seeds=1, first_seed=1, voltages=recording, nightly=True)
    np.testing.assert_allclose(np.load(f"{agent_seed(1)}.npy"), yesterday)
