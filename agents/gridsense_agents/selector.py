"""From an agent's scores to its polls, within what the meters' network allows.

Every built-in agent chooses through a `Selector`, which knows about silent meters, the
concentrators' capacity, the quota, and the timetable of `revisit`.
"""

import math

import numpy as np

from gridsense_agents.silence import Silence
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Floats, Ints, Observation
from gridsense_env.core.checks import whole_number
from gridsense_env.core.errors import ArgumentError
from gridsense_env.polling.observation import decode_polled, decode_polls_left, decode_rounds_left

TIE = 1e-12  # scores this close differ by rounding alone


class Picks:
    """One round's polls, picked one by one: `take` while it is `open`, then give its `action`.

    `bias` is added to the scores. It is −∞ for a meter that is taken, or whose concentrator is
    full. The meters that are `due` are taken first, whatever their scores.
    """

    def __init__(self, problem: Problem, bias: Floats, count: int, due: list[int]) -> None:
        self.problem, self.bias, self.count, self.due = problem, bias.copy(), count, due
        self.polls: list[int] = []

    @property
    def open(self) -> bool:
        return len(self.polls) < self.count

    def take(
        self, scores: Floats, least: float = -math.inf, rng: np.random.Generator | None = None
    ) -> None:
        """The best meter, or none and no more if it scores `least` or less. `rng` breaks ties."""
        values = scores + self.bias
        if self.due:
            self.add(self.due.pop())
        elif values[best := values.argmax() if rng is None else top(values, 1, rng)[0]] > least:
            self.add(int(best))
        else:
            self.count = len(self.polls)

    def add(self, meter: int) -> None:
        self.polls.append(meter)
        self.bias[meter] = -np.inf
        if capacity := self.problem.capacity:
            concentrators = self.problem.concentrators
            if (concentrators[self.polls] == concentrators[meter]).sum() >= capacity:
                self.bias[concentrators == concentrators[meter]] = -np.inf

    def action(self) -> Ints:
        """A slot that is left over holds no poll, or without a quota repeats the first."""
        problem = self.problem
        idle = problem.n_meters if problem.quota else self.polls[0]
        return np.array(self.polls + [idle] * (problem.budget - len(self.polls)), np.int64)


class Selector:
    """With `revisit`, each meter has its own round in a cycle of so many, and is polled in it."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, revisit: int | None = None
    ) -> None:
        self.problem, self.rng, self.silence = problem, rng, Silence(problem)
        self.revisit = None if revisit is None else _checked_revisit(problem, revisit)
        self.unconstrained = not (problem.capacity or problem.quota or revisit)
        self.most = most_polls(problem)
        # Meters of one concentrator get successive rounds, which keeps them within its capacity.
        self.turns = np.argsort(problem.concentrators, kind="stable") if revisit else None
        self.rounds = 0

    def top(self, observation: Observation, scores: Floats) -> Ints:
        """The meters with the highest scores. Ties break at random."""
        if self.unconstrained:
            return top(scores + self.silence.bias, self.most, self.rng)
        picks = self.start(observation)
        while picks.open:
            picks.take(scores, rng=self.rng)
        return picks.action()

    def prefer(self, observation: Observation, polls: Ints, scores: Floats | None = None) -> Ints:
        """`polls`, as far as they are allowed. `scores`, or else chance, decide the rest."""
        if self.unconstrained:
            return polls
        scores = self.rng.random(self.problem.n_meters) if scores is None else scores.copy()
        scores[polls] += np.ptp(scores) + 1
        return self.top(observation, scores)

    def start(self, observation: Observation, *, evenly: bool = True) -> Picks:
        """For a greedy choice. A quota is spent `evenly`, unless the agent has a plan for it."""
        problem, due, count = self.problem, self._due(self.rounds), self.most
        if problem.quota:
            spare, rounds_left = self.spare(observation)
            if evenly:
                free = problem.quota - self._reserved(
                    problem.horizon, rounds_left - problem.horizon
                )
                spare -= free * (rounds_left - 1) // problem.horizon
            count = min(count, len(due) + max(spare, 0))
        return Picks(problem, self.silence.bias, count, due)

    def spare(self, observation: Observation) -> tuple[int, int]:
        """The polls of the quota that are free to spend, and the rounds left, this one included."""
        rounds_left = decode_rounds_left(observation, self.problem)
        polls_left = decode_polls_left(observation, self.problem) or 0
        return polls_left - self._reserved(rounds_left), rounds_left

    def switch_costs(self, observation: Observation) -> Floats:
        """What a poll of each meter would cost in the coming round. The first round is free."""
        polled = decode_polled(observation, self.problem)
        return np.asarray(~polled * (self.problem.switch_cost if self.rounds else 0.0))

    def update(self, readings: Readings) -> None:
        self.rounds += 1
        if self.has_answers:
            self.silence.update(readings)

    @property
    def has_answers(self) -> bool:
        """False in the first rounds under a delay, whose readings are blank."""
        return self.rounds > self.problem.delay

    def _due(self, round_: int) -> list[int]:
        if self.turns is None or self.revisit is None:
            return []
        return list(self.turns[round_ % self.revisit :: self.revisit].tolist())

    def _reserved(self, rounds: int, ahead: int = 0) -> int:
        """The polls of the timetable in so many rounds, from `ahead` of the present one."""
        if self.revisit is None:
            return 0
        turns = (self.rounds + ahead + np.arange(rounds)) % self.revisit
        return int(np.ceil((self.problem.n_meters - turns) / self.revisit).sum())


def most_polls(problem: Problem) -> int:
    """The budget, or less if the concentrators cannot carry it."""
    carried = np.minimum(np.bincount(problem.concentrators), problem.capacity or problem.budget)
    return min(problem.budget, int(carried.sum()))


def top(scores: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The indices of the `count` highest scores. Ties at the cut break at random."""
    cut = np.partition(scores, -count)[-count]
    best = np.flatnonzero(scores >= cut - TIE)
    if len(best) == count:
        return best
    sure = scores[best] > cut + TIE
    return np.append(best[sure], rng.choice(best[~sure], count - sure.sum(), replace=False))


def _checked_revisit(problem: Problem, revisit: object) -> int:
    rounds, n = whole_number("revisit", revisit, 1), problem.n_meters
    least = {f"a budget of {problem.budget}": math.ceil(n / problem.budget)}
    if problem.capacity:
        busiest = np.bincount(problem.concentrators).max()
        least[f"a capacity of {problem.capacity}"] = math.ceil(busiest / problem.capacity)
    if problem.quota:
        if not (sweeps := problem.quota // n):
            raise ArgumentError(
                f"revisit polls all {n} meters, and the quota is {problem.quota}. "
                f"Leave revisit out, or raise the quota to at least {n}."
            )
        least[f"a quota of {problem.quota}"] = math.ceil(problem.horizon / sweeps)
    limit = max(least, key=least.__getitem__)
    if rounds < least[limit]:
        raise ArgumentError(
            f"revisit={rounds} cannot be kept: with {limit}, polling all {n} meters takes "
            f"{least[limit]} rounds. Pass revisit={least[limit]} or more, or allow more polls."
        )
    return rounds
