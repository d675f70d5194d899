"""What every built-in agent must do."""

import itertools
import math
import pickle

import numpy as np
import pytest

from gridsense_agents import AGENTS, make_agent
from gridsense_env import GridSenseError
from support import make, play, radial_net, random_tree

every_agent = pytest.mark.parametrize("name", AGENTS)


@pytest.fixture(scope="module")
def env():
    return make(horizon=40, budget=3, dropout=0.3, meter_noise=0.002)


def rounds(env, agent, observation, count, tamper=lambda readings: readings):
    actions = []
    for _ in range(count):
        actions.append(agent.act(observation))
        observation, _, _, _, readings = env.step(actions[-1])
        agent.update(tamper(readings))
    return observation, np.array(actions)


@every_agent
@pytest.mark.parametrize("budget", [1, 2, 11, 12])
def test_it_polls_different_meters_at_any_budget(name, budget):
    env = make(feeder=random_tree(0, 12), budget=budget, horizon=60)
    _, actions, _ = play(env, make_agent(name, env.problem, 0))
    assert all(action in env.action_space and len(set(action)) == budget for action in actions)


@every_agent
@pytest.mark.parametrize(
    "arguments",
    [
        {"loads": "nominal"},
        {"dropout": 1.0},
        {"meters": [0, 5, 17]},
        {"reference": "history"},
        {"horizon": 1},
        {"feeder": radial_net([0], 1.0, 1.0, 0.1)},
        {"feeder": radial_net([0, 1, 2], [1.0, 0.0, 1.0], 0.5, 0.1)},
    ],
    ids=["constant", "silent", "at source", "history", "one round", "one meter", "r = 0"],
)
def test_it_copes_with_degenerate_problems(name, arguments):
    env = make(**{"horizon": 30} | arguments)
    with np.errstate(all="raise", under="ignore"):
        _, actions, _ = play(env, make_agent(name, env.problem, 0))
    assert all(len(set(action)) == env.problem.budget for action in actions)


@every_agent
def test_it_ignores_silent_polls_and_keys_that_wrappers_add(name, env):
    def tamper(readings):
        return readings | {"voltages": np.where(readings["answered"], readings["voltages"], 0.5)}

    plain, tampered = (
        rounds(env, make_agent(name, env.problem, 1), env.reset(seed=2)[0], 40, change)[1]
        for change in (dict, lambda readings: tamper(readings) | {"episode": {}})
    )
    np.testing.assert_array_equal(plain, tampered)


@every_agent
def test_a_copy_made_in_mid_episode_continues_identically(name, env):
    agent = make_agent(name, env.problem, 0)
    observation, _ = rounds(env, agent, env.reset(seed=0)[0], 15)
    copies = pickle.loads(pickle.dumps((env, agent)))
    np.testing.assert_array_equal(
        rounds(*copies, observation, 25)[1], rounds(env, agent, observation, 25)[1]
    )


@every_agent
def test_changing_a_returned_action_does_not_change_the_agent(name, env):
    observation, _ = env.reset(seed=0)
    agent = make_agent(name, env.problem, 0)
    agent.act(observation)[:] = 0
    assert len(set(agent.act(observation))) == env.problem.budget


@every_agent
def test_an_env_in_place_of_its_problem_or_a_bad_seed_is_refused(name, env):
    with pytest.raises(GridSenseError, match=r"env\.unwrapped\.problem"):
        make_agent(name, env)
    with pytest.raises(GridSenseError, match="seed"):
        make_agent(name, env.problem, -1)


@pytest.mark.parametrize("name", ["kalman", "ppo"])
def test_a_stack_of_observations_is_refused(name, env):
    with pytest.raises(GridSenseError, match="one observation"):
        make_agent(name, env.problem).act(env.reset()[0][None])


@every_agent
def test_on_a_feeder_without_resistance_it_plays_or_says_why_not(name):
    env = make(feeder=radial_net([0, 1, 2], 0.0, 1.0, 0.1), horizon=20)
    try:
        actions = play(env, make_agent(name, env.problem, 0))[1]
    except GridSenseError as error:
        assert "resistance" in str(error)
    else:
        assert actions.shape == (20, 2)


@every_agent
def test_a_bad_parameter_is_named(name, env):
    with pytest.raises(GridSenseError, match="nonsense"):
        make_agent(name, env.problem, nonsense=1)
    for parameter, bad in itertools.product(AGENTS[name].tuning_grid, (-1, "much", math.nan)):
        with pytest.raises(GridSenseError, match=parameter):
            make_agent(name, env.problem, **{parameter: bad})


def test_agents_are_tuned_with_the_same_number_of_trials():
    grids = [agent.tuning_grid for agent in AGENTS.values() if agent.tuning_grid]
    assert len(grids) >= 7
    assert len({math.prod(map(len, grid.values())) for grid in grids}) == 1


def test_a_misspelt_name_gets_a_suggestion(env):
    with pytest.raises(GridSenseError, match="spectral-ucb"):
        make_agent("spectral_ucb", env.problem)
