"""Tunes the standard and core suites, and publishes their results into this clone.

python benchmarks/published/standard.py tune [--seeds N]
python benchmarks/published/standard.py widen [--seeds N]
python benchmarks/published/standard.py publish [--replay]
python benchmarks/published/standard.py confirm
python benchmarks/published/standard.py hard

`tune` searches the grids, and rewrites standard.toml and core.toml after each setting. Agents that
it does not search keep their parameters. `widen` then follows each optimum of the core suite that
lies on its grid's edge outwards, until the score stops rising.

`publish` writes the runs that ship with the package, and the tables of docs/results.md. It keeps an
agent's published runs if a replay of one seed agrees with them in every setting. `confirm` makes
only that replay, and so spares users from making it. `hard` writes the table of the hard suite.

--suite, --scenario and --agent choose a part, and then the page is left alone. All steps keep
their runs in one folder, so while the code stays the same they resume, and play no run twice.
"""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from gridsense_bench.contenders.contender import Contender
from gridsense_bench.core.settings import as_json
from gridsense_bench.results.experiment import Group
from gridsense_bench.results.store import Store, open_store
from gridsense_bench.running.plan import plan
from gridsense_bench.running.resume import Execution
from gridsense_bench.suites.files import built_in_suites, load_suite
from gridsense_bench.suites.suite import Entry, Suite
from gridsense_bench.workflows import published
from gridsense_bench.workflows.bench import run_suite
from gridsense_bench.workflows.tune import Tuned, tune_suite, write_tuned
from tables import tables

PAGE = Path(__file__).parents[2] / "docs" / "results.md"
SUITES = ("standard", "core")  # the first has more seeds, so its runs serve both
NEVER_TUNED = "unseen feeder"
COMMAND = "python benchmarks/published/standard.py tune"
SHARES = ("discount", "empirical", "forgetting")  # parameters from 0 to 1


def chosen(suite: Suite, options: argparse.Namespace) -> Suite:
    """The part that --scenario and --agent name, by title or label if there is one."""

    def wanted(name: str, names: list[str] | None) -> bool:
        return not names or name in names

    entries = (
        replace(entry, agents=tuple(a for a in entry.agents if wanted(_name(a), options.agent)))
        for entry in suite.entries
        if wanted(entry.title or entry.settings["scenario"], options.scenario)
    )
    return replace(suite, entries=tuple(entry for entry in entries if entry.agents))


def _name(agent: Contender) -> str:
    return agent.label or agent.name


def tune(options: argparse.Namespace, store: Store, execution: Execution) -> None:
    suites = {name: load_suite(name, {}) for name in SUITES}
    listed = load_suite("untuned", {}).entries
    entries = tuple(_with_parameters(entry, suites["standard"]) for entry in listed)
    suites["standard"] = replace(suites["standard"], entries=entries)
    for entry in [one for name in options.suite for one in chosen(suites[name], options).entries]:
        agents = tuple(_untuned(agent) for agent in entry.agents if agent.source.tuning_grid)
        if not agents or entry.title == NEVER_TUNED:
            continue
        _keep(_search(replace(entry, agents=agents), options, store, execution), suites)


def widen(options: argparse.Namespace, store: Store, execution: Execution) -> None:
    suites = {name: load_suite(name, {}) for name in SUITES}
    for entry in chosen(suites["core"], options).entries:
        for agent in entry.agents if entry.title != NEVER_TUNED else ():
            for key, tried in agent.source.tuning_grid.items():
                while len(values := _outwards(key, agent.params.get(key), tried)) > 1:
                    source = replace(agent.source, tuning_grid={key: values})
                    search = replace(entry, agents=(_untuned(replace(agent, source=source)),))
                    best = _search(search, options, store, execution)
                    _keep(best, suites)
                    (choice,), tried = best.choices, (*tried, *values)
                    agent = replace(choice.agent, source=agent.source)
                    if not choice.edges:  # a tie, and so the score has stopped rising
                        break


def _outwards(key: str, value: float | None, tried: Sequence[float]) -> tuple[float, ...]:
    """A value on the edge, and the next: twice or half as large, or with such odds for a share."""
    if not value or value not in (min(tried), max(tried)):
        return ()
    factor = 2 if value == max(tried) else 0.5
    beyond = factor * value / (1 + (factor - 1) * value if key in SHARES else 1)
    return value, float(f"{beyond:.3g}")


def _search(entry: Entry, options: argparse.Namespace, store: Store, execution: Execution) -> Tuned:
    search = Suite(entries=(entry,))
    return tune_suite(search, store, execution, seeds=options.seeds, first_seed=0, command=COMMAND)


def _keep(best: Tuned, suites: dict[str, Suite]) -> None:
    best.print_choices()
    if failed := best.failures():
        raise SystemExit("\n".join(failed))
    for name, suite in suites.items():
        entries = tuple(_with_parameters(one, best.suite) for one in suite.entries)
        suites[name] = replace(suite, entries=entries)
        write_tuned(suites[name], built_in_suites()[name], COMMAND)


def _untuned(agent: Contender) -> Contender:
    grid = agent.source.tuning_grid
    return replace(agent, params={k: v for k, v in agent.params.items() if k not in grid})


def _with_parameters(entry: Entry, tuned: Suite) -> Entry:
    """Each agent that has a grid takes its parameters from the same setting in `tuned`."""
    known = {
        _name(agent): agent
        for other in tuned.entries
        if as_json(other.settings) == as_json(entry.settings)
        for agent in other.agents
        if agent.source.tuning_grid
    }
    return replace(entry, agents=tuple(known.get(_name(agent), agent) for agent in entry.agents))


def publish(options: argparse.Namespace, store: Store, execution: Execution) -> None:
    is_whole = not (options.scenario or options.agent or options.seeds)
    every: list[Group] = []
    for name in options.suite:
        suite = load_suite(name, {"seeds": options.seeds, "published": not options.replay})
        if not (suite := chosen(suite, options)).entries:
            continue
        every += (groups := _play(name, replace(suite, baseline=None), store, execution))
        if left := published.publish(store, groups, published.FILE):
            raise SystemExit(f"These were skipped, and are not published: {', '.join(left)}.")
        print(f"Wrote the runs of {name} to {published.FILE}")
        if is_whole:
            found = tables(store.folder)
            core = {f"Core suite: {head}": table for head, table in found.items()}
            _write_into_page(
                found if name == "standard" else core | {"Core suite": found["Scores"]}
            )
    if is_whole and set(options.suite) == set(SUITES):
        published.keep_only(every, published.FILE)


def confirm(options: argparse.Namespace, store: Store, execution: Execution) -> None:
    left = []
    for name in options.suite:
        stages = plan(chosen(load_suite(name, {}), options))
        stages = published.with_published(stages, store, execution)
        groups = [group for stage in stages for group in stage.groups]
        left += published.publish(store, groups, published.FILE)
    if left:
        raise SystemExit(f"Run the step `publish`, for {', '.join(left)}.")


def hard(_: argparse.Namespace, store: Store, execution: Execution) -> None:
    _play("hard", load_suite("hard", {}), store, execution)
    _write_into_page({"Hard settings": tables(store.folder)["Scores"]})


def _play(name: str, suite: Suite, store: Store, execution: Execution) -> list[Group]:
    finished = run_suite(suite, store, execution, command=f"gridsense bench --suite {name}")
    if (finished.results["status"] == "failed").any():
        raise SystemExit(f"Some runs failed. See: gridsense report {store.folder}")
    return finished.experiment.groups


def _write_into_page(by_heading: dict[str, str]) -> None:
    """Each follows the first paragraph under its heading, in place of any table there."""
    page = PAGE.read_text(encoding="utf-8")
    for head, table in by_heading.items():
        if found := re.search(rf"^## {re.escape(head)}\n\n(?:.+\n)+(\n(?:\|.*\n)+|)", page, re.M):
            page = f"{page[: found.start(1)]}\n{table}{page[found.end(1) :]}"
    PAGE.write_text(page, encoding="utf-8")
    print(f"Wrote tables into {PAGE}. Check that its words still hold.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    steps = {step.__name__: step for step in (tune, widen, publish, confirm, hard)}
    parser.add_argument("step", choices=steps)
    parser.add_argument("--suite", choices=SUITES, nargs="+", default=SUITES)
    parser.add_argument("--scenario", action="append", help="a name or a title; repeatable")
    parser.add_argument("--agent", action="append", help="a name or a label; repeatable")
    parser.add_argument(
        "--seeds", type=int, help="for tune and widen (by default 20), or to publish a few"
    )
    parser.add_argument("--replay", action="store_true", help="keep no published run")
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--out", type=Path, default=Path("results/published"), help="for the runs")
    options = parser.parse_args()
    listed = ["untuned" if name == "standard" else name for name in options.suite]
    if not any(chosen(load_suite(name, {}), options).entries for name in listed):
        parser.error("these suites have no such agent in such a scenario")
    with open_store(options.out) as store:
        steps[options.step](options, store, Execution(jobs=options.jobs, progress=True))


if __name__ == "__main__":
    main()
