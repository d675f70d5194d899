"""How often a violation happens, against the chance that `kalman` gave it, on `town`'s test split.

python benchmarks/published/estimates.py [--homes FILE [--scale 0.6] [--known | --nightly]]
    [--populations N]

With `--homes`, a recording of measured homes takes the place of the synthetic ones. With
`--nightly`, they are known, and each day's history is the days just before it.
"""

import argparse
from typing import Any

import numpy as np
from scipy.special import ndtri

from gridsense_agents import Kalman
from gridsense_env import MeasuredHomes, SensorSamplingEnv
from gridsense_env.polling.objective import outside
from gridsense_env.world import build_world

SEEDS = 50
EDGES = (0, 0.0001, 0.001, 0.01, 0.1, 1)


def count_episode(env: Any, seed: int) -> Any:
    """By band of stated chance: voltages, chances, violations, squared errors, those covered."""
    observation, _ = env.reset(seed=seed)
    agent = Kalman(env.problem, seed)
    sums = np.zeros((5, len(EDGES) - 1))
    for _ in range(env.problem.horizon):
        observation, _, _, _, readings = env.step(agent.act(observation))
        agent.update(readings)
        estimate, truth = agent.estimate(), env.true_voltages
        chance, happened = estimate.violation_probability, outside(truth, env.problem.limits)
        covered = abs(estimate.voltages - truth) <= ndtri(0.95) * estimate.std
        bands = np.digitize(chance, EDGES[1:-1])
        for row, values in enumerate((None, chance, happened, (chance - happened) ** 2, covered)):
            sums[row] += np.bincount(bands, values, len(EDGES) - 1)
    return sums


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", help="a recording of loads")
    parser.add_argument("--scale", type=float, default=1.0, help="of the homes' loads")
    parser.add_argument("--known", action="store_true", help="the same customers on every day")
    parser.add_argument("--nightly", action="store_true", help="a new history for every day")
    parser.add_argument("--populations", type=int, default=1, help="of known customers, to pool")
    parser.add_argument("--quick", action="store_true", help="one short episode, to try it out")
    options = parser.parse_args()
    days = []
    for population in range(options.populations):
        world = build_world(
            "town",
            split="test",
            horizon=12 if options.quick else None,
            loads=options.homes and MeasuredHomes(options.homes, scale=options.scale),
            population_seed=population if options.known or options.nightly else None,
            nightly=options.nightly,
        )
        env = SensorSamplingEnv.from_world(world)
        seeds = 1 if options.quick else min(SEEDS, world.n_episodes or SEEDS)
        days += [count_episode(env, seed) for seed in range(seeds)]
    sums = np.sum(days, axis=0)
    print("| Stated chance | Voltages | Mean stated | Observed | Observed ÷ stated |")
    print("|---|---|---|---|---|")
    for low, high, (count, stated, seen, _, _) in zip(EDGES, EDGES[1:], sums.T, strict=False):
        if stated:
            figures = f"{stated / count:.2g} | {seen / count:.2g} | {seen / stated:.2f}"
            print(f"| {low:g} to {high:g} | {count:,.0f} | {figures} |")
    count, _, seen, squares, covered = sums.sum(axis=1)
    print(f"\nOver {len(days)} days, 90% intervals hold {covered / count:.1%} of the voltages.")
    if seen:
        print(f"The Brier skill is {1 - squares / (seen * (1 - seen / count)):.3f}.")


if __name__ == "__main__":
    main()
