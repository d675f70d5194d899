"""What an agent is, and the little that all of them share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, ClassVar, Protocol, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from gridsense_agents.selector import Selector
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError
from gridsense_env.polling.observation import decode_time

Fit = TypeVar("Fit", bound=Callable[..., Any])
TuningGrid = Mapping[str, tuple[float, ...]]


class Agent(Protocol):
    """Any class with these two methods, built as `Class(problem, seed=None, **params)`."""

    def act(self, observation: Observation) -> Ints:
        """The indices of the `problem.budget` meters to poll."""

    def update(self, readings: Readings) -> None:
        """Learn from their answers."""


class BuiltIn:
    """`knows` is what it is told beside its readings. `gridsense tune` tries `tuning_grid`."""

    knows: ClassVar[str] = "nothing"
    tuning_grid: ClassVar[TuningGrid] = {}

    def __init__(self, problem: Problem, seed: int | None = None) -> None:
        if not isinstance(problem, Problem):
            raise ArgumentError(
                f"An agent takes a Problem, not {problem!r:.60}. Pass env.unwrapped.problem."
            )
        self.problem = problem
        self.rng = np.random.default_rng(None if seed is None else whole_number("seed", seed, 0))
        self.selector = Selector(problem, self.rng)

    def update(self, readings: Readings) -> None:
        """A rule that does not learn has nothing to do."""


class Learner(BuiltIn):
    """An agent that learns. Its selector follows the answers, and so rests silent meters."""

    def __init__(
        self, problem: Problem, seed: int | None = None, *, revisit: int | None = None
    ) -> None:
        super().__init__(problem, seed)
        if revisit is not None:
            self.selector = Selector(problem, self.rng, revisit)

    def update(self, readings: Readings) -> None:
        self.selector.update(readings)

    def hear(self, readings: Readings) -> None:
        """Learn from readings that were late or not asked for: any number, and no round."""
        self.selector.silence.hear(readings)


@dataclass(frozen=True, eq=False)
class Estimate:
    """Every meter's voltage in the latest round, polled or not: a mean and a spread in pu."""

    voltages: Floats
    std: Floats
    violation_probability: Floats


def answers(readings: Readings) -> tuple[Ints, Floats]:
    """The meters that answered, each once, and their voltages."""
    answered = readings["answered"]
    return readings["indices"][answered], readings["voltages"][answered]


def as_batch(readings: Readings) -> tuple[Floats, Ints, Floats, Bools]:
    """The time, the meters, their voltages and which answered, as of a batch of one env."""
    time = np.array([readings["time"]], np.float64)
    return time, readings["indices"][None], readings["voltages"][None], readings["answered"][None]


def time_of_day(observation: Observation, problem: Problem) -> Floats:
    """Of the coming round, in seconds, as a batch of one."""
    if np.ndim(observation) != 1:
        raise ArgumentError(
            f"act takes one observation as the env gives it, not shape {np.shape(observation)}. "
            "Use one agent for each env, and no wrapper that stacks observations."
        )
    return np.array([decode_time(observation, problem)])


def once_a_problem(fit: Fit) -> Fit:
    """Keep `fit(problem, *options)` while the problem lives: each episode builds a new agent."""
    results: WeakKeyDictionary[Problem, dict[str, Any]] = WeakKeyDictionary()

    @wraps(fit)
    def cached(problem: Problem, *options: object) -> Any:
        kept, key = results.setdefault(problem, {}), repr(options)
        if key not in kept:
            kept[key] = fit(problem, *options)
        return kept[key]

    return cast(Fit, cached)
