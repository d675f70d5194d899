"""How well a fixed set of meters watches a feeder, and how many polls find its violated zones."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsense_agents import Patrol, Scout, Static
from gridsense_bench.analysis.statistics import Interval, mean_interval, ratio_interval
from gridsense_bench.scoring.metrics import score
from gridsense_bench.scoring.truth import Truth, read_truth
from gridsense_bench.workflows.inspection.standards import Judgement, Standard, judge_meters
from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import MissingKnowledgeError, TooLargeError
from gridsense_env.core.seeds import EpisodeSeeds
from gridsense_env.core.sizes import DEFAULT_EPISODES, MOST_VALUES
from gridsense_env.core.units import DAY
from gridsense_env.env import SensorSamplingEnv
from gridsense_env.polling.objective import Polls, objective_named
from gridsense_env.polling.problem import Problem
from gridsense_env.recordings.windows import Window
from gridsense_env.world import World

MOST_SCOUTED = 48  # polls a round: the filter's time grows with their square


@dataclass(frozen=True)
class FixedSet:
    """The meters that `static` picks on the history, scored on episodes of the test split."""

    meters: list[Any]
    buses: list[Any] | None
    aim: str  # what they were chosen for, in words
    capture: float
    capture_interval: tuple[float, float] | None  # 95%, given two episodes or more
    recorded: bool  # whether the episodes are recorded data, or else synthetic
    episodes: int
    rounds: int  # in each episode
    violation_rounds: int
    violation_rounds_exposed: int
    zones_violated: int
    zones_found: int


@dataclass(frozen=True)
class Need:
    """The least budget at which an agent finds the target share, or None if `most_tried` is not.

    `budget_interval` leaves out the budgets tried whose share's 95% interval lies wholly below the
    target, and ends at the first that lies wholly above it, if any does up to twice `budget`.
    """

    budget: int | None
    budget_interval: tuple[int | None, int | None]
    discovery: float  # at `budget`, or else at `most_tried`
    discovery_interval: tuple[float, float] | None
    most_tried: int
    zones_found: int  # this and the next are summed over the episodes
    zones_violated: int
    meters: list[Any] | None = None  # if they are fixed


class Trials:
    """Episodes of the test split, each solved once. It serves them again as a voltage source."""

    def __init__(self, world: World, affordable_rounds: int) -> None:
        self._world = world
        self._searches: dict[int, Problem] = {}
        # As many episodes are read of the history as are played.
        self._history = min(max(affordable_rounds // world.problem.horizon, 1), DEFAULT_EPISODES)
        seeds = range(min(self._history, world.n_episodes or self._history))
        truths = {seed: read_truth(world, seed) for seed in seeds}
        self._truths = {seed: truth for seed, truth in truths.items() if truth.has_readings}
        if not self._truths:
            raise MissingKnowledgeError("No meter has a reading in the test episodes.")
        rounds = np.array([truth.violations.zone_rounds for truth in self._truths.values()])
        self._violated = (rounds > 0).sum(axis=1, dtype=float)  # zones in each episode

    def episode(self, seeds: EpisodeSeeds) -> Window:
        truth = self._truths[seeds.seed]
        return Window(_whole(truth), truth.start_time)

    def fixed_set(self) -> FixedSet:
        world, feeder, buses = self._world, self._world.meters.feeder, self._world.meters.buses
        chosen = Static(world.problem, episodes=self._history).polls
        unlimited = replace(world.problem, quota=None)  # every poll is made and answered
        scores = pd.DataFrame(
            score(unlimited, _fixed_polls(chosen, truth), truth)[0]
            for truth in self._truths.values()
        )
        capture = mean_interval(scores["capture"].to_numpy())
        counts = ("violation_rounds", "violation_rounds_exposed", "zones_violated", "zones_found")
        searches = objective_named(world.problem.objective).counts_zones
        return FixedSet(
            meters=world.problem.meter_ids[chosen].tolist(),
            buses=None
            if feeder is None or buses is None
            else feeder.bus_ids[buses[chosen]].tolist(),
            aim="find violated zones" if searches else "watch the worst voltage",
            capture=float(capture.value),
            capture_interval=_ends(capture),
            recorded=world.n_episodes is not None,
            episodes=len(scores),
            rounds=world.problem.horizon,
            **{name: int(scores[name].sum()) for name in counts},
        )

    def needs(self, target: float) -> dict[str, Need]:
        """By agent. The search takes it that more polls never find fewer zones."""
        if not self._violated.any():
            raise MissingKnowledgeError("No zone is violated in these episodes: none to find.")
        n_meters = self._world.problem.n_meters

        def static(problem: Problem, seed: int | None = None) -> Static:
            """Fixed meters stay fixed, even if each night brings a new history."""
            return Static(self._search(problem.budget), episodes=self._history)

        fixed = self._need(static, n_meters, target)
        if fixed.budget:
            chosen = static(self._search(fixed.budget)).polls
            fixed = replace(fixed, meters=self._world.problem.meter_ids[chosen].tolist())
        return {
            "static": fixed,
            "patrol": self._need(Patrol, n_meters, target),
            "scout": self._need(Scout, min(n_meters, MOST_SCOUTED), target),
        }

    def judgement(self, standard: Standard) -> Judgement:
        problem = self._world.problem
        voltages = np.concatenate([_whole(truth) for truth in self._truths.values()])
        meters = judge_meters(standard, problem.meter_ids, voltages, problem.round_seconds)
        span = f"{len(voltages) * problem.round_seconds / DAY:.3g} simulated days"
        return Judgement(standard, span, meters, [])

    def _need(self, make_agent: Callable[..., Any], most: int, target: float) -> Need:
        tried: dict[int, Interval] = {}

        def share(budget: int) -> Interval:
            if budget not in tried:  # the share at `most` is reported even if it falls short
                tried[budget] = self._discovery(
                    make_agent, budget, lambda at_best: budget < most and at_best.high < target
                )
            return tried[budget]

        budget = _least(lambda at: share(at).value >= target, self._world.problem.budget, most)
        reached, violated = share(budget or most), int(self._violated.sum())
        found = float(reached.value)
        need = Need(budget, (None, None), found, None, most, round(found * violated), violated)
        if _ends(reached) is None:
            return need
        more = min(2 * (budget or most), most)
        if more not in tried and all(one.low < target for one in tried.values()):
            tried[more] = self._discovery(make_agent, more, lambda at_best: at_best.low < target)
        too_few = (at for at in tried if at < (budget or most + 1) and tried[at].high < target)
        enough = (at for at in tried if tried[at].low >= target)
        ends = 1 + max(too_few, default=0), min(enough, default=None)
        return replace(need, budget_interval=ends, discovery_interval=_ends(reached))

    def _search(self, budget: int) -> Problem:
        """The same object for each budget, since agents keep their fits by it."""
        problem = replace(self._world.problem, budget=budget, objective="discovery", switch_cost=0)
        return self._searches.setdefault(budget, problem)

    def _discovery(
        self, make_agent: Callable[..., Any], budget: int, is_hopeless: Callable[[Interval], Any]
    ) -> Interval:
        """It gives up once the share `is_hopeless` even if no further zone is missed."""
        self._searches.clear()  # the fits of another budget take much memory
        problem, found = self._search(budget), self._violated.copy()
        solved: Any = self
        env = SensorSamplingEnv.from_world(replace(self._world, problem=problem, source=solved))
        for at, (seed, truth) in enumerate(self._truths.items()):
            if is_hopeless(ratio_interval(found, self._violated)):
                break
            found[at] = _zones_found(env, make_agent, seed, truth)
        return ratio_interval(found, self._violated)


def _fixed_polls(meters: Ints, truth: Truth) -> Polls:
    voltages = _whole(truth)[:, meters]
    return Polls(np.tile(meters, (len(voltages), 1)), voltages)


def _zones_found(env: SensorSamplingEnv, make_agent: Any, seed: int, truth: Truth) -> float:
    """Plays an episode only for as long as there is a zone left to find."""
    violated, found = np.count_nonzero(truth.violations.zone_rounds), 0.0
    observation, _ = env.reset(seed=seed)
    agent = make_agent(env.problem, seed)
    for _ in range(truth.violations.last.max() + 1):
        observation, reward, _, _, readings = env.step(agent.act(observation))
        if (found := found + float(reward)) == violated:
            break
        agent.update(readings)
    return found


def _whole(truth: Truth) -> np.ndarray:
    if truth.voltages is None:
        raise TooLargeError(f"An episode has over {MOST_VALUES:,} voltages. Lower --horizon.")
    return truth.voltages


def _least(is_enough: Callable[[int], Any], first: int, most: int) -> int | None:
    """Doubles the budget until it is enough, and then halves the gap."""
    too_few, budget = 0, min(first, most)
    while not is_enough(budget):
        if budget == most:
            return None
        too_few, budget = budget, min(2 * budget, most)
    return bisect_left(range(budget), True, too_few + 1, key=lambda at: bool(is_enough(at)))


def _ends(share: Interval) -> tuple[float, float] | None:
    low, high = np.clip([share.low, share.high], 0, 1).tolist()
    return None if math.isnan(low) else (low, high)
