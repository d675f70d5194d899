import functools
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FlattenObservation, FrameStackObservation
from sb3_contrib import ARS, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import gridsense_bench
from gridsense_agents import SB3Agent
from gridsense_bench.contenders.contender import contenders
from gridsense_env import GridSenseError, MaskAction, ScoreAction, SubsetAction
from support import make, play

HORIZON = 20
ON_POLICY, OFF_POLICY = {"n_steps": 16, "batch_size": 16}, {"learning_starts": 8, "buffer_size": 99}
STACKED = [functools.partial(FrameStackObservation, stack_size=3), FlattenObservation, ScoreAction]
FAMILIES = {
    "ppo": (PPO, "MlpPolicy", [], ON_POLICY),
    "ppo-mask": (PPO, "MlpPolicy", [MaskAction], ON_POLICY),
    "ppo-stacked": (PPO, "MlpPolicy", STACKED, ON_POLICY | {"use_sde": True}),
    "a2c": (A2C, "MlpPolicy", [], {}),
    "dqn": (DQN, "MlpPolicy", [SubsetAction], OFF_POLICY),
    "sac": (SAC, "MlpPolicy", [ScoreAction], OFF_POLICY | {"batch_size": 8}),
    "td3": (TD3, "MlpPolicy", [ScoreAction], OFF_POLICY | {"batch_size": 8}),
    "recurrent-ppo": (RecurrentPPO, "MlpLstmPolicy", [], ON_POLICY),
}


def wrapped(wrappers, **arguments):
    env = gym.make("GridSense-v0", horizon=HORIZON, **arguments)
    return functools.reduce(lambda inner, wrapper: wrapper(inner), wrappers, env)


def untrained(family):
    algorithm, policy, wrappers, options = FAMILIES[family]
    return algorithm(policy, wrapped(wrappers), seed=0, **options)


@functools.cache
def trained(family):
    return untrained(family).learn(32)


def polls_by_sb3(model, env, seed, see=lambda observation: observation):
    observation, _ = env.reset(seed=seed)
    polls, rewards, state = [], [], None
    for _ in range(HORIZON):
        action, state = model.predict(see(observation), state, deterministic=True)
        observation, reward, _, _, readings = env.step(action)
        polls.append(readings["indices"])
        rewards.append(reward)
    return np.array(polls), np.array(rewards)


def polls_by_agent(factory, seed, **arguments):
    env = make(horizon=HORIZON, **arguments)
    return play(env, factory(env.problem, seed=seed), seed)[1]


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_trains_and_then_plays_as_it_does_in_its_own_env(family):
    model, wrappers = trained(family), FAMILIES[family][2]
    pairs = zip(model.policy.parameters(), untrained(family).policy.parameters(), strict=True)
    assert any(not torch.equal(after, before) for after, before in pairs)
    expected, _ = polls_by_sb3(model, wrapped(wrappers), seed=4)
    np.testing.assert_array_equal(polls_by_agent(SB3Agent(model, wrappers=wrappers), 4), expected)


def test_a_maskable_model_plays_behind_its_mask_or_is_refused():
    class Turns(gym.Wrapper):
        """Allows only meter t in round t."""

        round = 0

        def step(self, action):
            self.round += 1
            return self.env.step(action)

        def mask(self):
            return np.tile(np.arange(32) == self.round, 2)

    wrappers = [Turns, functools.partial(ActionMasker, action_mask_fn=Turns.mask)]
    model = MaskablePPO("MlpPolicy", wrapped(wrappers), seed=0, **ON_POLICY)
    polls = polls_by_agent(SB3Agent(model, wrappers=wrappers), 0)
    assert polls.tolist() == [[meter, meter] for meter in range(HORIZON)]
    with pytest.raises(GridSenseError, match="behind an action mask"):
        polls_by_agent(SB3Agent(model), 0)


@pytest.mark.parametrize("family", ["ppo", "ppo-mask", "dqn", "sac", "recurrent-ppo"])
def test_a_saved_model_finds_its_own_action_wrapper(family):
    trained(family).save("model.zip")
    expected, _ = polls_by_sb3(trained(family), wrapped(FAMILIES[family][2]), seed=1)
    np.testing.assert_array_equal(polls_by_agent(SB3Agent("model.zip"), 1), expected)


def test_normalised_observations_come_along():
    envs = VecNormalize(DummyVecEnv([lambda: wrapped([])]))
    model = PPO("MlpPolicy", envs, seed=0, **ON_POLICY).learn(32)
    expected, _ = polls_by_sb3(model, wrapped([]), 4, envs.normalize_obs)
    assert (expected != polls_by_sb3(model, wrapped([]), 4)[0]).any()
    np.testing.assert_array_equal(polls_by_agent(SB3Agent(model), 4), expected)


@pytest.mark.filterwarnings("error::gridsense_env.GridSenseNotice")
@pytest.mark.parametrize("family", ["ppo", "dqn"])
@pytest.mark.parametrize("norm_obs", [True, False])
def test_a_saved_model_is_refused_without_the_normalizer_that_it_needs(family, norm_obs):
    algorithm, policy, wrappers, options = FAMILIES[family]
    envs = VecNormalize(DummyVecEnv([lambda: wrapped(wrappers)]), norm_obs=norm_obs)
    model = algorithm(policy, envs, seed=0, **options).learn(32)
    model.save("model.zip")
    envs.save("stats.pkl")
    expected, _ = polls_by_sb3(model, wrapped(wrappers), 4, envs.normalize_obs)
    if norm_obs:
        for bare in ("model.zip", algorithm.load("model.zip")):
            with pytest.raises(GridSenseError, match=r"from a VecNormalize.*normalizer="):
                polls_by_agent(SB3Agent(bare), 4)
    (agent,) = contenders("model.zip(normalizer='stats.pkl')" if norm_obs else "model.zip")
    with agent.source.open() as factory:
        polls = polls_by_agent(functools.partial(factory, **agent.arguments()), 4)
    np.testing.assert_array_equal(polls, expected)


@pytest.mark.parametrize("policy", ["MlpPolicy", "LinearPolicy"])
def test_an_ars_model_plays(policy):
    model = ARS(policy, wrapped([ScoreAction]), zero_policy=False, seed=0)
    model.save("model.zip")
    expected, _ = polls_by_sb3(model, wrapped([ScoreAction]), seed=1)
    np.testing.assert_array_equal(polls_by_agent(SB3Agent("model.zip"), 1), expected)


def test_sampled_actions_follow_the_seed():
    sampling = SB3Agent(trained("ppo"), deterministic=False)
    np.testing.assert_array_equal(polls_by_agent(sampling, 1), polls_by_agent(sampling, 1))
    assert (polls_by_agent(sampling, 1) != polls_by_agent(SB3Agent(trained("ppo")), 1)).any()


def test_the_harness_scores_objects_and_files_and_refuses_a_misfit(gridsense):
    trained("dqn").save("model.zip")
    agents = {"stacked": SB3Agent(trained("ppo-stacked"), wrappers=STACKED), "file": "model.zip"}
    runs = gridsense_bench.run(agents, horizon=HORIZON, seeds=1, jobs=1).set_index("agent")
    for name, family in (("stacked", "ppo-stacked"), ("file", "dqn")):
        env = wrapped(FAMILIES[family][2], split="test")
        rewards = polls_by_sb3(trained(family), env, seed=0)[1]
        largest = np.abs(play(env.unwrapped)[0] - 1).max(axis=1)
        assert runs.capture[name] == pytest.approx(rewards.sum() / largest.sum())

    refused = gridsense("bench --agent model.zip --budget 3 --horizon 5 --seeds 1 --jobs 1")
    assert refused.status == 2
    assert "does not fit" in refused.err and "budget of 3" in refused.err


def test_a_files_key_is_its_weights_and_it_travels_without_the_file():
    def digest_of(model):
        model.save("model.zip")
        return contenders("model.zip")[0].digest()

    assert digest_of(untrained("ppo")) != digest_of(trained("ppo"))
    assert digest_of(untrained("ppo").learn(32)) == digest_of(trained("ppo"))
    sent = pickle.dumps(contenders("model.zip")[0])
    Path("model.zip").unlink()
    with pickle.loads(sent).source.open() as factory:
        expected, _ = polls_by_sb3(trained("ppo"), wrapped([]), seed=2)
        np.testing.assert_array_equal(polls_by_agent(factory, 2), expected)


@pytest.mark.parametrize(
    ("family", "arguments"),
    [
        ("ppo", {"budget": 3}),
        ("ppo", {"scenario": "village"}),
        ("sac", {"meters": [3, 4, 5]}),
        ("dqn", {"budget": 1}),
        ("ppo-stacked", {}),
    ],
)
def test_a_model_that_does_not_fit_is_refused(family, arguments):
    with pytest.raises(GridSenseError, match=r"does not fit.*meters with a budget.*wrappers="):
        SB3Agent(trained(family))(make(**arguments).problem)


def test_a_wrapper_whose_actions_cannot_be_foreseen_is_refused():
    class Shifted(gym.Wrapper):
        def step(self, action):
            return self.env.step((action + 1) % 32)

    with pytest.raises(GridSenseError, match="ActionWrapper"):
        polls_by_agent(SB3Agent(trained("ppo"), wrappers=Shifted), 0)


@pytest.mark.parametrize(
    ("model", "message"),
    [("absent.zip", "Cannot read"), ("text.zip", "not a Stable-Baselines3"), (PPO, "model must")],
)
def test_what_is_not_a_model_is_refused(model, message):
    Path("text.zip").write_text("hello")
    with pytest.raises(GridSenseError, match=message):
        SB3Agent(model)


def test_a_normalising_wrapper_must_bring_its_statistics():
    env = wrapped([gym.wrappers.NormalizeObservation])
    model = PPO("MlpPolicy", env, seed=0, **ON_POLICY).learn(32)
    env.update_running_mean, bare = False, make(horizon=HORIZON)
    with pytest.raises(GridSenseError, match="obs_rms"):
        SB3Agent(model, wrappers=[gym.wrappers.NormalizeObservation])(bare.problem)

    def restored(inner):
        wrapper = gym.wrappers.NormalizeObservation(inner)
        wrapper.obs_rms, wrapper.update_running_mean = env.obs_rms, False
        return wrapper

    observation, _ = env.reset(seed=0)
    for action in play(bare, SB3Agent(model, wrappers=restored)(bare.problem))[1]:
        np.testing.assert_array_equal(action, model.predict(observation, deterministic=True)[0])
        observation = env.step(action)[0]


def test_a_wrapper_gets_the_envs_own_info_at_reset():
    infos, env = [], make(horizon=HORIZON)

    class Listening(gym.Wrapper):
        def reset(self, **options):
            observation, info = super().reset(**options)
            infos.append(info)
            return observation, info

    play(env, SB3Agent(untrained("ppo"), wrappers=[Listening])(env.problem))
    np.testing.assert_equal(infos, [env.reset(seed=0)[1]])


def test_a_model_in_the_wrong_form_is_answered_with_the_right_one():
    model = untrained("ppo")
    with pytest.raises(GridSenseError, match=r"SB3Agent\(model\)\(env"):
        SB3Agent(model, wrappers=None).act(None)
    with pytest.raises(GridSenseError, match=r"SB3Agent\(model\)"):
        gridsense_bench.run([model])


def test_a_training_folder_named_like_a_built_in_agent_gets_a_notice(tmp_path):
    (tmp_path / "ppo").mkdir()
    (tmp_path / "ppo" / "training.json").touch()
    with pytest.warns(UserWarning, match=r"\./ppo"):
        contenders("ppo", tmp_path)
