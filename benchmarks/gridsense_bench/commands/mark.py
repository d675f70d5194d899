"""`gridsense mark`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridsense_bench.commands import options
from gridsense_env.core.errors import ArgumentError, notify

if TYPE_CHECKING:
    from gridsense_env import Problem

_RESERVED = ("fail", "error", "capture", "discovery", "episode_return")  # in the mark book


@options.with_env_options
def mark(
    settings: dict[str, Any],
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The hand-ins: a folder, a zip or one file.")
    ],
    thresholds: Annotated[
        list[str] | None,
        typer.Option(
            "--threshold",
            metavar="MARK=AGENT",
            help="A mark for beating an agent, as in pass=static. Repeatable, lowest first.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(help="How many episodes to play.")] = 100,
    first_seed: options.FirstSeed = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the marks go.")] = Path("marks"),
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="Fail a hand-in whose episode takes longer.")
    ] = 60,
    memory: Annotated[
        float, typer.Option(metavar="GB", help="On Linux, fail a hand-in that asks for more.")
    ] = 2,
    scenario: options.Scenario = None,
    budget: options.Budget = None,
    jobs: options.Jobs = None,
) -> None:
    """Mark a class's agents, by default on the course's contest, and write each one feedback."""
    from gridsense_bench.core.folders import locked
    from gridsense_bench.running.resume import Execution
    from gridsense_bench.workflows.mark.book import mark_folder
    from gridsense_bench.workflows.mark.feedback import print_book, write_book
    from gridsense_env.core.checks import whole_number
    from gridsense_env.world import build_world

    execution = Execution(jobs=jobs, timeout=timeout, memory=memory, progress=True)
    first = whole_number("--first-seed", first_seed or 0, 0)
    count = whole_number("--seeds", seeds, 2)
    settings = options.with_flags(settings, scenario=scenario, budget=budget)
    world = build_world(**{"split": "test", **options.by_default_on("contest", settings)})
    ladder = _ladder(thresholds or _usual_thresholds(world.problem))
    episodes = range(first, first + min(count, world.n_episodes or count))
    with locked(out):
        book = mark_folder(folder.expanduser(), world, ladder, episodes, execution, out=out)
        print_book(book)
        write_book(book, out)
    print(
        f"Played {book.episodes} episodes. Wrote marks.csv, files.csv, feedback and logs in {out}."
    )
    if first_seed is None:
        notify(
            ["Anyone can practise on these episodes. For real marks, give a secret --first-seed."]
        )


def _usual_thresholds(problem: "Problem") -> list[str]:
    """Where polls have a quota or a cost, a distinction takes planning."""
    from gridsense_env.polling.objective import objective_named

    searching = objective_named(problem.objective).counts_zones
    good, best = ("patrol", "scout") if searching else ("spectral-ucb(exploration=1)", "kalman")
    if problem.quota is not None or problem.switch_cost:
        good = f"{best}(lookahead=False)"
    return ["pass=static", f"merit={good}", f"distinction={best}"]


def _ladder(thresholds: list[str]) -> dict[str, str]:
    ladder: dict[str, str] = {}
    for threshold in thresholds:
        name, _, agent = (part.strip() for part in threshold.partition("="))
        if not (agent and name[:1].isalnum()) or "(" in name or name in (*ladder, *_RESERVED):
            raise ArgumentError(
                f"--threshold takes MARK=AGENT, as in pass=static, not {threshold!r}. Name each "
                f"mark once, and none of them {', '.join(_RESERVED)}."
            )
        ladder[name] = agent
    return ladder
