"""The built-in agents by name."""

import inspect
from typing import Any, cast

from gridsense_agents.base import Agent
from gridsense_agents.blind import Random, RoundRobin
from gridsense_agents.exp3 import Exp3M
from gridsense_agents.farthest import Farthest
from gridsense_agents.igw import InverseGapWeighting
from gridsense_agents.kalman import Kalman
from gridsense_agents.lin_ucb import LinUCB
from gridsense_agents.rl.ppo import PPOAgent
from gridsense_agents.spectral_ts import SpectralTS
from gridsense_agents.spectral_ucb import SpectralUCB
from gridsense_agents.static import Static
from gridsense_agents.tracking_ucb import TrackingUCB
from gridsense_env.errors import ArgumentError, unknown_name
from gridsense_env.problem import Problem

AGENTS: dict[str, type[Any]] = {
    "random": Random,
    "round-robin": RoundRobin,
    "farthest": Farthest,
    "static": Static,
    "exp3": Exp3M,
    "lin-ucb": LinUCB,
    "spectral-ucb": SpectralUCB,
    "spectral-ts": SpectralTS,
    "igw": InverseGapWeighting,
    "tracking-ucb": TrackingUCB,
    "kalman": Kalman,
    "ppo": PPOAgent,
}


def make_agent(name: str, problem: Problem, seed: int | None = None, **params: Any) -> Agent:
    if name not in AGENTS:
        raise unknown_name("agent", name, AGENTS)
    known = list(inspect.signature(AGENTS[name]).parameters)[2:]
    for param in params.keys() - known:
        if not known:
            raise ArgumentError(f"{name} takes no parameters. Leave out {param}.")
        raise unknown_name(f"{name} parameter", param, known)
    return cast(Agent, AGENTS[name](problem, seed, **params))
