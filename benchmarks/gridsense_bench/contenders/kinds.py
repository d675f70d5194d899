"""The kinds of agent that a name can stand for."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from gridsense_agents import AGENTS, make_agent
from gridsense_bench.contenders.base import AgentCode, already_open, first_line
from gridsense_bench.contenders.python_code import file_source, module_source
from gridsense_bench.contenders.trained import RUN, trained_source
from gridsense_env.core.errors import ArgumentError, notify, unknown_name


def built_in_source(name: str, folder: Path) -> AgentCode | None:
    agent_class: Any = AGENTS.get(name)
    if agent_class is None:
        return None
    return AgentCode(
        open=partial(already_open, partial(make_agent, name)),
        digest=name,  # every run's key already covers the files of gridsense_agents
        knows=agent_class.knows,
        about=first_line(agent_class.__doc__),
        reads_history="history" in agent_class.knows,
        tuning_grid=dict(agent_class.tuning_grid),
        built_in=True,
        self_contained=True,
    )


# Each is given the name and the folder that relative paths start from, and returns None for a
# name that is not of its kind. The first to answer wins.
KINDS: tuple[Callable[[str, Path], AgentCode | None], ...] = (
    built_in_source,
    file_source,
    module_source,
    trained_source,
)


def find_source(name: str, folder: Path) -> AgentCode:
    if name in AGENTS and (folder / name / RUN).is_file():
        notify([f"{name} is the built-in agent. For the training folder, write ./{name}."])
    for kind in KINDS:
        source = kind(name, folder)
        if source is not None:
            return source
    raise ArgumentError(
        f"{unknown_name('agent', name, AGENTS)} Or name your own, as my_agent.py:MyAgent, "
        "package.module:Class, 'folder/*.py', a training folder, policy.npz or model.zip."
    )
