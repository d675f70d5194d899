"""Capacity, outages, delay, quota, switch cost and dropout, against a plain model of the rules."""

import itertools
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from gridsense_env import GridSenseError, ObservationBuilder, decode_observation
from gridsense_env.polling import constraints
from gridsense_env.polling.observation import decode_polls_left, decode_time
from gridsense_env.wrappers import MaskAction, ScoreAction, SubsetAction
from support import assert_vector_matches_sync, make, play

IDS = [5, 9, 13, 17, 21, 25, 29, 32]
N = len(IDS)
SMALL = {"scenario": "paper", "meters": IDS, "budget": 4, "horizon": 40, "limits": (0.94, 1.06)}
SMALL |= {"concentrators": {id_: "abc"[at % 3] for at, id_ in enumerate(IDS)}}
SMALL |= {"zones": {id_: f"zone {at // 2}" for at, id_ in enumerate(IDS)}}
CHANCE = {"meter_noise": 0.004, "dropout": {id_: 0.08 * at for at, id_ in enumerate(IDS)}}
RULES = {"capacity": 1, "outages": 2, "delay": 2, "quota": 90, "switch_cost": 0.01}


def readings_of_all(seed, **arguments):
    """(rounds, meters), NaN where a meter does not answer when every meter is polled."""
    env = make(**SMALL | {"budget": N} | arguments)
    env.reset(seed=seed)
    infos = [env.step(np.arange(N))[4] for _ in range(env.problem.horizon)]
    return np.array([np.where(info["answered"], info["voltages"], np.nan) for info in infos])


@pytest.mark.parametrize("objective", ["deviation", "discovery"])
@pytest.mark.parametrize("names", [*([name] for name in RULES), list(RULES)], ids="+".join)
def test_every_round_equals_a_plain_model(objective, names, monkeypatch):
    monkeypatch.setattr(constraints, "_OUTAGE_SECONDS", (300, 900))
    rules = {name: RULES[name] for name in names}
    env, rng = make(**SMALL, **CHANCE, **rules, objective=objective), np.random.default_rng(0)
    problem, delay, quota = env.problem, rules.get("delay", 0), rules.get("quota")
    for seed in (0, 1):  # the second shows that nothing is left of the first
        truth, read = readings_of_all(seed), readings_of_all(seed, **CHANCE)
        up = ~np.isnan(readings_of_all(seed, outages=rules.get("outages", 0)))
        builder = ObservationBuilder(problem, time=(start := env.reset(seed=seed)[1]["time"]))
        rounds, spent, before, found, shown, latest = [], 0, None, set(), set(), {}
        for now in range(40):
            action = rng.integers(N + bool(quota), size=4).tolist()
            polled, carried, answers = [], Counter(), []
            for meter in action:
                answers.append(meter < N and meter not in polled)
                if answers[-1]:
                    polled.append(meter)
                    spent, carried[meter % 3] = spent + 1, carried[meter % 3] + 1
                    allowed = spent <= (quota or 999) and carried[meter % 3] <= rules.get(
                        "capacity", 9
                    )
                    answers[-1] = allowed and up[now, meter] and not np.isnan(read[now, meter])
            rounds.append((action, answers))
            heard = list(itertools.compress(action, answers))
            new = {meter // 2 for meter in heard if abs(truth[now, meter] - 1) > 0.06} - found
            earned = (
                len(new) if objective == "discovery" else max(abs(truth[now, heard] - 1), default=0)
            )
            cost = rules.get("switch_cost", 0) * len(set(polled) - set(before)) if now else 0
            found, before = found | new, polled

            observation, reward, _, _, info = env.step(action)
            assert reward == pytest.approx(earned - cost)
            then = now - delay
            assert info["time"] == start + then * problem.round_seconds
            assert np.isfinite(info["voltages"]).all()
            if then < 0:
                assert not info["answered"].any()
            else:
                assert (info["indices"].tolist(), info["answered"].tolist()) == rounds[then]
                arrived = list(itertools.compress(*rounds[then]))
                assert info["voltages"][info["answered"]].tolist() == read[then, arrived].tolist()
                latest |= dict.fromkeys(arrived, then)
                shown |= {meter // 2 for meter in arrived if abs(read[then, meter] - 1) > 0.06}
            expected = [
                *((read[latest[m], m] - 1) / 0.05 if m in latest else 0 for m in range(N)),
                *(0.9 ** (now - latest[m]) if m in latest else 0 for m in range(N)),
                *observation[2 * N : 2 * N + 2],
                (now + 1) / 40,
                *(m // 2 in shown for m in range(N) if objective == "discovery"),
                *(m in polled for m in range(N) if "switch_cost" in rules),
                *([max(1 - spent / quota, 0)] if quota else []),
            ]
            np.testing.assert_allclose(observation, expected, atol=1e-6)
            assert observation in env.observation_space
            assert decode_time(observation, problem) == start + (now + 1) * problem.round_seconds
            assert decode_polls_left(observation, problem) == (quota and max(quota - spent, 0))
            builder.update(info, np.array(action))
            np.testing.assert_allclose(builder.observation(), observation, atol=1e-6)
        assert spent > 90 and (found or seed)
    decoded = decode_observation(observation, problem)
    assert decoded.quota_left == (0 if quota else None)
    if "switch_cost" in rules:
        assert np.flatnonzero(decoded.polled).tolist() == sorted(polled)
    if objective == "discovery":
        assert decoded.found.tolist() == [meter // 2 in shown for meter in range(N)]


def test_an_outage_silences_one_whole_concentrator_for_one_to_three_hours():
    hours, seconds = set(), make(**SMALL).problem.round_seconds
    for seed in range(8):
        down = np.isnan(readings_of_all(seed, outages=1, horizon=200))
        rounds, meters = np.flatnonzero(down.any(axis=1)), np.flatnonzero(down.any(axis=0))
        assert meters.tolist() == list(range(meters[0] % 3, N, 3))
        assert down[rounds[0] : rounds[-1] + 1, meters].all()
        hours.add(len(rounds) * seconds / 3600)
    assert len(hours) > 2 and min(hours) >= 1 and max(hours) <= 3


def test_each_meter_loses_polls_at_its_own_rate():
    lost = np.isnan(readings_of_all(0, horizon=2000, **CHANCE)).mean(axis=0)
    np.testing.assert_allclose(lost, list(CHANCE["dropout"].values()), atol=0.04)


def test_a_delay_past_the_horizon_brings_no_answer_and_changes_no_reward():
    late, prompt = make(**SMALL, delay=10**9), make(**SMALL)
    assert play(late)[2].tolist() == play(prompt)[2].tolist()
    assert np.isnan(readings_of_all(0, delay=40)).all()


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_native_vector_env_equals_the_sync_one(mode):
    short = RULES | {"horizon": 12, "quota": 25}
    assert_vector_matches_sync(mode, **SMALL | CHANCE | short, objective="discovery")
    assert_vector_matches_sync(mode, **SMALL | CHANCE | short)


def test_both_checkers_pass():
    env = make(**SMALL, **CHANCE, **RULES, objective="discovery")
    check_env(env, skip_render_check=True)
    check_env_for_sb3(env)


def test_only_a_quota_allows_no_poll():
    for arguments, stray, words in (
        ({"delay": 1}, N, "to 7. They"),
        ({"quota": 9}, N + 1, "to 8. They"),
    ):
        env = make(**SMALL, **arguments)
        env.reset(seed=0)
        env.step([0, 1, 2, 3])
        with pytest.raises(GridSenseError, match=words):
            env.step(np.array([0, 1, 2, stray]))


def test_under_a_quota_each_wrapper_can_poll_fewer_meters_or_none():
    arguments = SMALL | {"budget": 2, "quota": 9}
    env = make(**arguments)
    subsets = SubsetAction(env)
    sets = [frozenset(subsets.action(at).tolist()) - {N} for at in range(subsets.action_space.n)]
    every = [frozenset(one) for size in (2, 1, 0) for one in itertools.combinations(range(N), size)]
    assert Counter(sets) == Counter(every) and not sets[-1]
    masks = MaskAction(env, strict=True)
    assert masks.action(np.zeros(N)).tolist() == [N, N]
    assert masks.action(np.arange(N) == 3).tolist() == [3, N]
    scores = np.where(np.arange(N) == 5, 0.5, -0.5)
    assert ScoreAction(env).action(scores).tolist() == [5, N]
    for mode in ("vector_entry_point", "sync"):
        envs = ScoreAction(gym.make_vec("GridSense-v0", 2, mode, **arguments))
        assert envs.actions([scores, -scores]).tolist() == [[5, N], [0, 1]]
