"""What counts as an action."""

from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import ActionError
from gridsense_env.polling.problem import Problem

_INDEX = np.dtype(np.int64)


def action_space(problem: Problem) -> MultiDiscrete:
    return MultiDiscrete([Actions(problem).n_indices] * problem.budget)


def idle_index(problem: Problem) -> int:
    """What readings hold as their index while no round's answers have arrived."""
    return 0 if problem.quota is None else problem.n_meters


def no_readings(problem: Problem, time: float) -> dict[str, Any]:
    """The info of a reset."""
    indices = np.full(problem.budget, idle_index(problem), _INDEX)
    voltages, answered = problem.reference.take(indices, mode="clip"), np.zeros(len(indices), bool)
    return {"indices": indices, "voltages": voltages, "answered": answered, "time": time}


class Actions:
    """Checks the actions of one env, or of so many `envs`. Under a quota, index n is no poll."""

    def __init__(self, problem: Problem, *envs: int) -> None:
        self.shape = (*envs, problem.budget)
        self.n_indices = problem.n_meters + (problem.quota is not None)

    def copied(self, action: Any) -> Ints:
        """As `checked`, but may leave the range to the compiled rules, which are far quicker."""
        if type(action) is np.ndarray and action.dtype is _INDEX and action.shape == self.shape:
            return action.copy()
        return self.checked(action)

    def checked(self, action: Any) -> Ints:
        shape = self.shape
        try:
            given = np.asarray(action)
        except ValueError:  # rows of unequal length
            given = np.asarray(None)
        if shape[-1] == 1 and given.shape == shape[:-1]:
            given = given[..., None]
        if given.shape != shape:
            for_each = f" for each of {shape[0]} envs" if len(shape) > 1 else ""
            raise ActionError(
                f"An action is a list of {shape[-1]} meter indices (the budget){for_each}, "
                f"not {action!r:.80}. To poll fewer meters, repeat an index."
            )
        kind = given.dtype.kind
        if not (kind in "iu" or (kind == "f" and (given == given.round()).all())):
            raise ActionError(f"Meter indices must be whole numbers, not {action!r:.80}.")
        if given.min() < 0 or given.max() >= self.n_indices:
            raise self.out_of_range(given)
        return given.astype(np.int64, order="C")

    def out_of_range(self, indices: Ints) -> ActionError:
        stray = indices[(indices < 0) | (indices >= self.n_indices)][0]
        return ActionError(
            f"Meter index {stray} is out of range: indices run from 0 to {self.n_indices - 1}. "
            "They are positions in problem.meter_ids, not bus ids."
        )
