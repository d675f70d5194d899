"""Which meters have stopped answering, and were not just unlucky, and when to try them again."""

import math

import numpy as np

from gridsense_env import Problem, Readings

CHANCE = 1e-6  # that random losses explain a run of misses, below which its meter is silent
TRUST = 40.0  # the answers with which a link that nothing is known of is credited
MEMORY = 200.0  # polls, over which the link's losses are counted
REST = 24  # rounds between two tries of a silent meter
PROBATION = 10**9  # as a count of misses, it makes the next one silence the meter again
FIRM = 1e9  # outweighs any score


class Silence:
    """Add `bias` to the meters' scores: it is −FIRM for a silent one, and +FIRM when it is due.

    Tries take about one in `REST` of all polls, however many meters are silent. When one answers,
    the next is tried at once, since a whole street or the head-end may be back. Meters that fell
    silent while their whole concentrator was quiet are all let back in when it answers again.
    """

    def __init__(self, problem: Problem) -> None:
        self.budget, self.dropout = problem.budget, problem.dropout
        self.problem = problem
        self.bias = np.zeros(problem.n_meters)
        self.misses: dict[int, int] = {}  # in a row, of meters that are not silent
        self.silent: dict[int, int] = {}  # the round of each one's next try, in the order of those
        self.quiet: dict[int, set[int]] = {}  # by concentrator: who began to miss since it answered
        self.lost, self.answered = 0.0, TRUST  # of the polls that did not follow a miss
        if problem._losses is not None:
            self.lost, self.answered = MEMORY * problem._losses, MEMORY * (1 - problem._losses)
        self.rounds = self.next_try = 0

    def update(self, readings: Readings) -> None:
        """Take in a round's polls."""
        polled, answered = readings["indices"].tolist(), readings["answered"].tolist()
        self.rounds += 1
        if self.misses or self.silent or not all(answered):
            heard = {meter for meter, own in zip(polled, answered, strict=True) if own}
            working = set(map(self._concentrator, heard))
            for meter in dict.fromkeys(polled):
                if meter == len(self.bias):  # no poll
                    continue
                if meter not in self.misses and meter not in self.silent:
                    self.lost += meter not in heard
                    self.answered += meter in heard
                    if (concentrator := self._concentrator(meter)) not in working:
                        self.quiet.setdefault(concentrator, set()).add(meter)
                (self._heard if meter in heard else self._missed)(meter)
            self._call_next()
        else:
            self.answered += len(polled)
        if (counted := self.lost + self.answered) > MEMORY:
            self.lost *= MEMORY / counted
            self.answered *= MEMORY / counted

    def hear(self, readings: Readings) -> None:
        """Take in readings that came outside a round."""
        for meter in readings["indices"][readings["answered"]].tolist():
            self._heard(meter)
        self._call_next()

    def _concentrator(self, meter: int) -> int:
        return int(self.problem.concentrators[meter])

    def _heard(self, meter: int) -> None:
        if len(cut_off := self.quiet.pop(self._concentrator(meter), set())) > 1:
            for other in self.silent.keys() & cut_off - {meter}:
                del self.silent[other]
                self.bias[other], self.misses[other] = 0, PROBATION
        self.misses.pop(meter, None)
        if self.silent.pop(meter, None) is not None:
            self.bias[meter], self.next_try = 0, 0
            if self.silent:
                self.silent[next(iter(self.silent))] = self.rounds

    def _missed(self, meter: int) -> None:
        if self.silent.pop(meter, None) is not None:
            self.next_try = self.rounds + math.ceil(REST / self.budget)
        else:
            self.misses[meter] = self.misses.get(meter, 0) + 1
            if self._chance_of(self.misses[meter]) >= CHANCE:
                return
            del self.misses[meter]
        self.silent[meter], self.bias[meter] = self.rounds + REST, -FIRM

    def _call_next(self) -> None:
        if self.silent:
            meter, due = next(iter(self.silent.items()))
            self.bias[meter] = FIRM if self.rounds >= max(due, self.next_try) else -FIRM

    def _chance_of(self, misses: int) -> float:
        """Of so many in a row, at the stated dropout or under a Beta belief about the losses."""
        lost, polls = max(self.lost, 1.0), max(self.lost, 1.0) + self.answered
        believed = math.lgamma(lost + misses) - math.lgamma(lost)
        believed -= math.lgamma(polls + misses) - math.lgamma(polls)
        return max(self.dropout**misses, math.exp(believed))
