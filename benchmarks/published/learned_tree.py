"""What feeder="learned" costs against the true tree, for docs/scenarios.md.

    python benchmarks/published/learned_tree.py [--days 40] [--agent kalman ...] [--quick]

It records a simulated feeder's voltages, with known customers, and replays the recording's test
half three times: with the true feeder, with a learned one, and with none.
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

from gridsense_agents import make_agent
from gridsense_env import GridSenseNotice, SensorSamplingEnv
from gridsense_env.core.errors import MissingKnowledgeError
from gridsense_env.voltages.source import read_rounds
from gridsense_env.world import World, build_world

SCENARIOS = ("village", "european-lv")
AGENTS = ("spectral-ucb", "tracking-ucb", "kalman")


def record(world: World, days: int) -> pd.DataFrame:
    problem = world.problem
    voltages = np.empty((days, problem.horizon, problem.n_meters))
    for seed, day in enumerate(voltages):
        read_rounds(world.episode(seed), day)
    times = pd.date_range("2024-05-13", periods=days * problem.horizon, freq="5min", name="time")
    columns = [f"{meter}_pu" for meter in problem.meter_ids]
    return pd.DataFrame(voltages.reshape(len(times), -1), times, columns)


def capture(world: World, name: str) -> str:
    """The mean over the test days of the share of the worst deviations that the agent saw."""
    env, shares = SensorSamplingEnv.from_world(world), []
    for seed in range(world.n_episodes or 0):
        observation, _ = env.reset(seed=seed)
        try:
            agent: Any = make_agent(name, env.problem, seed)
        except MissingKnowledgeError:
            return "cannot run"
        seen = worst = 0.0
        for _ in range(env.problem.horizon):
            observation, reward, _, _, readings = env.step(agent.act(observation))
            agent.update(readings)
            seen, worst = seen + reward, worst + env.problem.deviations(env.true_voltages).max()
        shares.append(seen / worst)
    return f"{100 * np.mean(shares):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=40, help="a quarter of them is the history")
    parser.add_argument("--agent", action="append", help="in place of the usual three")
    parser.add_argument("--quick", action="store_true", help="four days, to try it out")
    options = parser.parse_args()
    warnings.simplefilter("ignore", GridSenseNotice)
    print("| Recording | Agent | True tree | Learned tree | No feeder |\n|---|---|---|---|---|")
    for scenario in SCENARIOS[:1] if options.quick else SCENARIOS:
        simulated = build_world(scenario, population_seed=0)
        voltages = record(simulated, 4 if options.quick else options.days)
        feeders = (simulated.meters.feeder, "learned", None)
        worlds = [build_world(feeder=one, voltages=voltages, split="test") for one in feeders]
        for name in options.agent or AGENTS:
            cells = [f"`{scenario}`", f"`{name}`", *(capture(world, name) for world in worlds)]
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
