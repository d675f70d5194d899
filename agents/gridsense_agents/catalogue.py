"""The built-in agents by name."""

import inspect
from typing import Any, cast

from gridsense_agents.bandits.exp3 import Exp3M
from gridsense_agents.bandits.gp_ucb import GPUCB
from gridsense_agents.bandits.igw import InverseGapWeighting
from gridsense_agents.bandits.kalman import Kalman
from gridsense_agents.bandits.lin_ucb import LinUCB
from gridsense_agents.bandits.scout import Scout
from gridsense_agents.bandits.spectral_ts import SpectralTS
from gridsense_agents.bandits.spectral_ucb import SpectralUCB
from gridsense_agents.bandits.tracking_ucb import TrackingUCB
from gridsense_agents.base import Agent
from gridsense_agents.baselines.blind import Random, RoundRobin
from gridsense_agents.baselines.farthest import Farthest
from gridsense_agents.baselines.hourly import Hourly
from gridsense_agents.baselines.patrol import Patrol
from gridsense_agents.baselines.static import Static
from gridsense_agents.rl.ppo import PPOAgent
from gridsense_env import Problem
from gridsense_env.core.errors import ArgumentError, unknown_name

AGENTS: dict[str, type[Any]] = {
    "random": Random,
    "round-robin": RoundRobin,
    "farthest": Farthest,
    "static": Static,
    "patrol": Patrol,
    "hourly": Hourly,
    "exp3": Exp3M,
    "lin-ucb": LinUCB,
    "spectral-ucb": SpectralUCB,
    "spectral-ts": SpectralTS,
    "igw": InverseGapWeighting,
    "tracking-ucb": TrackingUCB,
    "gp-ucb": GPUCB,
    "kalman": Kalman,
    "scout": Scout,
    "ppo": PPOAgent,
}


def make_agent(name: str, problem: Problem, seed: int | None = None, **params: Any) -> Agent:
    """Build the built-in agent of this name, with `params` in the place of its defaults."""
    if name not in AGENTS:
        raise unknown_name("agent", name, AGENTS)
    known = list(inspect.signature(AGENTS[name]).parameters)[2:]
    for param in params.keys() - known:
        if not known:
            raise ArgumentError(f"{name} takes no parameters. Leave out {param}.")
        raise unknown_name(f"{name} parameter", param, known)
    return cast(Agent, AGENTS[name](problem, seed, **params))
