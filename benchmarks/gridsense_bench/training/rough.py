"""A scenario in the conditions of real meter data, for `gridsense train --rough`."""

from dataclasses import replace

import pandas as pd

from gridsense_env.scenarios import Scenario
from gridsense_env.world import build_world

_DAYS = 240  # episodes in a recording, a quarter of which are its train split
_CUSTOMERS = 1000  # a population seed, far from those that results use


def rough_forms(scenario: Scenario) -> list[Scenario]:
    """One with faults and a feeder model, and three recordings with neither."""
    field = replace(scenario, source_swing=0.015, dropout=0.17, uneven_dropout=True)
    return [
        replace(field, faults=0 if scenario.reconfigurations else 2, history_episodes=3),
        _recorded(scenario, every=1, history_episodes=1),
        _recorded(field, every=3, history_episodes=10),
        _recorded(field, every=12, history_episodes=2),
    ]


def _recorded(scenario: Scenario, *, every: int, history_episodes: int) -> Scenario:
    """One in `every` rounds of a long history, which no episode of either split repeats."""
    known = replace(scenario, population_seed=_CUSTOMERS + every, history_episodes=None)
    problem = build_world(known).problem
    readings = problem.measured_history(_DAYS).reshape(-1, problem.n_meters)[::every]
    step = pd.Timedelta(seconds=every * problem.round_seconds)
    times = pd.date_range("2024-01-01", periods=len(readings), freq=step, name="time")
    return Scenario(
        voltages=pd.DataFrame(readings, times).add_prefix("meter").add_suffix("_pu"),
        history_episodes=history_episodes,
        **{name: getattr(scenario, name) for name in ("budget", "limits", "objective")},
    )
