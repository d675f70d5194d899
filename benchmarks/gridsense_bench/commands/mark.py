"""`gridsense mark`"""

from pathlib import Path
from typing import Any

from typer import Argument, Option

from gridsense_bench.commands import options
from gridsense_env.core.errors import ArgumentError, notify

_RESERVED = ("fail", "error", "capture", "discovery", "episode_return")  # in the mark book


@options.with_settings(scenario=options.Scenario, budget=options.Budget)
def mark(
    settings: dict[str, Any],
    folder: Path = Argument(metavar="FOLDER", help="The hand-ins: a folder, a zip or one file."),
    thresholds: list[str] | None = Option(
        None,
        "--threshold",
        metavar="MARK=AGENT",
        help="A mark for beating an agent, as in pass=static. Repeatable, lowest first.",
    ),
    seeds: int = Option(100, help="How many episodes to play."),
    first_seed: options.FirstSeed = None,
    out: Path = Option(Path("marks"), metavar="DIR", help="Where the marks go."),
    timeout: float = Option(
        60, metavar="SECONDS", help="Fail a hand-in whose episode takes longer."
    ),
    memory: float = Option(2, metavar="GB", help="On Linux, fail a hand-in that asks for more."),
    jobs: options.Jobs = None,
) -> None:
    """Mark a class's agents, by default on the course's contest, and write each one feedback."""
    from gridsense_bench.core.folders import locked
    from gridsense_bench.running.resume import Execution
    from gridsense_bench.workflows.mark.book import mark_folder, usual_thresholds
    from gridsense_bench.workflows.mark.feedback import print_book, write_book
    from gridsense_env.core.checks import whole_number
    from gridsense_env.world import build_world

    execution = Execution(jobs=jobs, timeout=timeout, memory=memory, progress=True)
    first = whole_number("--first-seed", first_seed or 0, 0)
    count = whole_number("--seeds", seeds, 2)
    world = build_world(**{"split": "test", **options.by_default_on("contest", settings)})
    ladder = _ladder(thresholds or usual_thresholds(world.problem))
    episodes = range(first, first + min(count, world.n_episodes or count))
    with locked(out):
        book = mark_folder(folder.expanduser(), world, ladder, episodes, execution, out=out)
        print_book(book)
        write_book(book, out)
    written = "marks.csv, files.csv, feedback and logs"
    print(f"Played {book.episodes} episodes. Wrote {written} in {out}.")
    if first_seed is None:
        advice = "For real marks, give a secret --first-seed."
        notify([f"Anyone can practise on these episodes. {advice}"])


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
