"""What counts as an action."""

from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete

from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import ActionError
from gridsense_env.polling.problem import Problem

_INDEX = np.dtype(np.int64)


def action_space(problem: Problem) -> MultiDiscrete:
    return MultiDiscrete([n_indices(problem)] * problem.budget)


def n_indices(problem: Problem) -> int:
    """Under a quota there is one more than the meters: index n, for no poll."""
    return problem.n_meters + (problem.quota is not None)


def idle_index(problem: Problem) -> int:
    """What readings hold as their index while no round's answers have arrived."""
    return 0 if problem.quota is None else problem.n_meters


def copied_indices(action: Any, shape: tuple[int, ...], n_indices: int) -> Ints:
    """As `meter_indices`, but may leave the range to the compiled rules, which are far quicker."""
    if type(action) is np.ndarray and action.dtype is _INDEX and action.shape == shape:
        return action.copy()
    return meter_indices(action, shape, n_indices)


def meter_indices(action: Any, shape: tuple[int, ...], n_indices: int) -> Ints:
    """A checked copy of an action, whose last axis is the budget."""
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
    if not (
        given.dtype.kind in "iu" or (given.dtype.kind == "f" and (given == given.round()).all())
    ):
        raise ActionError(f"Meter indices must be whole numbers, not {action!r:.80}.")
    if given.min() < 0 or given.max() >= n_indices:
        raise out_of_range(given, n_indices)
    return given.astype(np.int64, order="C")


def out_of_range(indices: Ints, n_indices: int) -> ActionError:
    stray = indices[(indices < 0) | (indices >= n_indices)][0]
    return ActionError(
        f"Meter index {stray} is out of range: indices run from 0 to {n_indices - 1}. "
        "They are positions in problem.meter_ids, not bus ids."
    )
