"""Drives an agent from real meters, by their own ids, with no simulator behind it."""

import functools
import math
import sys
from collections.abc import Mapping
from importlib import metadata
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gridsense_agents.base import Agent, Estimate
from gridsense_agents.catalogue import AGENTS, make_agent
from gridsense_agents.live.building import arguments_of, name_of, reads_history, rebuilt, savable
from gridsense_agents.live.clock import Time
from gridsense_agents.live.incidents import DEADBAND, Alarm, Incident, Sightings, alarm_of
from gridsense_agents.live.journal import Journal, JournalEntry
from gridsense_agents.live.learners import Learners
from gridsense_agents.live.misfit import Misfit, check_upload
from gridsense_agents.live.schedule import Schedule
from gridsense_agents.live.state.file import SavedState, as_damage, problem_facts, write_state
from gridsense_agents.live.state.format_2 import sight_journal
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints
from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.errors import ArgumentError, DataError, listing, notify
from gridsense_env.core.units import POSSIBLE_PU, rounds_a_day
from gridsense_env.nights import RecentDays, read_upload
from gridsense_env.polling.actions import Actions
from gridsense_env.polling.constraints import over_capacity, sent


class Monitor:
    """Each round: `poll`, read those meters, `report`. Each night, if you can: `add_history`.

    `agent` is an instance, or a built-in agent's name with its `seed` and `params`. An incident
    closes when its meter reads `deadband` pu inside the limit.
    """

    def __init__(
        self,
        problem: Problem,
        agent: str | Agent,
        *,
        seed: int | None = None,
        deadband: float = DEADBAND,
        **params: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ArgumentError("A Monitor needs a Problem. Make one with Problem.from_feeder.")
        deadband = number("deadband, in pu,", deadband, 0, np.ptp(problem.limits) / 2)
        self._recent = RecentDays.of(problem)
        if isinstance(agent, str):
            self._arguments = savable({"seed": seed, **params})
            told = problem if reads_history(agent) else self._recent.first
            agent = make_agent(agent, told, seed, **params)
        elif isinstance(agent, type) or not (hasattr(agent, "act") and hasattr(agent, "update")):
            raise ArgumentError(
                f"agent must be a name, or an instance with act and update, not {agent!r}."
            )
        elif params or seed is not None:
            raise ArgumentError("The agent is already built. Give its seed and parameters to it.")
        else:
            self._arguments = arguments_of(agent)
        self.problem, self.agent = problem, agent
        self._learners = Learners(problem, agent, _release())
        self._schedule, self._journal = Schedule(problem), Journal()
        self._sightings, self._misfit = Sightings(problem, deadband), Misfit()
        self._index = {str(meter): at for at, meter in enumerate(problem.meter_ids.tolist())}

    @property
    def rounds(self) -> int:
        """How many have ended."""
        return self._schedule.rounds

    @property
    def silent(self) -> list[Any]:
        """The ids of the meters that have stopped answering, and are not just unlucky."""
        return [self.problem.meter_ids.item(at) for at in sorted(self._learners.silence.silent)]

    @property
    def found(self) -> list[str]:
        """The zones in which a reading was out of limits, in the horizon of the latest poll."""
        return [str(name) for name in self.problem.zone_names[self._learners.seen.shown]]

    @property
    def ages(self) -> dict[Any, float]:
        """By id, the seconds from each meter's latest reading to the latest poll; inf if none."""
        times, schedule = self._sightings.times, self._schedule
        now = schedule.now if schedule.has_started else times.max(initial=schedule.now)
        ages = np.maximum(now - times, 0)
        return dict(zip(self.problem.meter_ids.tolist(), ages.tolist(), strict=True))

    @property
    def incidents(self) -> list[Incident]:
        """All that are open and the latest 10,000 that have closed, in the order of their start."""
        return self._sightings.incidents(self._schedule.clock.shown)

    def poll(self, *, time: Time | None = None) -> list[Any]:
        """The ids of the meters to read now. They stay the same until `report` ends the round.

        `time` is a datetime, which is local unless it has a zone, or seconds since the first day's
        midnight. By default it is one round after the last, and the first round is at midnight.
        """
        schedule, problem = self._schedule, self.problem
        self._sightings.times += schedule.ask(time)
        self._learners.begin_round(schedule.time, schedule.rounds)
        if schedule.waiting is None:
            action = self.agent.act(self._learners.seen.observation())
            schedule.waiting = self._allowed(Actions(problem).checked(action))
        polls = schedule.waiting[sent(problem, schedule.waiting)]
        return list(problem.meter_ids[polls].tolist())

    def report(self, voltages: Mapping[Any, float | None], time: Time | None = None) -> list[Alarm]:
        """Takes voltages in pu by id, whether or not they were polled, and returns their alarms.

        It ends the round that is waiting, in which a meter that is left out, None or NaN did not
        answer. Readings whose `time` is of an earlier round are late, and leave the poll standing.
        Under a delay, a round's report holds the answers to the poll of so many rounds before.
        """
        given, schedule = self._by_index(voltages), self._schedule
        polled = schedule.waiting
        if polled is None and time is None and not len(voltages):
            raise ArgumentError("No poll is waiting for readings. Call poll() before each report.")
        when, ends = schedule.now, polled is not None
        if time is not None:
            when, ends = schedule.place(time, given)
        if ends:
            self._learners.begin_round(schedule.time, schedule.rounds)
            self._sightings.rewind(schedule.time)
            schedule.end_round()
        usable = {at: one for at, one in given.items() if POSSIBLE_PU[0] <= one <= POSSIBLE_PU[1]}
        unasked = usable.copy()
        asked_at = schedule.answer(unasked, None if time is None else when)
        read_at = asked_at if time is None else {}
        news = {at for at in usable if self._sightings.take(at, read_at.get(at, when), usable[at])}
        if ends:
            self._take(answers := schedule.take_due(), polled)
            self._misfit.watch(self.problem, answers)
        if others := [at for at in unasked if at in news]:
            when += 0 if time is None else schedule.lag
            when = min(when, schedule.now) if ends else when
            read = np.array([usable[at] for at in others])
            self._take(JournalEntry(when, False, np.array(others), read))
        in_order = dict.fromkeys([*([] if polled is None else polled.tolist()), *given])
        alarms = (alarm_of(self.problem, at, given.get(at, math.nan)) for at in in_order)
        return [alarm for alarm in alarms if alarm]

    def estimate(self) -> Estimate:
        """Every voltage in the round last reported, in the order of `problem.meter_ids`."""
        estimate: Estimate = self._learners.estimator.estimate()
        return estimate

    def add_history(self, recording: Any, *, days: int | None = None) -> None:
        """Takes past readings of all meters, such as last night's upload, as history.

        `recording` is given as `history` is to `Problem.from_feeder`. The latest `days` are kept:
        20 until you say otherwise. It raises no alarm, opens no incident and finds no zone.
        """
        days = self._recent.most if days is None else whole_number("days", days, 1)
        upload = read_upload(recording, self.problem)
        recent = self._recent.adding(upload, days)
        check_upload(self.problem, list(upload.values()))
        problem = recent.problem()
        agent = rebuilt(self.agent, problem, self._arguments)
        replayed = max(rounds_a_day(problem.round_seconds), problem.horizon)
        latest = self._journal.digest(replayed, problem.limits)
        self._learners.refit(problem, agent, latest, self._schedule)
        self.problem, self.agent, self._recent = problem, agent, recent

    def save(self, path: str | PathLike[str]) -> None:
        """Replaces the file in one step, so that a crash cannot leave half a state."""
        learnt, arrays = self._learners.saved()
        manifest = {
            "release": _release(),
            "agent_name": name_of(self.agent),
            "arguments": self._arguments,
            "problem": problem_facts(self._recent.first),
            "deadband": self._sightings.deadband,
            "misfit": vars(self._misfit),
            "spent": self._learners.seen.spent,
            "days": list(self._recent.days),
            "most_days": self._recent.most,
        }
        arrays |= {f"day{day}": voltages for day, voltages in self._recent.days.items()}
        arrays |= self._journal.arrays() | self._sightings.arrays()
        write_state(Path(path), manifest | self._schedule.saved() | learnt, arrays)

    @classmethod
    def load(
        cls, path: str | PathLike[str], problem: Problem, agent: str | Agent | None = None
    ) -> "Monitor":
        """Continues a saved monitor. An agent of your own must be given again, newly built.

        If its code, the meters, the budget, the feeder or the history have changed, the agent
        learns anew from the saved readings, with a notice.
        """
        state = SavedState(file := Path(path), problem)
        manifest, arrays, name = state.manifest, state.arrays, state.agent_name
        if agent is None and name not in AGENTS:
            raise DataError(f"{file} holds a {name}. Build a new one, and pass it as agent.")
        by_name, problem = agent is None or agent == name, state.recent.problem()
        if state.recent.days and agent is not None and not isinstance(agent, str):
            agent = rebuilt(agent, problem, arguments_of(agent))
        arguments: dict[str, Any] = (state.arguments or {}) | state.policy if by_name else {}
        monitor = cls(problem, agent or name, deadband=state.deadband, **arguments)
        if name_of(monitor.agent) != name:
            raise DataError(f"{file} holds a {name}, not a {name_of(monitor.agent)}. Pass that.")
        if by_name:
            monitor._arguments = state.arguments
        stale = {*monitor._learners.named}
        with as_damage(file):
            if not state.changed:
                stale = monitor._learners.restore(manifest, arrays)
            monitor._schedule.restore(manifest, state.places)
            monitor._journal.restore(arrays, state.places, problem)
            monitor._misfit, spent = Misfit(**manifest["misfit"]), int(manifest.get("spent", 0))
            if manifest["format"] < 3:
                sight_journal(monitor._journal, monitor._sightings)
            else:
                monitor._sightings.restore(arrays, state.places[:-1])
        why = f"for a problem that differs in: {listing(state.changed)}"
        why = why if state.changed else "by other code"
        if "agent" in stale and by_name and monitor._arguments is None:
            raise DataError(
                f"{file} was saved {why}. "
                f"Build a {name} with the same parameters, and pass it as agent."
            )
        if stale:
            monitor._learners.relearn(stale, monitor._journal.entries, monitor._schedule)
            seen = monitor._learners.seen  # the journal lacks the polls that no longer fit
            seen.spent = max(seen.spent, spent)
        is_migration = manifest["format"] == 1 and name in AGENTS and not state.changed
        if "agent" in stale and not is_migration:
            relearnt = f"{name} has learnt anew from {monitor._journal.rounds:,} rounds"
            notify([f"{file} was saved {why}. So {relearnt}."])
        return monitor

    def _take(self, entry: JournalEntry, polled: Ints | None = None) -> None:
        self._journal.add(entry)
        self._learners.teach(entry, self._schedule.last, polled)

    def _allowed(self, polls: Ints) -> Ints:
        """A poll that the network would not carry becomes a repeat of the first, or no poll."""
        problem, refused = self.problem, over_capacity(self.problem, polls)
        if problem.quota:
            carried = sent(problem, polls) & ~refused
            refused |= carried & (self._learners.seen.spent + carried.cumsum() > problem.quota)
        if refused.any():
            notify(
                ["The agent asks for polls beyond the capacity or the quota. They are left out."]
            )
        return np.where(refused, problem.n_meters if problem.quota else polls[0], polls)

    def _by_index(self, voltages: Mapping[Any, Any]) -> dict[int, float]:
        if not hasattr(voltages, "items"):
            raise ArgumentError(
                f"report takes a dict from meter id to voltage in pu, not {voltages!r:.80}."
            )
        given, strangers = {}, []
        for meter, voltage in voltages.items():
            whole = isinstance(meter, float | np.floating) and meter.is_integer()
            if (index := self._index.get(str(int(meter) if whole else meter))) is None:
                strangers.append(meter)
                continue
            try:
                given[index] = math.nan if _is_blank(voltage) else float(voltage)
            except (TypeError, ValueError, OverflowError):
                raise ArgumentError(
                    f"Meter {meter} has the voltage {voltage!r:.40}. Give a number in pu, or None."
                ) from None
        if strangers:
            notify([
                f"Readings of meters that the problem lacks were left out: {listing(strangers)}. "
                "To add them, name them in its meters, and load the saved monitor with it."
            ])  # fmt: skip
        return given


def _is_blank(voltage: object) -> bool:
    """pandas is slow to import, and its NA can only come from a program that has done so."""
    return voltage is None or voltage is getattr(sys.modules.get("pandas"), "NA", None)


@functools.cache
def _release() -> str:
    return metadata.version("gridsense-env")
