"""What a monitor must know of its agent to build it again, after an upload or an upgrade."""

import inspect
from os import PathLike
from typing import Any, cast

import numpy as np

from gridsense_agents.base import Agent, BuiltIn
from gridsense_agents.catalogue import AGENTS, make_agent
from gridsense_agents.rl.ppo import PPOAgent
from gridsense_env import Problem
from gridsense_env.core.errors import notify

_SAVABLE = (str, int, float, np.number, PathLike, type(None))


def name_of(agent: object) -> str:
    built_in = (name for name, kind in AGENTS.items() if type(agent) is kind)
    return next(built_in, type(agent).__qualname__)


def reads_history(name: str) -> bool:
    return name in AGENTS and "history" in AGENTS[name].knows


def savable(arguments: dict[str, Any]) -> dict[str, Any] | None:
    return arguments if all(isinstance(value, _SAVABLE) for value in arguments.values()) else None


def arguments_of(agent: object) -> dict[str, Any] | None:
    """Of an instance. The built-in agents that read a history keep their parameters as given."""
    if not reads_history(name := name_of(agent)):
        return None
    held = vars(cast(BuiltIn, agent).selector) | vars(agent) | {"policy": None}
    parameters = list(inspect.signature(AGENTS[name]).parameters)[2:]
    return savable({key: held.get(key, NotImplemented) for key in parameters})


def rebuilt(agent: Agent, problem: Problem, arguments: dict[str, Any] | None) -> Agent:
    """For a problem with newer history: a new agent, unless this one can go on."""
    name = name_of(agent)
    if hasattr(agent, "refit"):
        agent.refit(problem)
    elif reads_history(name) and arguments is not None:
        policy: dict[str, Any] = {"policy": agent.network} if isinstance(agent, PPOAgent) else {}
        return make_agent(name, problem, **arguments | policy)
    elif isinstance(agent, BuiltIn) and "history" in agent.knows:
        notify([
            f"This {name} keeps its first history, since the monitor cannot build another. Give "
            "the monitor a built-in agent's name, or give your class a method refit(problem)."
        ])  # fmt: skip
    return agent
