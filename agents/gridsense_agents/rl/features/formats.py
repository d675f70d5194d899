"""A policy's objective and format set what it remembers and what it sees."""

from dataclasses import dataclass
from typing import Any

from gridsense_agents.rl.features.memory import MeterMemory
from gridsense_agents.rl.features.meters import FEATURES, Picking
from gridsense_agents.rl.features.task import TASK_FEATURES, TaskMemory, TaskPicking, decode_times
from gridsense_agents.rl.features.zones import ZONE_FEATURES, ZoneMemory, ZonePicking
from gridsense_env import Problem
from gridsense_env.core.arrays import Floats, Observation
from gridsense_env.core.errors import MissingKnowledgeError

AnyMemory = MeterMemory | TaskMemory
AnyPicking = Picking | ZonePicking | TaskPicking

FORMAT = 3


@dataclass(frozen=True)
class View:
    """What one kind of policy sees. Formats 1 and 2 read the filter's first model."""

    objective: str
    format: int
    features: tuple[str, ...]

    def memory(self, problem: Problem, envs: int = 1, *, use_filter: bool = True) -> AnyMemory:
        kind = ZoneMemory if self.objective == "discovery" else MeterMemory
        memory = kind(problem, envs, use_filter=use_filter, first_model=self.format < 3)
        return memory if self.format < 3 else TaskMemory(memory)


VIEWS = {  # by the number of features
    len(view.features): view
    for view in (
        View("deviation", 1, FEATURES),
        View("discovery", 2, ZONE_FEATURES),
        View("deviation", 3, FEATURES + TASK_FEATURES),
        View("discovery", 3, ZONE_FEATURES + TASK_FEATURES),
    )
}


def view_for(objective: str, policy_format: int = FORMAT) -> View:
    """The latest one up to that format."""
    for view in reversed(VIEWS.values()):
        if view.objective == objective and view.format <= policy_format:
            return view
    raise MissingKnowledgeError(
        f"ppo has no policy for the objective {objective!r}, only for deviation and discovery. "
        "Train one with --policy mlp, or choose another agent."
    )


def start_picking(
    memory: AnyMemory, observations: Observation, bias: Floats | None = None
) -> AnyPicking:
    """For a batch of observations. `bias` decides with the forecast which meters get a row."""
    if isinstance(memory, TaskMemory):
        return TaskPicking(memory, observations, bias)
    time = decode_times(observations, memory.problem)
    if isinstance(memory, ZoneMemory):
        return ZonePicking(memory, time, bias)
    return Picking(memory, time)


def follow(memory: AnyMemory, readings: dict[str, Any]) -> None:
    """Take in a vector env's readings. Under a delay the memory steps back to their round."""
    if delay := memory.problem.delay:
        memory.wait(-delay)
    memory.update(*(readings[key] for key in ("time", "indices", "voltages", "answered")))
    if delay:
        memory.wait(delay)
