"""Policy format 3: the objective's features on the present filter, and then those of the task.

The task is what the meters' network asks beside the objective: lossy links, faults, a delay, a
capacity, a quota and a switching cost. To change a feature is to start a new policy format.
"""

from itertools import compress

import numpy as np

from gridsense_agents.estimation.kalman_equations import DECAYING, PERSISTENT
from gridsense_agents.estimation.links import Links
from gridsense_agents.estimation.past.profiles import SLOTS, slot_of
from gridsense_agents.estimation.unseen import Unseen
from gridsense_agents.rl.features.kernels import FINE, Features
from gridsense_agents.rl.features.memory import MeterMemory
from gridsense_agents.rl.features.meters import Picking
from gridsense_agents.rl.features.zones import ZoneMemory, ZonePicking
from gridsense_agents.selector import Picks
from gridsense_env import Problem, Readings
from gridsense_env.core.arrays import Bools, Floats, Ints, Observation
from gridsense_env.core.units import DAY
from gridsense_env.polling.observation import (
    decode_polled,
    decode_polls_left,
    decode_rounds_left,
    decode_time,
)

TASK_FEATURES = (
    # Its link, how long its path has gone unseen, and without a filter its neighbours' readings.
    "answers", "pending", "unseen", "neighbours",
    # The cost of moving to it, how it compares with the meters that are held, and for how long.
    "cost", "held", "near_held", "over_held", "soon_gap", "later_gap",
    # What it adds to the earlier picks, the chance that none of them answers, and if it is last.
    "gain", "unanswered", "ends_round",
    # The quota that is left, against what the history expects the rest of the horizon to offer.
    "time_left", "pace", "surplus", "no_poll",
    # A rule of thumb, which a new network follows until training teaches it better.
    "advice",
)  # fmt: skip
TASK_COLUMN = {name: at - len(TASK_FEATURES) for at, name in enumerate(TASK_FEATURES)}
ADVICE_SCALE = 4.0  # logits in one unit of the feature

_SOON, _LATER = 6, 24  # rounds
_FAULT_HOPE = -4.0, 1.2  # a fault gives every meter this hope, and the longest unseen so much more
_LINK, _MOVE, _PACE, _GAIN = 2.0, 12.0, 8.0, 1.5  # the weights of the advice, in logits
_HOLD = 8.0  # rounds over which the advice spreads the cost of a move


def decode_times(observations: Observation, problem: Problem) -> Floats:
    return np.array([decode_time(one, problem) for one in observations])


class TaskMemory:
    """Adds each meter's link, and in a search its unseen path, to the objective's memory."""

    def __init__(self, meters: MeterMemory) -> None:
        self.meters, self.problem, envs = meters, meters.problem, len(meters.age)
        self.links = Links(self.problem, envs)
        self.unseen = [Unseen(self.problem) for _ in range(envs) if isinstance(meters, ZoneMemory)]
        self.rounds = np.zeros(envs, np.int64)
        self.picked = np.zeros_like(meters.age)  # the round in which each last was, from 1
        self.neighbours = np.zeros_like(meters.age)

    def reset(self, envs: Bools) -> None:
        self.meters.reset(envs)
        self.links.reset(envs)
        self.rounds[envs] = self.picked[envs] = self.neighbours[envs] = 0
        for unseen in compress(self.unseen, envs):
            unseen.seen[:] = 0

    def update(self, time: Floats, meters: Ints, voltages: Floats, answered: Bools) -> None:
        self.meters.update(time, meters, voltages, answered)
        self.rounds += 1
        blank = self.rounds[:, None] <= self.problem.delay
        self.links.update(np.where(blank, self.problem.n_meters, meters), answered)
        self._see(meters, answered)
        if not self.meters.use_filter:
            read = np.take_along_axis(self.meters.unusual, meters * answered, axis=1) * answered
            heard = (read[:, None] @ self.meters.filter.correlation.rows(meters))[:, 0]
            self.neighbours = (self.neighbours + heard) / 2

    def hear(self, last: float, readings: Readings) -> None:
        self.meters.hear(last, readings)
        self._see(readings["indices"][None], readings["answered"][None])

    def wait(self, rounds: float) -> None:
        self.meters.wait(rounds)

    def unseen_shares(self) -> Floats:
        """(envs, meters): how long each one's path has gone unseen, as a share of the longest."""
        pairs = zip(self.unseen, self.rounds.tolist(), strict=True)
        rounds = np.array([unseen.rounds(now + 1.0) for unseen, now in pairs])
        return np.asarray(rounds / rounds.max(axis=1, keepdims=True))

    def _see(self, meters: Ints, answered: Bools) -> None:
        for env, unseen in enumerate(self.unseen):
            for meter in meters[env, answered[env]].tolist():
                unseen.see(meter, float(self.rounds[env]))


class TaskPicking:
    """As `Picking`. Under a quota a last row stands for no more polls in this round.

    That row repeats the meter with the most to gain, so the network weighs that poll against none.
    """

    def __init__(
        self, memory: TaskMemory, observations: Observation, bias: Floats | None = None
    ) -> None:
        self._memory, problem = memory, memory.problem
        time, self._envs = decode_times(observations, problem), np.arange(len(observations))
        self._inner: Picking | ZonePicking
        if isinstance(memory.meters, ZoneMemory):
            unseen = memory.unseen_shares()
            least_hope = _FAULT_HOPE[0] + _FAULT_HOPE[1] * unseen
            self._inner = ZonePicking(memory.meters, time, bias, least_hope)
        else:
            self._inner = Picking(memory.meters, time)
        self.names, self._rows = self._inner.names + TASK_FEATURES, self._inner.meters.shape[1]
        shape = len(time), len(self.names), self._rows + bool(problem.quota)
        self._columns = np.zeros(shape, np.float32)
        self.polls = np.full((len(time), problem.budget), problem.n_meters)
        self._chances = self._inner.of_rows(memory.links.chances)
        self._unanswered = np.ones((len(time), 1))
        self._advice = _LINK * np.log(0.05 + 0.95 * self._chances)
        self._set(answers=self._chances - 1, advice=self._advice / ADVICE_SCALE)
        if isinstance(self._inner, ZonePicking):
            self._set(unseen=self._inner.of_rows(unseen))
        self._describe_neighbours()
        if problem.delay:
            awaited = memory.picked > np.maximum(memory.rounds[:, None] - problem.delay, 0)
            self._set(pending=self._inner.of_rows(awaited))
        if problem.switch_cost:
            self._describe_moves(decode_polled(observations, problem), time)
        if problem.quota:
            left = np.array([decode_rounds_left(one, problem) for one in observations], float)
            played = problem.horizon - left
            self._left = np.array([decode_polls_left(one, problem) for one in observations])
            self._ahead = self._share_ahead(time, played)
            self._set(time_left=1 - played[:, None] / problem.horizon)
        self._describe_pick()

    @property
    def done(self) -> bool:
        return self._inner.done

    def features(self) -> Features:
        """(envs, rows, features): a view, which the next pick changes."""
        return self._columns.transpose(0, 2, 1)

    def take(self, picks: Picks, scores: Features) -> Ints:
        """In one env: add the best allowed row's meter to `picks`, or close them."""
        least = scores[-1] if self._memory.problem.quota else -np.inf
        return self._inner.take(picks, scores[: self._rows], least)

    def pick(self, rows: Ints) -> None:
        """One row for each env."""
        memory, inner = self._memory, self._inner
        for env, row in enumerate(rows.tolist()):
            if row < self._rows:
                meter = self.polls[env, inner.slot] = inner.meters[env, row]
                memory.picked[env, meter] = memory.rounds[env] + 1
                self._unanswered[env, 0] *= 1 - self._chances[env, row]
        if memory.problem.quota:
            self._left -= rows < self._rows
            rows = rows % self._rows
        inner.pick(rows)
        if not self.done:
            self._describe_pick()

    def _describe_neighbours(self) -> None:
        if not (memory := self._memory).meters.use_filter:
            side = np.sign(self._inner.mean - memory.problem.reference)
            self._set(neighbours=np.arcsinh(self._inner.of_rows(side * memory.neighbours)))

    def _describe_moves(self, held: Bools, time: Floats) -> None:
        problem, inner = self._memory.problem, self._inner
        level = problem.deviations(inner.mean)
        fine = FINE * level.max(axis=1, keepdims=True) + 1e-9
        meters = np.argsort(~held, axis=1)[:, : problem.budget]
        near = self._memory.meters.filter.correlation.rows(meters)
        near *= np.take_along_axis(held, meters, axis=1)[..., None]
        np.put_along_axis(near, meters[..., None], 0, axis=2)
        cost = problem.switch_cost * held.any(axis=1, keepdims=True) / inner.unit
        self._costs = cost * ~inner.of_rows(held)
        self._set(cost=np.arcsinh(cost), held=inner.of_rows(held))
        self._set(near_held=inner.of_rows(near.max(axis=1)))
        for name, levels in (
            ("over_held", level),
            ("soon_gap", self._levels_after(_SOON, time)),
            ("later_gap", self._levels_after(_LATER, time)),
        ):
            gaps = levels - (levels * held).max(axis=1, keepdims=True)
            self._set(**{name: np.arcsinh(inner.of_rows(gaps) / fine) / 2})

    def _levels_after(self, rounds: int, time: Floats) -> Floats:
        """Each meter's forecast deviation so many rounds on, plus its usual spread."""
        problem, filter_ = self._memory.problem, self._memory.meters.filter
        prior, slot = filter_.prior, slot_of(time + rounds * problem.round_seconds)
        z = filter_.x[:, PERSISTENT] + prior.decay**rounds * filter_.x[:, DECAYING]
        mean = prior.mean[slot] + filter_.offset + prior.scale[slot] * z
        return np.asarray(problem.deviations(mean) + prior.scale[slot])

    def _share_ahead(self, time: Floats, played: Floats) -> Floats:
        """Of what the history expects the horizon to offer, the share after this round."""
        problem = self._memory.problem
        running = np.append(0, self._inner.promise(problem).cumsum())
        rounds = np.array([-played, np.ones_like(played), problem.horizon - played])
        days, rest = np.divmod((time + rounds * problem.round_seconds) / DAY, 1)
        start, now, end = days * running[-1] + np.interp(rest * SLOTS, range(SLOTS + 1), running)
        return np.asarray((end - now) / (end - start))

    def _describe_pick(self) -> None:
        problem, inner, columns = self._memory.problem, self._inner, self._columns
        columns[:, : len(inner.names), : self._rows] = inner.features().transpose(0, 2, 1)
        available, gains = columns[:, 0, : self._rows], inner.gains() * self._chances
        if problem.capacity and inner.slot:
            taken = np.append(problem.concentrators, -1)[self.polls[:, : inner.slot, None]]
            busy = (taken == problem.concentrators[inner.meters][:, None]).sum(axis=1)
            available[busy >= problem.capacity] = 0
        if problem.switch_cost:
            net = gains - self._costs / _HOLD
            best = net.max(axis=1, keepdims=True, where=available > 0, initial=net.min())
            self._set(advice=(self._advice + _MOVE * np.arcsinh(net - best)) / ADVICE_SCALE)
        self._set(
            gain=np.arcsinh(gains, dtype=np.float32),
            unanswered=self._unanswered * (inner.slot > 0),
            ends_round=float(inner.slot == problem.budget - 1),
        )
        if problem.quota:
            self._describe_no_poll(problem.quota, gains * available)

    def _describe_no_poll(self, quota: int, gains: Floats) -> None:
        columns, slot = self._columns, self._inner.slot
        pace = np.log((self._left + 0.5) / (quota * self._ahead + 0.5))
        self._set(
            pace=np.arcsinh(pace)[:, None], surplus=(self._left / quota - self._ahead)[:, None]
        )
        columns[..., -1] = columns[self._envs, :, gains.argmax(axis=1)]
        urge = _PACE * pace + _GAIN * np.log(gains.max(axis=1) + 1e-6)
        columns[:, TASK_COLUMN["advice"], -1] -= 3 * np.tanh(urge / (3 * ADVICE_SCALE))
        columns[:, TASK_COLUMN["no_poll"], -1] = columns[:, 0, -1] = 1
        stopped = (self.polls[:, :slot] == self._memory.problem.n_meters).any(axis=1)
        columns[stopped | (self._left <= 0), 0, :-1] = 0

    def _set(self, **columns: Floats | Bools | float) -> None:
        for name, values in columns.items():
            self._columns[:, TASK_COLUMN[name], : self._rows] = values
