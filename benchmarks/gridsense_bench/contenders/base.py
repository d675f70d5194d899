"""What every kind of agent is reduced to."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from gridsense_agents import Agent

Factory = Callable[..., Agent]  # called as factory(problem, seed=seed, **params)


@dataclass(frozen=True, kw_only=True)
class AgentCode:
    """An agent's code, in a form that is pickled to workers that may share no disk.

    `open` runs in the worker, around each run, and gives the factory. `digest` covers the
    agent's code and policy. `knows` is what it says it is told, and `about` is the first line of
    its docstring. With `reads_history`, the history is computed once and sent along; without, a
    worker that needs it after all computes it.
    """

    open: Callable[[], AbstractContextManager[Factory]]
    digest: str
    knows: str = ""
    about: str = ""
    reads_history: bool = False
    tuning_grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    built_in: bool = False  # our code, so `digest` covers all that decides its polls
    self_contained: bool = False  # it leaves its process as it was, so it needs none of its own


def already_open(factory: Factory) -> AbstractContextManager[Factory]:
    return nullcontext(factory)


def first_line(docstring: str | None) -> str:
    return (docstring or "").strip().partition("\n")[0]


def may_read_history(code: bytes) -> bool:
    return b"history" in code or b"gridsense_agents" in code
