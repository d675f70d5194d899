"""`gridsense train`"""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from gridsense_bench.commands import options
from gridsense_bench.core.garbage import lasting
from gridsense_env.core.checks import whole_number


@options.with_env_options
def train(
    context: typer.Context,
    settings: dict[str, Any],
    algo: Annotated[str, typer.Option(help="ppo, a2c, dqn, sac or recurrent-ppo.")] = "ppo",
    policy: Annotated[
        str | None, typer.Option(help="per-meter or mlp. Default: per-meter for ppo, else mlp.")
    ] = None,
    steps: Annotated[int, typer.Option(help="Rounds to train on, over all envs.")] = 300_000,
    seed: Annotated[int, typer.Option(help="Fixes the first weights and the episodes.")] = 0,
    use_filter: Annotated[
        bool,
        typer.Option(
            "--filter/--no-filter", help="Whether a per-meter policy has kalman's filter."
        ),
    ] = True,
    wrapper: Annotated[
        str | None,
        typer.Option(help="How an mlp acts: score, subset or mask. Implies --policy mlp."),
    ] = None,
    gamma: Annotated[
        float | None,
        typer.Option(help="The discount for a round. Default: 0.9, or more where planning pays."),
    ] = None,
    learning_rate: Annotated[
        float | None, typer.Option(help="Default: 0.004 for per-meter, else the algorithm's own.")
    ] = None,
    start: Annotated[
        Path | None, typer.Option(metavar="POLICY", help="A per-meter policy to start from.")
    ] = None,
    rough: Annotated[
        list[str] | None,
        typer.Option(metavar="SCENARIO", help="Also train on it as real meters would record it."),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The run's folder. A run that is there goes on.")
    ] = Path("runs/train"),
    scenarios: options.Scenarios = None,
    budget: options.Budget = None,
) -> None:
    """Train a policy with Stable-Baselines3 on the train split. Needs the rl extra."""
    whole_number("steps", steps, 1, 10**12)
    settings = options.with_flags(settings, scenario=scenarios, budget=budget)
    with lasting():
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
    try:
        with _progress_bar(steps) as show:
            curve = loop.train(recipe, steps, out, command=context.obj, show=show)
    except KeyboardInterrupt:
        print(f"Interrupted. Run the same command to go on from {out}.", file=sys.stderr)
        raise typer.Exit(130) from None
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


@contextmanager
def _progress_bar(steps: int) -> Iterator[Callable[[int, float], None]]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("Training"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.description}"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        refresh_per_second=2,
    ) as bar:
        task = bar.add_task("", total=steps, visible=False)

        def show(done: int, capture: float) -> None:
            text = f"score {capture:.3f}"
            bar.update(task, completed=min(done, steps), description=text, visible=True)

        yield show
