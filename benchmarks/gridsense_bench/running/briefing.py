"""Gives an agent no more of its Problem than it is to be told, and notes what it reads."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any
from weakref import WeakKeyDictionary

from gridsense_agents import Agent
from gridsense_bench.contenders.base import Factory
from gridsense_bench.contenders.contender import Contender
from gridsense_bench.results.knowledge import (
    ALL,
    FEEDER,
    HISTORY,
    LEARNED_TREE,
    READ,
    TRAINING,
    history_of,
    joined,
)
from gridsense_bench.results.record import NO_READINGS, Record
from gridsense_env.core.arrays import Floats
from gridsense_env.core.errors import MissingKnowledgeError
from gridsense_env.core.sizes import DEFAULT_EPISODES
from gridsense_env.polling.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class _WatchedProblem(Problem):
    _read: set[str]  # a field, so that a copy made by `replace` adds to the same set
    _missed: set[str]  # what was asked for in vain

    def __getattr__(self, name: str) -> Any:
        """Called only for attributes that are absent, as `feeder` is. So no other is slowed."""
        if name != "feeder":
            raise AttributeError(f"'Problem' object has no attribute {name!r}")
        (self._missed if self._feeder is None else self._read).add(FEEDER)
        return self._feeder

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["_feeder"] = vars(self).pop("feeder")

    @property
    def injections(self) -> Any:
        self.require_feeder()
        return super().injections

    def history(self, episodes: int = DEFAULT_EPISODES) -> Floats:
        return self._noted(super().history(episodes))

    def measured_history(self, episodes: int = DEFAULT_EPISODES) -> Floats:
        return self._noted(super().measured_history(episodes))

    def _noted(self, past: Floats) -> Floats:
        self._read.add(history_of(len(past)))
        return past


class Briefing:
    """One agent's own copies of the problems.

    Agents cache what they fit by Problem. With a shared one, a second agent could use the history
    and never read it.
    """

    def __init__(self, told: str, *, learned_feeder: bool) -> None:
        self._told, self._withheld = told, {FEEDER, HISTORY} - {told} if told != ALL else set()
        self._learned_feeder = learned_feeder
        if learned_feeder and HISTORY in self._withheld:  # it would give the history away
            self._withheld.add(FEEDER)
        self._copies: WeakKeyDictionary[Problem, Problem] = WeakKeyDictionary()
        self._read, self._missed = set[str](), set[str]()

    def given_to(self, agent: Contender) -> Contender:
        """`agent`, built on a copy of whichever problem it is handed."""

        @contextmanager
        def open_briefed() -> Iterator[Factory]:
            def build(problem: Problem, /, **arguments: Any) -> Agent:
                built = factory(self._copy_of(problem), **arguments)
                self._take_on_trust(getattr(built, "knows", None) or agent.source.knows)
                return built

            with agent.source.open() as factory:
                yield build

        return replace(agent, source=replace(agent.source, open=open_briefed))

    def noted_in(self, record: Record) -> Record:
        """A run that ended for want of what was withheld is skipped, and is no failure."""
        if record.status == "ok":
            learned = [LEARNED_TREE] * (self._learned_feeder and FEEDER in self._read)
            return replace(record, summary=record.summary | {READ: joined([*self._read, *learned])})
        error = record.summary["error"]
        no_feeder = FEEDER in self._missed & self._withheld and "NoneType" in error
        refused = record.status == "skipped" or MissingKnowledgeError.__name__ in error
        if self._withheld and (no_feeder or refused) and error != NO_READINGS:
            return Record("skipped", {"error": f"It needs more than --told {self._told} gives."})
        return record

    def _copy_of(self, problem: Problem) -> Problem:
        if problem not in self._copies:
            given = {one.name: getattr(problem, one.name) for one in fields(problem) if one.init}
            given |= {"feeder": None, "_bounds": None} if FEEDER in self._withheld else {}
            given |= {"_history": None} if HISTORY in self._withheld else {}
            self._copies[problem] = _WatchedProblem(**given, _read=self._read, _missed=self._missed)
        return self._copies[problem]

    def _take_on_trust(self, declared: object) -> None:
        """What does not come through the problem, such as training, only the agent can tell."""
        words = {word.strip() for word in str(declared).split(",")}
        if TRAINING in words and HISTORY in self._withheld:
            raise MissingKnowledgeError("It was trained on past episodes.")
        self._read |= {word for word in words if FEEDER not in word and HISTORY not in word}
