"""All in a monitor that learns from readings. Each can be restored, or taught anew, by itself."""

from collections import ChainMap
from collections.abc import Collection, Sequence
from typing import Any

from gridsense_agents.base import Agent
from gridsense_agents.estimation.search import Search
from gridsense_agents.live.journal import JournalEntry
from gridsense_agents.live.listeners import estimator_for
from gridsense_agents.live.schedule import Schedule
from gridsense_agents.live.state.code import code_digest
from gridsense_agents.live.state.objects import Decoder, Encoder, parts_of
from gridsense_agents.silence import Silence
from gridsense_env import ObservationBuilder, Problem
from gridsense_env.core.arrays import Ints
from gridsense_env.core.files import Arrays
from gridsense_env.core.units import DAY, rounds_a_day
from gridsense_env.polling.objective import objective_named, outside

# What a built-in agent has learnt that rests on no history, and may be older than any replay.
_LASTING = ("rng", "selector", "unseen", "waited")


class Learners:
    """The agent, what estimates for it, what it observes, and which meters are silent."""

    def __init__(self, problem: Problem, agent: Agent, release: str) -> None:
        self.problem, self.release = problem, release
        self.seen, self.silence = ObservationBuilder(problem), Silence(problem)
        self.named: dict[str, Any] = {"seen": self.seen, "silence": self.silence}
        if not hasattr(agent, "estimate"):
            self.named["estimator"] = estimator_for(problem)
        self.named["agent"] = agent
        self.began: float | None = None  # the time at which the present horizon did
        self._parts = {name: parts_of(learner, name) for name, learner in self.named.items()}
        self._code = {
            name: code_digest({type(learner), *map(type, self._parts[name].values())}, release)
            for name, learner in self.named.items()
        }

    @property
    def agent(self) -> Any:
        return self.named["agent"]

    @property
    def estimator(self) -> Any:
        return self.named.get("estimator", self.agent)

    def begin_round(self, time: float, number: int, only: Collection[str] = ()) -> None:
        """Places the round in its horizon, each of which has a search and a quota of its own.

        A horizon of whole days starts at midnight. Any other is counted in rounds.
        """
        horizon, seconds, seen = self.problem.horizon, self.problem.round_seconds, self.seen
        days, rest = divmod(horizon, rounds_a_day(seconds))
        if rest:
            played = number % horizon
            began = time - played * seconds if self.began is None or not played else self.began
        else:
            began = time - time % (days * DAY)
            played = min(int((time - began) // seconds), horizon - 1)
        is_new, self.began = self.began not in (None, began), began
        seen.time, seen.rounds = time, played
        if is_new:
            seen.shown[:], seen.spent = False, 0
        for part in self._parts["agent"].values() if "agent" in (only or self.named) else ():
            if isinstance(part, Search):
                if is_new:
                    part.reset(part.rounds_left >= 0)
                part.rounds_left[:] = horizon - played

    def teach(
        self,
        entry: JournalEntry,
        last_round: float | None,
        polled: Ints | None = None,
        only: Collection[str] = (),
    ) -> None:
        """`polled` is the action of the round that ends. Under a delay, `entry` is older.

        An agent without `hear` sees readings from outside a round in its observation alone.
        """
        problem, seconds = self.problem, self.problem.round_seconds
        late = 0 if last_round is None else max(round((last_round - entry.time) / seconds), 0)
        is_past = self.began is not None and entry.time < self.began - seconds / 2
        for name, learner in self.named.items():
            if only and name not in only:
                continue
            readings = entry.readings(problem)
            if name == "agent" and is_past and objective_named(problem.objective).counts_zones:
                # Or it would find its zone for the wrong horizon.
                readings["answered"] &= ~outside(readings["voltages"], problem.limits)
            if learner is self.seen:
                shown = learner.shown.copy()
                learner.update(readings, polled) if entry.is_round else learner.hear(readings, late)
                if is_past:
                    learner.shown[:] = shown
            elif entry.is_round:
                if learner is not self.silence or len(entry.meters):
                    learner.update(readings)
            elif hasattr(learner, "hear"):
                learner.hear(readings)

    def relearn(
        self,
        names: Collection[str],
        entries: Sequence[JournalEntry],
        schedule: Schedule,
        *,
        acts: bool = True,
    ) -> None:
        """From the latest `entries`, up to the present. `seen` must be among `names`.

        The agent `acts` before each round, since its update may rely on that.
        """
        acts &= "agent" in names
        delay, played, last_round = self.problem.delay, 0, None
        rounds = [entry for entry in entries if entry.is_round]
        actions = [*rounds, *schedule.under_way][delay:]
        self.began = None
        for entry in entries:
            polled = None
            if entry.is_round:
                sent = actions[played] if played < len(actions) else entry
                last_round, polled = sent.time, sent.meters
                self.begin_round(last_round, schedule.rounds - len(rounds) + played, names)
                played += 1
                if acts:
                    self.agent.act(self.seen.observation())
            self.teach(entry, last_round, polled, names)
        if schedule.waiting is not None:
            self.begin_round(schedule.time, schedule.rounds, names)
            if acts:
                self.agent.act(self.seen.observation())

    def refit(
        self, problem: Problem, agent: Agent, entries: Sequence[JournalEntry], schedule: Schedule
    ) -> None:
        """For newer history. The estimator learns anew, and so does the agent if it is new."""
        fresh = Learners(problem, agent, self.release)
        names = {"estimator", *["agent"] * (agent is not self.agent)} & fresh.named.keys()
        fresh.relearn({"seen", *names}, entries, schedule, acts=False)
        for key in _LASTING if "agent" in names else ():
            if hasattr(agent, key):
                setattr(agent, key, getattr(self.agent, key))
        self.problem = problem
        for name in names:
            self.named[name], self._code[name] = fresh.named[name], fresh._code[name]
            self._parts[name] = parts_of(self.named[name], name)

    def saved(self) -> tuple[dict[str, Any], Arrays]:
        encoder = Encoder(self._all_parts())
        internals = {name: encoder.encode(learner, name) for name, learner in self.named.items()}
        return {"internals": internals, "code": self._code, "began": self.began}, encoder.arrays

    def restore(self, manifest: dict[str, Any], arrays: Arrays) -> set[str]:
        """Returns those that were left as they are, because other code had saved them."""
        code = manifest["code"]  # None where a migration has brought the state up to date
        self.began = manifest["began"]
        fitting: dict[str, Decoder] = {}
        for name in self.named:
            try:
                if code is None or code[name] == self._code[name]:
                    decoder = Decoder(self._all_parts(), arrays, migrated=code is None)
                    decoder.decode(manifest["internals"][name], name)
                    fitting[name] = decoder
            except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
                continue
        if len(fitting) < len(self.named):
            fitting.pop("seen", None)  # the others learn anew from what it shows, round by round
        for decoder in fitting.values():
            decoder.apply()
        return self.named.keys() - fitting.keys()

    def _all_parts(self) -> dict[str, object]:
        return dict(ChainMap(*self._parts.values()))
