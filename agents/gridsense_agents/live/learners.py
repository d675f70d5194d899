"""All in a monitor that learns from readings. Each can be restored, or taught anew, by itself."""

from collections.abc import Collection
from typing import Any

from gridsense_agents.base import Agent
from gridsense_agents.estimation.search import Search
from gridsense_agents.live.journal import Journal, JournalEntry
from gridsense_agents.live.listeners import estimator_for
from gridsense_agents.live.state.code import code_digest
from gridsense_agents.live.state.objects import Decoder, Encoder, parts_of
from gridsense_agents.silence import Silence
from gridsense_env import ObservationBuilder, Problem
from gridsense_env.core.files import Arrays
from gridsense_env.polling.objective import objective_named, outside


class Learners:
    """The agent, what estimates for it, what it observes, and which meters are silent."""

    def __init__(self, problem: Problem, agent: Agent, release: str) -> None:
        self.problem, self.agent = problem, agent
        self.estimator: Any = agent if hasattr(agent, "estimate") else estimator_for(problem)
        self.seen, self.silence = ObservationBuilder(problem), Silence(problem)
        self.named: dict[str, Any] = {"seen": self.seen, "silence": self.silence}
        if self.estimator is not agent:
            self.named["estimator"] = self.estimator
        self.named["agent"] = agent
        self._parts: dict[str, object] = {}
        self._code: dict[str, str] = {}
        for name, learner in self.named.items():
            self._parts |= (parts := parts_of(learner, name))
            self._code[name] = code_digest({type(learner), *map(type, parts.values())}, release)

    def teach(
        self, entry: JournalEntry, last_round: float | None, only: Collection[str] = ()
    ) -> None:
        """An agent without `hear` sees readings from outside a round in its observation alone."""
        problem = self.problem
        late = 0.0 if last_round is None else (last_round - entry.time) / problem.round_seconds
        for name in only or self.named:
            learner = self.named[name]
            if entry.is_round:
                learner.update(entry.readings(problem))
            elif learner is self.seen:
                self.seen.hear(entry.readings(problem), max(round(late), 0))
            elif hasattr(learner, "hear"):
                readings = entry.readings(problem)
                if name == "agent" and last_round is not None and self._of_a_past_search(late):
                    readings["answered"] &= ~outside(entry.voltages, problem.limits)
                learner.hear(readings)

    def relearn(self, names: Collection[str], journal: Journal, rounds: int) -> None:
        """From the journal, whose last round was number `rounds`. `seen` must be among `names`."""
        self.seen.rounds, last_round = (rounds - journal.rounds) % self.problem.horizon, None
        for path, part in self._parts.items():
            if isinstance(part, Search) and "agent" in names and path.startswith("agent"):
                part.rounds_left -= self.seen.rounds  # the journal may start within a horizon
        for entry in journal.entries:
            if entry.is_round:
                self.seen.time = last_round = entry.time
                if "agent" in names:
                    self.agent.act(self.seen.observation())  # its update may rely on its act
            self.teach(entry, last_round, [name for name in self.named if name in names])

    def saved(self) -> tuple[dict[str, Any], Arrays]:
        encoder = Encoder(self._parts)
        internals = {name: encoder.encode(learner, name) for name, learner in self.named.items()}
        return {"internals": internals, "code": self._code}, encoder.arrays

    def restore(self, manifest: dict[str, Any], arrays: Arrays) -> set[str]:
        """Returns those that were left as they are, because other code had saved them."""
        code = manifest["code"]  # None where a migration has brought the state up to date
        fitting: dict[str, Decoder] = {}
        for name in self.named:
            try:
                if code is None or code[name] == self._code[name]:
                    decoder = Decoder(self._parts, arrays, migrated=code is None)
                    decoder.decode(manifest["internals"][name], name)
                    fitting[name] = decoder
            except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
                continue
        if len(fitting) < len(self.named):
            fitting.pop("seen", None)  # the others learn anew from what it shows, round by round
        for decoder in fitting.values():
            decoder.apply()
        return self.named.keys() - fitting.keys()

    def _of_a_past_search(self, late: float) -> bool:
        """Whether a violation so many rounds ago would find its zone for the wrong horizon."""
        played = self.seen.rounds % self.problem.horizon
        return objective_named(self.problem.objective).counts_zones and round(late) >= played
