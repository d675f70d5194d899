"""Which round a monitor is in, which polls are out, and to which of them a report belongs.

Polls alone move the clock. A report's stamp says only whether its readings are late.
"""

import math
from collections import deque
from collections.abc import Collection
from typing import Any

import numpy as np

from gridsense_agents.live.clock import RoundClock, Time, is_date
from gridsense_agents.live.journal import JournalEntry
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import notify
from gridsense_env.core.units import DAY

_PLAIN = ("rounds", "time", "last", "is_timed", "lag", "suspect", "asked_again")


class Schedule:
    """Times are in seconds. Each poll is held as the journal entry that its answers fill in."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.clock = problem, RoundClock(problem.timezone)
        self._delay = problem.delay * problem.round_seconds
        self.rounds = 0  # that have ended
        self.time = 0.0  # of the waiting round, or else of the coming one
        self.last: float | None = None  # of the last round
        self.waiting: Ints | None = None  # its polls, until a report ends it
        self.under_way: deque[JournalEntry] = deque()  # ended rounds whose answers are not yet due
        self.is_timed = False  # whether a poll has been given a time
        self.lag = 0.0  # of the head-end's stamps behind the polls that they answer
        self.suspect: float | None = None  # the stamp of a late report that looked like an answer
        self.asked_again = False  # for the waiting poll, since that report

    @property
    def now(self) -> float:
        return self.time if self.waiting is not None or self.last is None else self.last

    @property
    def has_started(self) -> bool:
        return self.waiting is not None or self.last is not None

    def ask(self, time: Time | None) -> float:
        """Sets the waiting round's time. Returns the seconds by which the clocks were put on."""
        before, offset = self.time, self.clock.offset
        if time is not None:
            self.time, self.is_timed = self.clock.of_poll(time, self.time), True
        self.asked_again |= self.time > before or not self.is_timed
        return 0.0 if offset is None or self.clock.offset is None else offset - self.clock.offset

    def place(self, stamp: Time, meters: Collection[int]) -> tuple[float, bool]:
        """The time of readings with this stamp, and whether they end the waiting round."""
        when, seconds = self.clock.of_readings(stamp, self.time), self.problem.round_seconds
        if self.waiting is None:
            return self._unless_ahead(when, DAY if self.has_started else math.inf), False
        if self.last is None and not self.is_timed and is_date(stamp):
            self.time = when if meters else when + self._delay  # the clock was never set
        if self._is_late(when + self.lag):
            if not self._answers_after_all(when, meters):
                return when, False
            if not self.is_timed:  # then the date came from a stamp too, and may be the wrong one
                self.clock.first_day = None
                when = self.clock.of_readings(stamp, self.time)
        self.lag = self._due().time - when if self._is_late(when) else 0.0
        return self._unless_ahead(when, 1.5 * seconds), True

    def end_round(self) -> None:
        assert self.waiting is not None
        self.under_way.append(_unanswered(self.time, self.waiting))
        self.last, self.time = self.time, self.time + self.problem.round_seconds
        self.waiting = self.suspect = None
        self.rounds += 1

    def answer(self, voltages: dict[int, float], when: float | None) -> dict[int, float]:
        """Moves the answers to polls out of `voltages`, and returns the time of each one's poll.

        With no stamp, a reading answers the oldest poll of its meter.
        """
        times = {}
        for poll in self.under_way:
            after = 0 if when is None else when + self.lag - poll.time
            if poll is self.under_way[-1]:
                after = min(after, 0)
            if abs(after) <= self.problem.round_seconds / 2:
                for slot, meter in enumerate(poll.meters.tolist()):
                    if meter in voltages and np.isnan(poll.voltages[poll.meters == meter]).all():
                        poll.voltages[slot], times[meter] = voltages.pop(meter), poll.time
        return times

    def take_due(self) -> JournalEntry:
        """After a round: the poll of `delay` rounds before it, which at first is an empty one."""
        if len(self.under_way) > self.problem.delay:
            return self.under_way.popleft()
        return _unanswered(self.now - self._delay, np.empty(0, np.int64))

    def saved(self) -> dict[str, Any]:
        clock = {name: getattr(self.clock, name) for name in ("first_day", "offset", "is_zoned")}
        polls = {"polled": self.waiting, "under_way": list(self.under_way)}
        return {name: getattr(self, name) for name in _PLAIN} | clock | polls

    def restore(self, saved: dict[str, Any], places: Ints) -> None:
        """`places` is each saved index today, or −1. A poll that no longer fits is dropped."""

        def moved(meters: list[int]) -> Ints | None:
            polls = places[np.array(meters, np.uint32)]
            return polls if polls.shape == (self.problem.budget,) and (polls >= 0).all() else None

        vars(self).update({name: saved[name] for name in _PLAIN})
        self.rounds, self.time = int(self.rounds), float(self.time)
        zone = self.problem.timezone
        self.clock = RoundClock(zone, saved["first_day"], saved["offset"], saved["is_zoned"])
        self.waiting = moved(saved["polled"] or [])
        for time, _, meters, voltages in saved["under_way"][::-1][: self.problem.delay]:
            if (polls := moved(meters)) is not None:
                self.under_way.appendleft(JournalEntry(time, True, polls, np.array(voltages)))

    def _due(self) -> JournalEntry:
        """The poll whose answers the waiting round expects."""
        assert self.waiting is not None
        if self.problem.delay and len(self.under_way) == self.problem.delay:
            return self.under_way[0]
        return _unanswered(self.time - self._delay, self.waiting)

    def _is_late(self, time: float) -> bool:
        """Whether it is nearer to the round before than to the one that is due."""
        seconds, last = self.problem.round_seconds, self.last
        since = seconds if last is None or last >= self.time else self.time - last
        return self._due().time - time > min(since, seconds) / 2

    def _answers_after_all(self, when: float, meters: Collection[int]) -> bool:
        """Whether a poll was answered with an old stamp, asked for again, and so answered again."""
        due = self._due().meters
        answered = np.isin(due[due < self.problem.n_meters], list(meters))
        if not (answered.any() or not meters if self.is_timed else answered.all()):
            return False
        is_sure = self.suspect is not None and self.asked_again and self.suspect <= when
        self.suspect, self.asked_again = when, False
        if is_sure:
            notify([
                "Answers keep coming with stamps from before their poll, so they are taken as its "
                "answers. If they truly arrive rounds late, pass delay= to Problem.from_feeder."
            ])  # fmt: skip
        return is_sure

    def _unless_ahead(self, when: float, most: float) -> float:
        if when <= self.now + most:
            return when
        notify([
            "Readings were stamped ahead of the monitor's clock, and count as of its present "
            "round. Check their source's clock, and give each poll its time."
        ])  # fmt: skip
        return self.now


def _unanswered(time: float, meters: Ints) -> JournalEntry:
    return JournalEntry(time, True, meters, np.full(len(meters), np.nan))
