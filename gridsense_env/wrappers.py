"""Other forms of the action, for algorithms that cannot give `budget` meter indices."""

import bisect
import math
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorActionWrapper, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import ActionError, ArgumentError, TooLargeError

__all__ = ["MaskAction", "ScoreAction", "SubsetAction"]

MOST_SUBSETS = 50_000


class _PollWrapper(gym.ActionWrapper[Any, Any, Ints], RecordConstructorArgs):
    def __init__(self, env: gym.Env[Any, Ints], **options: Any) -> None:
        space = getattr(env, "action_space", None)
        if not isinstance(env, gym.Env) or not isinstance(space, MultiDiscrete):
            raise ArgumentError(
                f"{type(self).__name__} wraps one GridSense env whose action is still meter "
                f'indices, as from gym.make("GridSense-v0"), not {env!r:.80}.'
            )
        RecordConstructorArgs.__init__(self, **options)
        gym.ActionWrapper.__init__(self, env)
        self.has_quota, self.budget = _has_quota(env), len(space.nvec)
        self.n_meters = int(space.nvec[0]) - self.has_quota


class ScoreAction(_PollWrapper):
    """One score for each meter, of which the `budget` highest are polled. For SAC and TD3.

    Of equal scores, the lower index wins. Under a quota, only scores above 0 are polled.
    Around a vector env, it gives a vector env.
    """

    def __new__(cls, env: Any = None) -> Any:
        space = env.single_action_space if isinstance(env, VectorEnv) else None
        return _VectorScores(env) if isinstance(space, MultiDiscrete) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self.action_space = Box(-1, 1, (self.n_meters,), np.float32)

    def action(self, action: Any) -> Ints:
        return _highest(action, (self.n_meters,), self.budget, self.has_quota)


class _VectorScores(VectorActionWrapper[Any, Any, Ints, Any]):
    def __init__(self, envs: Any) -> None:
        super().__init__(envs)
        counts = envs.single_action_space.nvec
        self.has_quota, self.budget = _has_quota(envs), len(counts)
        self.n_meters = int(counts[0]) - self.has_quota
        self.single_action_space = Box(-1, 1, (self.n_meters,), np.float32)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions: Any) -> Ints:
        return _highest(actions, (self.num_envs, self.n_meters), self.budget, self.has_quota)


def _has_quota(env: Any) -> bool:
    """Then the last index is no meter's, and stands for no poll."""
    base = env.unwrapped
    if isinstance(base, SyncVectorEnv | AsyncVectorEnv):
        return base.get_attr("problem")[0].quota is not None
    return hasattr(base, "problem") and base.problem.quota is not None


def _highest(action: Any, shape: tuple[int, ...], budget: int, has_quota: bool) -> Ints:
    scores = _numbers(action)
    if scores.shape != shape or np.isnan(scores).any():
        in_each = f" in each of {shape[0]} envs" if len(shape) > 1 else ""
        wanted = f"one score for each of the {shape[-1]} meters{in_each}, with no NaN"
        raise _refusal(action, wanted)
    meters = np.argsort(-scores, kind="stable")[..., :budget]
    if has_quota:
        meters[np.take_along_axis(scores, meters, -1) <= 0] = shape[-1]
    return meters


class SubsetAction(_PollWrapper):
    """The number of one set of `budget` meters. For DQN.

    Sets are numbered by their highest meter first: {0, 1}, {0, 2}, {1, 2}, {0, 3} and so on.
    Under a quota the smaller sets follow, and the last action is no poll at all.
    """

    def __init__(self, env: gym.Env[Any, Ints]) -> None:
        super().__init__(env)
        sizes = range(self.budget, -1, -1) if self.has_quota else [self.budget]
        self._sets_by_size = {size: math.comb(self.n_meters, size) for size in sizes}
        self.n_subsets = sum(self._sets_by_size.values())
        if self.n_subsets > MOST_SUBSETS:
            digits = math.floor(math.log10(self.n_subsets))
            count = f"{self.n_subsets:,}" if digits < 15 else f"over 10^{digits}"
            raise TooLargeError(
                f"There are {count} sets of {self.budget} among {self.n_meters:,} meters: too many "
                f"to make each an action (the limit is {MOST_SUBSETS:,}). Lower the budget, use "
                "fewer meters, or use an algorithm that needs no list of sets, such as PPO or SAC."
            )
        self.action_space = Discrete(self.n_subsets)

    def action(self, action: Any) -> Ints:
        given = _numbers(action)
        if given.size != 1 or not 0 <= given.item() < self.n_subsets or given.item() % 1:
            raise _refusal(action, f"the number of a set, from 0 to {self.n_subsets - 1}")
        rank, meters = int(given.item()), np.full(self.budget, self.n_meters, np.int64)
        polls = self.budget
        while rank >= self._sets_by_size[polls]:
            rank, polls = rank - self._sets_by_size[polls], polls - 1
        for size in range(polls, 0, -1):
            meters[size - 1] = highest = _highest_meter(rank, size, self.n_meters)
            rank -= math.comb(highest, size)
        return meters


class MaskAction(_PollWrapper):
    """The paper's action: 1 for each meter to poll, and 0 for the rest.

    So that a learner may try any mask, one with too many ones polls the first `budget` of them,
    and an empty one polls meter 0. With `strict`, both are errors. Under a quota, an empty mask
    polls nothing, and is no error.
    """

    def __init__(self, env: gym.Env[Any, Ints], *, strict: bool = False) -> None:
        super().__init__(env, strict=strict)
        self.strict = strict
        self.action_space = MultiBinary(self.n_meters)

    def action(self, action: Any) -> Ints:
        mask = _numbers(action)
        if mask.shape != (self.n_meters,) or ((mask != 0) & (mask != 1)).any():
            raise _refusal(action, f"a 0 or a 1 for each of the {self.n_meters} meters")
        marked = np.flatnonzero(mask)
        least = 0 if self.has_quota else 1
        if self.strict and not least <= len(marked) <= self.budget:
            raise ActionError(
                f"The mask marks {len(marked)} meters. "
                f"Mark from {least} to {self.budget} (the budget)."
            )
        if self.has_quota:
            marked = np.append(marked, np.full(self.budget, self.n_meters))
        # `resize` repeats indices, which are wasted polls, and fills with 0 if there are none.
        return np.resize(marked, self.budget)


def _highest_meter(rank: int, size: int, n_meters: int) -> int:
    """Of set number `rank`: C(m, size) sets lie wholly below meter m."""
    return bisect.bisect_right(range(n_meters), rank, key=lambda m: math.comb(m, size)) - 1


def _refusal(action: Any, wanted: str) -> ActionError:
    return ActionError(f"An action is {wanted}, not {action!r:.80}.")


def _numbers(action: Any) -> NDArray[np.float64]:
    try:
        return np.asarray(action, dtype=np.float64)
    except (TypeError, ValueError):
        return np.asarray(np.nan)  # which each wrapper refuses in its own words
