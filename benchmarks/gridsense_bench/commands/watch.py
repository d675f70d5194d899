"""`gridsense watch`"""

from pathlib import Path
from typing import Any

from typer import Option

from gridsense_bench.commands import options

_USUAL_AGENTS = ["spectral-ucb", "kalman"]


@options.with_settings(scenario=options.Scenario, budget=options.Budget)
def watch(
    settings: dict[str, Any],
    agents: list[str] | None = Option(
        None,
        "--agent",
        metavar="AGENT",
        help="As for bench; up to four. Default: spectral-ucb and kalman.",
    ),
    seed: int = Option(0, help="The episode, numbered as in results.csv."),
    frames: int = Option(144, help="The most frames to draw, evenly spaced."),
    skip: int = Option(0, help="Rounds to play before the first frame."),
    out: Path = Option(Path("day.gif"), metavar="FILE", help="The GIF to write."),
) -> None:
    """Animate agents side by side on the same episode."""
    from gridsense_bench.workflows.watch import write_animation
    from gridsense_env.render import text

    agents = agents or _USUAL_AGENTS
    ends = write_animation(agents, settings, seed=seed, frames=frames, skip=skip, out=out)
    for name, end in ends:
        print(f"{name}: {'; '.join([text.score(end), text.violations(end), *text.totals(end)])}")
    print(f"Wrote {out} ({out.stat().st_size / 1000:,.0f} kB).")
