"""`gridsense watch`"""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridsense_bench.commands import options

_USUAL_AGENTS = ("spectral-ucb", "kalman")


@options.with_env_options
def watch(
    settings: dict[str, Any],
    agents: Annotated[
        list[str] | None,
        typer.Option(
            "--agent",
            metavar="AGENT",
            help="As for bench; up to four. Default: spectral-ucb and kalman.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The episode, numbered as in results.csv.")] = 0,
    frames: Annotated[int, typer.Option(help="The most frames to draw, evenly spaced.")] = 144,
    skip: Annotated[int, typer.Option(help="Rounds to play before the first frame.")] = 0,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The GIF to write.")] = Path("day.gif"),
    scenario: options.Scenario = None,
    budget: options.Budget = None,
) -> None:
    """Animate agents side by side on the same episode."""
    from gridsense_bench.workflows.watch import write_animation
    from gridsense_env.render import text

    settings = options.with_flags(settings, scenario=scenario, budget=budget)
    ends = write_animation(
        agents or _USUAL_AGENTS, settings, seed=seed, frames=frames, skip=skip, out=out
    )
    for name, end in ends:
        print(f"{name}: {'; '.join([text.score(end), text.violations(end), *text.totals(end)])}")
    print(f"Wrote {out} ({out.stat().st_size / 1000:,.0f} kB).")
