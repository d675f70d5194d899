"""`gridsense train`"""

import shlex
from pathlib import Path
from typing import Any

import typer
from typer import Option

from gridsense_bench.commands import options
from gridsense_bench.commands.bench import resumable
from gridsense_bench.core.garbage import lasting
from gridsense_env.core.checks import whole_number


@options.with_settings(scenario=options.Scenarios, budget=options.Budget)
def train(
    context: typer.Context,
    settings: dict[str, Any],
    algo: str = Option("ppo", help="ppo, a2c, dqn, sac or recurrent-ppo."),
    policy: str | None = Option(
        None, help="per-meter or mlp. Default: per-meter for ppo, else mlp."
    ),
    steps: int = Option(300_000, help="Rounds to train on, over all envs."),
    seed: int = Option(0, help="Fixes the first weights and the episodes."),
    use_filter: bool = Option(
        True, "--filter/--no-filter", help="Whether a per-meter policy has kalman's filter."
    ),
    wrapper: str | None = Option(
        None, help="How an mlp acts: score, subset or mask. Implies --policy mlp."
    ),
    gamma: float | None = Option(
        None, help="The discount for a round. Default: 0.9, or more where planning pays."
    ),
    learning_rate: float | None = Option(
        None, help="Default: 0.004 for per-meter, else the algorithm's own."
    ),
    start: Path | None = Option(None, metavar="POLICY", help="A per-meter policy to start from."),
    rough: list[str] | None = Option(
        None, metavar="SCENARIO", help="Also train on it as real meters would record it."
    ),
    out: Path = Option(
        Path("runs/train"), metavar="DIR", help="The run's folder. A run that is there goes on."
    ),
) -> None:
    """Train a policy with Stable-Baselines3 on the train split. Needs the rl extra."""
    whole_number("steps", steps, 1, 10**12)
    with lasting():
        from gridsense_bench.core.progress import progress_bar
        from gridsense_bench.training import loop
        from gridsense_bench.training.recipe import recipe_for

    recipe = recipe_for(
        settings,
        algo=algo,
        policy=policy,
        seed=seed,
        use_filter=use_filter,
        wrapper=wrapper,
        gamma=gamma,
        learning_rate=learning_rate,
        start=start and str(start.expanduser()),
        rough=rough or None,
    )
    with resumable(out), progress_bar() as bar:
        task = bar.add_task("", total=steps, visible=False)

        def show(done: int, score: float) -> None:
            text = f"Training, score {score:.3f}"
            bar.update(task, completed=min(done, steps), description=text, visible=True)

        curve = loop.train(recipe, steps, out, command=context.obj, show=show)
    last = curve[curve["steps"] == curve["steps"].max()]
    print(f"{out} holds a policy trained for {last['steps'].iloc[0]:,} steps.")
    for point in last.itertuples():
        print(
            f"  {point.scenario}: {point.metric} {point.capture:.3f}, against {point.static:.3f} "
            f"for static, on {point.episodes} episodes of the train split"
        )
    path = f"./{out}" if len(out.parts) == 1 else str(out)  # a bare name may be a built-in agent's
    words = ["gridsense", "bench", "--agent", path, "--agent", "static"]
    words += [word for name in recipe.scenarios for word in ("--scenario", name)]
    same = ", with the same environment options" if recipe.settings else ""
    print(f"The learning curve is {out / 'curve.png'}. Next{same}: {shlex.join(words)}")
