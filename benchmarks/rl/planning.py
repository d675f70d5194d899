"""Bandits against RL where planning pays: under a quota, and under a switching cost.

    python benchmarks/rl/planning.py --out runs/planning

Run it from the repository's root. It repeats each shipped policy's training with γ = 0, trains the
learners that have no filter, and prints a table for each task from the test split. A second call
goes on where the first stopped.
"""

import shlex
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer
from learning_curves import gridsense, tuned_agents

import gridsense_bench
from gridsense_agents import PPOAgent
from gridsense_env.polling.objective import objective_named
from gridsense_env.world import build_world

PLANNERS = {"town-quota": "scout", "european-lv-costly": "kalman"}
NO_FILTER = {
    "town-quota": "--no-filter --budget 3 --steps 100000",
    "european-lv-costly": "--no-filter --steps 300000 --learning-rate 0.012 --gamma 0.93",
}


def main(
    out: Path = Path("runs/planning"),
    scenario: Annotated[list[str] | None, typer.Option(help="Default: both.")] = None,
    seeds: Annotated[int, typer.Option(help="Training runs with no filter.")] = 5,
    episodes: Annotated[int, typer.Option(help="Of the test split.")] = 60,
    steps: Annotated[int | None, typer.Option(help="Of each training, to try it out.")] = None,
) -> None:
    for name in scenario or PLANNERS:
        problem, planner, folder = build_world(name).problem, PLANNERS[name], out / name
        _, *shipped = shlex.split(PPOAgent(problem).network.made_by["command"])
        trainings = {"ppo, γ = 0": (folder / "gamma-0", [*shipped, "--gamma", "0"])}
        for seed in range(seeds):
            words = f"train --scenario {name} {NO_FILTER[name]} --seed {seed}".split()
            trainings[f"no filter, seed {seed}"] = folder / f"no-filter-{seed}", words
        for run, words in trainings.values():
            shorter = ["--steps", str(steps), "--horizon", "12"] if steps else []
            gridsense(*words, *shorter, "--out", str(run))  # the last of an option counts

        tuned = tuned_agents("core", name, ["ppo", planner, f"{planner}-myopic", "static"])
        agents = tuned | {label: str(run) for label, (run, _) in trainings.items()}
        runs = gridsense_bench.run(
            agents, scenario=name, seeds=episodes, out=folder / "test", jobs=1
        )
        metric = objective_named(problem.objective).ranking(problem.switch_cost).metric
        print(f"\n{name}: {metric} on {episodes} test days, and ppo's lead with its 95% interval")
        print(_table(runs, metric).round(3).to_string())


def _table(runs: pd.DataFrame, metric: str) -> pd.DataFrame:
    scores = gridsense_bench.summarize(runs, baseline="ppo").set_index(["agent", "params"])
    ends = {"lead": "", "low": "_high", "high": "_low"}  # of the other agent's difference from ppo
    leads = {name: -scores[f"{metric}_difference{end}"] for name, end in ends.items()}
    return scores[[metric]].assign(**leads)


if __name__ == "__main__":
    typer.run(main)
