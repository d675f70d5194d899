import itertools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_env_for_sb3

from gridsense_env import GridSenseError, MaskAction, ScoreAction, SubsetAction

WRAPPERS = [ScoreAction, SubsetAction, MaskAction]


def small(budget=2, meters=(5, 17, 24, 32)):
    return gym.make("GridSense-v0", meters=list(meters), budget=budget, horizon=8)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_passes_both_checkers_and_is_rebuilt_from_its_spec(wrapper):
    env = wrapper(small())
    check_env(env, skip_render_check=True)
    check_env_for_sb3(env)
    assert gym.make(env.spec).action_space == env.action_space


@pytest.mark.parametrize(
    ("wrapper", "action"),
    [(ScoreAction, [0.1, 0.9, -1, 0.5]), (SubsetAction, 4), (MaskAction, [0, 1, 0, 1])],
)
def test_earns_the_worst_deviation_of_the_meters_that_it_stands_for(wrapper, action):
    env = wrapper(small())
    env.reset(seed=3)
    _, reward, _, _, readings = env.step(action)
    assert sorted(readings["indices"]) == [1, 3]
    assert reward == np.abs(env.unwrapped.true_voltages[[1, 3]] - 1).max()


def test_a_tie_at_the_cut_keeps_the_best_score():
    env = ScoreAction(small())
    for best in range(4):
        polls = env.action(np.where(np.arange(4) == best, 9, 1))
        assert best in polls and len(set(polls)) == 2


@pytest.mark.parametrize("budget", [1, 2, 3, 6, 7])
def test_each_set_has_one_number(budget):
    env = SubsetAction(small(budget, range(1, 8)))
    numbered = [tuple(env.action(number)) for number in range(env.action_space.n)]
    assert sorted(numbered) == list(itertools.combinations(range(7), budget))


def test_too_many_sets_are_refused_with_their_count():
    with pytest.raises(GridSenseError, match=r"201,376 sets of 5 among 32 meters.*PPO or SAC"):
        SubsetAction(gym.make("GridSense-v0", budget=5))


@pytest.mark.parametrize(
    ("mask", "polled"), [([0, 0, 1, 0], {2}), ([1, 0, 1, 1], {0, 2}), ([0, 0, 0, 0], {0})]
)
def test_no_mask_polls_more_than_the_budget(mask, polled):
    assert set(MaskAction(small()).action(mask)) == polled


@pytest.mark.parametrize("mask", [[1, 0, 1, 1], [0, 0, 0, 0]])
def test_a_strict_mask_must_be_one_of_the_papers_sets(mask):
    with pytest.raises(GridSenseError, match="Mark from 1 to 2"):
        MaskAction(small(), strict=True).action(mask)


@pytest.mark.parametrize(
    ("wrapper", "action"),
    [
        *((ScoreAction, bad) for bad in ([1, 2], [0, 1, np.nan, 0], "high", None)),
        *((SubsetAction, bad) for bad in (-1, 6, 1.5, [1, 2], np.nan, "one")),
        *((MaskAction, bad) for bad in ([1, 0], [0, 2, 0, 0], [0.5, 0, 0, 1], None)),
    ],
)
def test_a_bad_action_is_refused(wrapper, action):
    env = wrapper(small())
    env.reset(seed=0)
    with pytest.raises(GridSenseError, match="An action is"):
        env.step(action)


def test_only_an_env_that_takes_indices_can_be_wrapped():
    for env in (ScoreAction(small()), gym.make_vec("GridSense-v0", 2)):
        with pytest.raises(GridSenseError, match="still meter indices"):
            MaskAction(env)
