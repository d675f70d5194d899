"""How often `kalman`'s 90% intervals hold the true voltage, on the test split of `town`.

python benchmarks/published/estimates.py [--quick]
"""

import argparse
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from scipy.special import ndtri

from gridsense_agents import Kalman

SEEDS = 50
GROUPS = (
    "All meters",
    "Meters that were not polled",
    "Meters out of limits",
    "Meters out of limits that were not polled",
)


def count_episode(env: Any, seed: int) -> Any:
    """For each group: its voltages, those in the interval, and those called a likely violation."""
    agent, (observation, _) = Kalman(env.problem, seed), env.reset(seed=seed)
    counts, (low, high) = np.zeros((len(GROUPS), 3)), env.problem.limits
    for _ in range(env.problem.horizon):
        observation, _, _, _, readings = env.step(agent.act(observation))
        agent.update(readings)
        estimate, truth = agent.estimate(), env.true_voltages
        everyone, outside = np.ones(len(truth), bool), (truth < low) | (truth > high)
        unpolled = everyone.copy()
        unpolled[readings["indices"]] = False
        covered = abs(estimate.voltages - truth) <= ndtri(0.95) * estimate.std
        groups = np.array([everyone, unpolled, outside, outside & unpolled], float)
        counts += groups @ np.array([everyone, covered, estimate.violation_probability > 0.5]).T
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one short episode, to try it out")
    seeds, horizon = (1, 12) if parser.parse_args().quick else (SEEDS, None)
    env = gym.make("GridSense-v0", scenario="town", split="test", horizon=horizon).unwrapped
    counts = pd.DataFrame(sum(count_episode(env, seed) for seed in range(seeds)), GROUPS)
    print("| Voltages | Count | Inside the 90% interval | Violation probability over 0.5 |")
    print("|---|---|---|---|")
    for group, (size, covered, flagged) in counts.iterrows():
        shares = (f"{part / size:.1%}" if size else "" for part in (covered, flagged))
        print(f"| {group} | {size:,.0f} | {' | '.join(shares)} |")


if __name__ == "__main__":
    main()
