"""The agents that a player is ranked among, under the player's own rule of turns."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gridsense_agents import AGENTS, Agent
from gridsense_bench.contenders.base import AgentCode, Factory
from gridsense_bench.contenders.contender import Contender, contenders
from gridsense_bench.scoring.play import play_run
from gridsense_bench.scoring.truth import read_truth
from gridsense_env.core.arrays import Ints, Observation
from gridsense_env.core.calls import spelled
from gridsense_env.core.errors import ArgumentError, notify
from gridsense_env.polling.objective import objective_named
from gridsense_env.polling.problem import Readings
from gridsense_env.world import World

_USUAL = {  # by whether the objective counts zones
    False: ("random", "static", "spectral-ucb", "kalman"),
    True: ("random", "static", "kalman", "patrol", "scout"),
}
_ABOUT = {  # for a player who has read nothing else
    "random": "Picks meters at random",
    "static": "Stays on the best meters of past days",
    "spectral-ucb": "Learns that neighbours read alike",
    "kalman": "Predicts all voltages, follows the worst",
    "patrol": "Visits the riskiest places in turn",
    "scout": "Predicts where new trouble is likely",
}


def rivals_for(objective: str, agents: Sequence[str]) -> list[Contender]:
    usual = _USUAL[objective_named(objective).counts_zones]
    return [rival for agent in agents or usual for rival in contenders(agent)]


def rivals_play(
    world: World, seed: int, rivals: list[Contender], firsts: list[int]
) -> list[dict[str, Any]]:
    """Each plays in turns that start at the rounds `firsts`, and then freely, as in `bench`."""
    truth, rows = read_truth(world, seed), []
    for rival in rivals:
        name = spelled(rival.name, rival.params)
        in_turns = replace(rival.source, open=partial(_in_turns, rival.source, set(firsts)))
        held, free = (
            play_run(world, seed, one, truth) for one in (replace(rival, source=in_turns), rival)
        )
        if (worse := held if free.status == "ok" else free).status == "failed":
            raise ArgumentError(f"Agent {name!r} could not play: {worse.summary['error']}")
        if worse.status == "skipped":
            notify([f"{name} is left out. {worse.summary['error']}"])
            continue
        rows.append(
            {
                "name": name,
                "about": _about(rival),
                "turns": held.arrays["actions"][firsts[:-1]].tolist(),
                "reward": float(held.arrays["rewards"].sum()),
                "free_reward": float(free.arrays["rewards"].sum()),
            }
        )
    return rows


def _about(rival: Contender) -> str:
    if rival.name not in AGENTS:
        return "Added by whoever made this page"
    return _ABOUT.get(rival.name, rival.source.about.replace("`", "").rstrip("."))


class _Holding:
    """An agent that hears every reading, but whose choice counts only at the start of a turn."""

    def __init__(self, agent: Agent, firsts: set[int]) -> None:
        self._agent, self._firsts, self._round = agent, firsts, 0

    def act(self, observation: Observation) -> Ints:
        wish = np.array(self._agent.act(observation))
        if self._round in self._firsts:
            self._held = wish
        self._round += 1
        return self._held

    def update(self, readings: Readings) -> None:
        self._agent.update(readings)


@contextmanager
def _in_turns(source: AgentCode, firsts: set[int]) -> Iterator[Factory]:
    with source.open() as factory:
        yield lambda *given, **named: _Holding(factory(*given, **named), firsts)
