"""Plays the runs of a batch, in a child process or in the caller's."""

import functools
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path

from gridsense_bench.core.settings import as_json
from gridsense_bench.running.batches import Batch, Outcome, Task
from gridsense_bench.running.briefing import Briefing
from gridsense_bench.scoring.play import BEFORE_FIRST_ROUND, play_run, reference_run, warm_up
from gridsense_bench.scoring.references import find_hindsight
from gridsense_bench.scoring.truth import read_truth
from gridsense_env.core.errors import GridSenseNotice
from gridsense_env.feeders.learned import is_learned


class Player:
    def __init__(self, cargo: bytes, clock: memoryview, send: Callable[[object], None]) -> None:
        world, self._contenders = pickle.loads(cargo)
        self._world = world.cached()
        # One Problem for each budget, for good: agents cache what they fit by Problem.
        self._with_budget = functools.cache(self._world.with_budget)
        self._clock, self._send = clock, send
        self._warm: set[str] = set()
        self._briefings: dict[str, Briefing] = {}

    def play(self, batch: Batch) -> None:
        truth = read_truth(self._world, batch.seed)
        hindsight_at = functools.cache(lambda problem: find_hindsight(problem, truth))
        for task in batch.tasks:
            world = self._with_budget(task.budget)
            hindsight = hindsight_at(world.problem)
            self._clock[0] = BEFORE_FIRST_ROUND
            with warnings.catch_warnings(record=True) as caught:
                if isinstance(task.agent, str):
                    record = reference_run(task.agent, world, batch.seed, truth, hindsight)
                else:
                    briefing = self._briefing(task)
                    contender = briefing.given_to(self._contenders[task.agent])
                    if task.key not in self._warm:
                        warm_up(world, batch.seed, contender)
                        self._warm.add(task.key)
                    self._send(task)  # from here on, the time and any crash are the agent's
                    record = play_run(world, batch.seed, contender, truth, hindsight, self._clock)
                    record = briefing.noted_in(record)
            notices = {_notice(warning): None for warning in caught}
            self._send(Outcome(task.key, batch.seed, record.to_bytes(), tuple(notices)))

    def _briefing(self, task: Task) -> Briefing:
        """A built-in agent reads the same at every point of its grid, so its trials fit once."""
        agent, key = self._contenders[task.agent], task.key
        if agent.source.built_in:
            fixed = {k: v for k, v in agent.params.items() if k not in agent.source.tuning_grid}
            key = agent.source.digest + as_json(fixed)
        learned = is_learned(self._world.scenario.feeder)
        return self._briefings.setdefault(key, Briefing(agent.told, learned_feeder=learned))


def _notice(warning: warnings.WarningMessage) -> str:
    if issubclass(warning.category, GridSenseNotice):
        return str(warning.message)
    place = f"{Path(warning.filename).name}, line {warning.lineno}"
    return f"{warning.category.__name__} in {place}: {warning.message}"
