import json
import pickle
import subprocess
import sys
import tracemalloc
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st

import gridsense_env as gs
from gridsense_env import episodes
from gridsense_env.recordings.windows import Window
from support import make, play


def fed_with(voltages, **arguments):
    """An env of case33bw's 32 meters whose episodes are these voltages."""
    env = make(horizon=len(voltages), **arguments)
    source = type("Source", (), {"episode": lambda self, seeds: Window(voltages, 0.0)})()
    vars(env._batch.world)["source"] = source
    env.reset(seed=0)
    return env


def test_make_gives_the_default_scenario():
    env = gym.make("GridSense-v0")
    assert isinstance(env, gs.SensorSamplingEnv)
    assert env.action_space == gym.spaces.MultiDiscrete([32, 32])
    assert (env.observation_space.shape, env.problem.horizon) == ((67,), 1000)
    assert env.problem.meter_ids.tolist() == list(range(1, 33))


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"scenario": "paper"},
        {"scenario": "switching"},
        {"scenario": "village", "dropout": 0.3, "meter_noise": 0.01},
    ],
)
def test_both_checkers_pass_with_no_warning(arguments):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(**arguments), skip_render_check=True)
        check_for_sb3(make(**arguments))


def test_a_round_follows_the_specification():
    env = make(budget=3, horizon=30, dropout=0.3, meter_noise=0.1, reference=0.99)
    env.action_space.seed(0)
    observation, readings = env.reset(seed=1)
    builder = gs.ObservationBuilder(env.problem, time=readings["time"])
    assert not readings["answered"].any()
    assert not observation[:64].any()
    last, ages = np.zeros(32), np.full(32, np.inf)
    for t in range(1, 31):
        action = env.action_space.sample()
        observation, reward, terminated, truncated, readings = env.step(action)
        heard = action[readings["answered"]]
        assert (terminated, truncated, readings["time"]) == (False, t == 30, 60.0 * (t - 1))
        assert type(reward) is float
        assert reward == np.abs(env.true_voltages[heard] - 0.99).max(initial=0)
        assert (readings["voltages"][~readings["answered"]] == 0.99).all()

        ages += 1
        ages[heard] = 0
        last[heard] = np.clip((readings["voltages"][readings["answered"]] - 0.99) / 0.05, -5, 5)
        angle = 2 * np.pi * t * 60 / 86_400
        expected = [*last, *0.9**ages, np.sin(angle), np.cos(angle), t / 30]
        assert observation == pytest.approx(expected, abs=1e-6)
        builder.update(readings)
        assert np.array_equal(builder.observation(), observation)
        decoded = gs.decode_observation(observation, env.problem)
        assert (decoded.ages.tolist(), decoded.time_of_day) == (ages.tolist(), 60 * t)
        assert decoded.voltages == pytest.approx(0.99 + 0.05 * last, abs=1e-6)


def test_a_repeated_index_is_a_wasted_poll():
    env = make(budget=3)
    env.reset(seed=0)
    for _ in range(2):
        assert env.step([5, 5, 7])[4]["answered"].tolist() == [True, False, True]


SETS = st.sets(st.integers(0, 31), min_size=1, max_size=6)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(seed=st.integers(0, 1000), small=SETS, more=SETS, added=st.integers(0, 31))
def test_the_reward_is_monotone_submodular_and_lipschitz(seed, small, more, added):
    voltages, others = np.random.default_rng(seed).uniform(0.9, 1.1, (2, 1, 32))

    def f(meters, truth=voltages):
        return fed_with(truth, budget=13).step(np.resize(list(meters), 13))[1]

    large = small | more
    assert f(small) <= f(large)
    assert f(small | {added}) - f(small) >= f(large | {added}) - f(large)
    assert abs(f(small) - f(small, others)) <= np.abs(voltages - others).max() + 1e-15


def test_an_unpolled_meter_changes_nothing_that_the_agent_sees():
    voltages = np.random.default_rng(0).uniform(0.9, 1.1, (50, 32))
    actions = np.random.default_rng(1).integers(32, size=(50, 2))
    changed = np.full_like(voltages, 0.5)
    np.put_along_axis(changed, actions, np.take_along_axis(voltages, actions, 1), 1)
    one, other = (fed_with(v, dropout=0.2, meter_noise=0.01) for v in (voltages, changed))
    for action in actions:
        assert data_equivalence(one.step(action), other.step(action), exact=True)
        assert not np.array_equal(one.true_voltages, other.true_voltages)


def test_noise_and_dropout_have_their_laws_and_depend_on_round_and_meter_alone():
    wide, narrow = (make(budget=b, dropout=0.25, meter_noise=0.01) for b in (32, 1))
    wide.reset(seed=3), narrow.reset(seed=3)
    errors = []
    for t in range(1000):
        all_polls, one_poll = wide.step(np.arange(32))[4], narrow.step([t % 32])[4]
        assert one_poll["voltages"][0] == all_polls["voltages"][t % 32]
        errors.append(
            np.where(all_polls["answered"], all_polls["voltages"] - wide.true_voltages, np.nan)
        )
    errors = np.array(errors)
    assert np.isnan(errors).mean() == pytest.approx(0.25, abs=0.01)
    assert (np.nanmean(errors), np.nanstd(errors)) == pytest.approx((0, 0.01), abs=2e-4)
    assert (np.abs(errors) > 0.0196).sum() / np.isfinite(errors).sum() == pytest.approx(
        0.05, abs=0.005
    )
    assert abs(np.nanmean(errors[1:] * errors[:-1])) < 3e-6


@pytest.mark.parametrize("scenario", ["paper-random-pf", "switching", "village"])
def test_voltages_do_not_depend_on_block_size_or_budget(scenario, monkeypatch):
    expected = play(make(scenario=scenario, horizon=400), seed=2)[0]
    monkeypatch.setattr(episodes, "block_rounds", lambda values: 7)
    assert np.array_equal(play(make(scenario=scenario, horizon=400, budget=5), seed=2)[0], expected)


def test_splits_and_history_are_disjoint_streams():
    train, test = (make(split=split, horizon=3) for split in ("train", "test"))
    firsts = [play(env, seed=seed)[0][0, 17] for env in (train, test) for seed in range(20)]
    assert len({*firsts, *train.problem.history()[:, 0, 17]}) == 60
    assert np.array_equal(train.problem.history(), test.problem.history())


def test_a_population_seed_fixes_the_customers_but_not_their_noise():
    env = make(population_seed=4, split="test")
    one, other = (play(env, seed=seed)[0] for seed in (0, 1))
    assert not np.array_equal(one, other)
    assert one.mean(axis=0) == pytest.approx(other.mean(axis=0), abs=0.002)
    assert one.mean(axis=0) == pytest.approx(env.problem.history().mean(axis=(0, 1)), abs=0.002)
    assert one.mean(axis=0) != pytest.approx(
        play(make(population_seed=5))[0].mean(axis=0), abs=0.002
    )


def test_the_reference_can_be_each_meters_past_mean():
    env = make(scenario="paper", reference="history", horizon=50)
    truth, _, rewards = play(env)
    assert rewards == pytest.approx(abs(truth[:, 0] - env.problem.history()[..., 0].mean()))


@pytest.mark.parametrize("scenario", ["prosumer", "switching", "village"])
def test_a_copy_made_in_mid_episode_continues_identically(scenario):
    env = make(scenario=scenario, horizon=1200, dropout=0.2, meter_noise=0.01)
    env.reset(seed=0)
    for _ in range(100):
        env.step([3, 17])
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(1100):
        assert data_equivalence(env.step([5, 30]), twin.step([5, 30]), exact=True)
    env.reset(), twin.reset()
    assert data_equivalence(env.step([1, 2]), twin.step([1, 2]), exact=True)


def test_the_problem_is_read_only_even_after_pickling():
    original = make(horizon=5).problem
    for problem in (original, pickle.loads(pickle.dumps(original))):
        arrays = (problem.meter_ids, problem.reference, problem.history(), problem.feeder.tree.r)
        assert not any(array.flags.writeable for array in (*arrays, problem.injections.low))


@pytest.mark.parametrize(
    ("action", "phrase"),
    [
        ([1], "2 meter indices"),
        ([[1, 2]], "2 meter indices"),
        ([1, [2, 3]], "2 meter indices"),
        (None, "2 meter indices"),
        ([1, 32], "32 is out of range"),
        (np.array([1, 32]), "32 is out of range"),
        (np.array([-1, 3]), "-1 is out of range"),
        ([1, np.inf], "out of range"),
        ([1, 2.5], "whole"),
        ([1, np.nan], "whole"),
        (["1", "2"], "whole"),
        ([True, False], "whole"),
    ],
)
def test_a_bad_action_is_refused_and_the_episode_goes_on(action, phrase):
    env, twin = make(), make()
    env.reset(seed=0), twin.reset(seed=0)
    for _ in range(2):
        with pytest.raises(gs.GridSenseError, match=phrase):
            env.step(action)
        assert data_equivalence(env.step([4.0, 9.0]), twin.step([4, 9]), exact=True)


def test_a_step_outside_an_episode_asks_for_a_reset():
    env = make(horizon=2)
    for _ in range(2):
        with pytest.raises(gym.error.ResetNeeded):
            env.step([0, 1])
        play(env)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"scenario": "prosumr"}, "Did you mean 'prosumer'"),
        ({"budgte": 2}, "Did you mean 'budget'"),
        ({"feeder": "case33b"}, "Did you mean 'case33bw'"),
        ({"feeder": 7}, "feeder must be"),
        ({"loads": "household"}, "Did you mean 'households'"),
        ({"loads": "simbench"}, "no SimBench profiles"),
        ({"dynamics": "dc"}, "lindistflow, ac, pandapower"),
        ({"budget": 33}, "from 1 to 32"),
        ({"budget": 0}, "budget"),
        ({"budget": 1.5}, "whole number"),
        ({"horizon": -1}, "horizon"),
        ({"meters": [1, 99]}, "99"),
        ({"meters": [1, 1]}, "repeats 1"),
        ({"meters": []}, "one or more"),
        ({"limits": (1.05, 0.95)}, "upper of limits"),
        ({"limits": (207, 253)}, "in pu"),
        ({"reference": "mean"}, "history"),
        ({"dropout": 1.5}, "dropout"),
        ({"meter_noise": float("nan")}, "meter_noise"),
        ({"split": "history"}, "train, test"),
        ({"population_seed": -1}, "population_seed"),
        ({"voltages": "v.csv", "dynamics": "ac"}, "no effect"),
        ({"scenario": "switching", "feeder": "create_cigre_network_lv"}, "reconfigurations"),
    ],
)
def test_a_bad_argument_gets_a_clear_error(arguments, phrase):
    with pytest.raises(gs.GridSenseError, match=phrase):
        make(**arguments)


def test_arguments_can_come_from_json():
    arguments = json.loads('{"meters": [17, 0, 5], "limits": [0.9, 1.1], "loads": "nominal"}')
    env = make(**arguments, horizon=1)
    assert (env.problem.meter_ids.tolist(), env.problem.limits) == ([17, 0, 5], (0.9, 1.1))
    assert play(env)[0][0, :2] == pytest.approx([0.913090, 1.0], abs=1e-6)


def test_memory_does_not_grow_with_the_horizon():
    def peak(horizon):
        tracemalloc.start()
        env = make(horizon=horizon)
        env.reset(seed=0)
        for _ in range(min(horizon, 30_000)):
            env.step(action)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    action = np.array([3, 17])
    play(make())
    assert peak(10**9) < 1.05 * peak(3000)


def test_the_history_is_capped_in_size(monkeypatch):
    monkeypatch.setattr("gridsense_env.core.sizes.MOST_VALUES", 32_000)
    assert make(horizon=10**9).problem.history().shape == (4, 250, 32)


def test_the_import_loads_nothing_heavy():
    code = "import sys, gridsense_env; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pandapower", "numba", "matplotlib", "torch", "scipy"} & set(loaded.stdout.split())


def test_every_public_name_resolves():
    assert all(getattr(gs, name).__name__ == name for name in gs.__all__)
