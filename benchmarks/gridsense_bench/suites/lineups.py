"""The agents of one scenario: as listed, pooled by a label, and beside a suite's tuned ones."""

import glob
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridsense_agents import AGENTS
from gridsense_bench.contenders.contender import Contender, contenders
from gridsense_bench.contenders.python_code import split_class
from gridsense_bench.core.settings import as_json, plain, several
from gridsense_bench.results.experiment import UNTUNED
from gridsense_bench.results.record import REFERENCES
from gridsense_env.core.calls import spelled
from gridsense_env.core.errors import ArgumentError

LABEL = re.compile(r"[^=()/\\]+")

Lineup = tuple[Contender, ...]


def lineup(value: Any, folder: Path) -> Lineup:
    """A dict names its agents. A list under one name, like a repeated `LABEL=AGENT`, is pooled."""
    if not isinstance(value, Mapping):
        return distinct(one for item in several("agents", value) for one in _labelled(item, folder))
    found = []
    for name, item in value.items():
        if isinstance(item, list | tuple):
            pooled = (one for each in several(name, item) for one in contenders(each, folder))
            found += [replace(one, label=str(name)) for one in pooled]
        else:
            found += contenders(item, folder, name=str(name))
    return distinct(found)


def _labelled(item: Any, folder: Path) -> list[Contender]:
    if isinstance(item, str):
        label, equals, agent = item.partition("=")
        if equals and LABEL.fullmatch(label) and not _is_path(item, folder):
            return [replace(one, label=label.strip()) for one in contenders(agent, folder)]
    return contenders(item, folder)


def _is_path(text: str, folder: Path) -> bool:
    """Such as `rate=0.1/policy.npz`."""
    place = split_class(re.sub(r"\(\s*\w+\s*=.*", "", text))[0]
    return bool(glob.glob(place, root_dir=folder))  # noqa: PTH207


def distinct(agents: Iterable[Contender]) -> Lineup:
    kept: dict[tuple[str, ...], Contender] = {}
    for agent in agents:
        if reserved := REFERENCES.keys() & {agent.name, agent.label}:
            raise ArgumentError(
                f"{reserved.pop()!r} is the name of a reference row in every table. "
                "Call your agent something else."
            )
        training = (agent.label, agent.source.digest) if agent.label else ()
        first = kept.setdefault((agent.name, as_json(agent.params), *training), agent)
        if first.source.digest != agent.source.digest:
            raise ArgumentError(
                f"Two different agents are both called {agent.name!r}. "
                'Name them apart, as in agents={"first": First, "second": Second}.'
            )
    labels = {agent.label for agent in kept.values()}
    for agent in kept.values():
        if not agent.label and agent.name in labels:
            raise _taken(agent.name)
    return tuple(kept.values())


def _taken(name: str) -> ArgumentError:
    return ArgumentError(
        f"{name!r} is the name of another agent here, and tables would mix the two up. "
        f"Give yours another label, such as my-{name}."
    )


def told_apart(agents: Lineup, listed: Lineup, *, beside: bool) -> Lineup:
    """`agents`, labelled so that none passes for a tuned one that the suite has `listed`.

    They play `beside` the suite's agents, or in their place.
    """
    built_in = {one.label or one.name for one in listed if one.typed in AGENTS}

    def labelled(agent: Contender) -> Contender:
        if beside and (own := agent.label or agent.name) in built_in and own != agent.typed:
            raise _taken(own)
        namesakes = [one for one in listed if one.typed and one.typed == agent.typed]
        tuned = {key for one in namesakes for key in one.params if key in one.source.tuning_grid}
        if agent.label or not tuned:
            return agent
        shown = spelled(agent.name, plain(dict(agent.params)))
        as_listed = any(as_json(one.params) == as_json(agent.params) for one in namesakes)
        if tuned - agent.params.keys() and not as_listed:
            return replace(agent, label=shown + UNTUNED)
        return replace(agent, label=shown) if beside else agent

    return tuple(map(labelled, agents))


def wrappers_of(value: Any, folder: Path) -> Lineup:
    """Wrappers are found, hashed and sent to workers just as agents are."""
    found = []
    for item in value if isinstance(value, list | tuple) else [value]:
        text = isinstance(item, str | Path)
        if not (callable(item) or (text and re.search(r":\w+\s*(\(.*)?$", str(item)))):
            raise ArgumentError(
                f"A wrapper is a class, a function of the env, or text that names one, as in "
                f'"variant.py:Costly(price=0.01)". It cannot be {item!r:.60}.'
            )
        try:
            found += contenders(item, folder)
        except ArgumentError as error:
            raise ArgumentError(str(error).replace("Agent", "Wrapper", 1)) from error
    return tuple(found)
