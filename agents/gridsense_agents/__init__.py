"""Agents for GridSense. They see a `Problem` and `Readings`, never the environment."""

from gridsense_agents.bandits.exp3 import Exp3M
from gridsense_agents.bandits.gp_ucb import GPUCB
from gridsense_agents.bandits.igw import InverseGapWeighting
from gridsense_agents.bandits.kalman import Kalman
from gridsense_agents.bandits.lin_ucb import LinUCB
from gridsense_agents.bandits.scout import Scout
from gridsense_agents.bandits.spectral_ts import SpectralTS
from gridsense_agents.bandits.spectral_ucb import SpectralUCB
from gridsense_agents.bandits.tracking_ucb import TrackingUCB
from gridsense_agents.base import Agent, Estimate
from gridsense_agents.baselines.blind import Random, RoundRobin
from gridsense_agents.baselines.farthest import Farthest
from gridsense_agents.baselines.hourly import Hourly
from gridsense_agents.baselines.patrol import Patrol
from gridsense_agents.baselines.static import Static
from gridsense_agents.catalogue import AGENTS, make_agent
from gridsense_agents.live.incidents import Alarm, Incident
from gridsense_agents.live.monitor import Monitor
from gridsense_agents.rl.features.wrapper import FeatureBuilder, MeterFeatures
from gridsense_agents.rl.ppo import PPOAgent
from gridsense_agents.rl.sb3_agent import SB3Agent

__all__ = [
    "AGENTS",
    "GPUCB",
    "Agent",
    "Alarm",
    "Estimate",
    "Exp3M",
    "Farthest",
    "FeatureBuilder",
    "Hourly",
    "Incident",
    "InverseGapWeighting",
    "Kalman",
    "LinUCB",
    "MeterFeatures",
    "Monitor",
    "PPOAgent",
    "Patrol",
    "Random",
    "RoundRobin",
    "SB3Agent",
    "Scout",
    "SpectralTS",
    "SpectralUCB",
    "Static",
    "TrackingUCB",
    "make_agent",
]
