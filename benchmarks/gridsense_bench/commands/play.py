"""`gridsense play`"""

from pathlib import Path
from typing import Any

from typer import Option

from gridsense_bench.commands import options


@options.with_settings(scenario=options.Scenario, budget=options.Budget)
def play(
    settings: dict[str, Any],
    agents: list[str] | None = Option(
        None, "--agent", metavar="AGENT", help="A rival, as for bench. Repeatable."
    ),
    days: int = Option(3, help="How many episodes to offer."),
    turns: int = Option(12, help="How often the player chooses in an episode."),
    first_seed: options.FirstSeed = None,
    out: Path = Option(Path("play.html"), metavar="FILE", help="The page to write."),
) -> None:
    """Write a page on which a person polls the meters by hand. By default it is the town."""
    from gridsense_bench.workflows.play.page import write_game

    settings = options.by_default_on("town", settings)
    write_game(out, settings, agents or (), first_seed=first_seed or 0, days=days, turns=turns)
    print(f"Wrote {out} ({out.stat().st_size / 1000:,.0f} kB). Open it in a browser.")
