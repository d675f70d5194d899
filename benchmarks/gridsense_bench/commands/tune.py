"""`gridsense tune`"""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridsense_bench.commands import options
from gridsense_bench.commands.bench import resumable

if TYPE_CHECKING:
    from gridsense_bench.workflows.tune import Choice


@options.with_env_options
def tune(
    context: typer.Context,
    settings: dict[str, Any],
    agents: options.Agents = None,
    added: options.AddedAgents = None,
    suite: options.SuiteName = None,
    seeds: options.Seeds = None,
    first_seed: options.FirstSeed = None,
    out: Annotated[
        Path, typer.Option(help="The suite to write: a .toml file, or a folder for tuned.toml.")
    ] = Path("tuned.toml"),
    scenarios: options.Scenarios = None,
    budgets: options.Budgets = None,
    sweeps: options.Sweeps = None,
    wrappers: options.Wrappers = None,
    told: options.Told = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
) -> None:
    """Search each agent's grid on the training split, and write the best as a suite."""
    from gridsense_bench.report.files import write_results
    from gridsense_bench.results.store import open_store
    from gridsense_bench.running.resume import Execution
    from gridsense_bench.suites.files import load_suite
    from gridsense_bench.workflows.tune import check_replaceable, failures, tune_suite, write_tuned

    file, folder = out / "tuned.toml", out
    if out.suffix == ".toml":
        file, folder = out, out.with_name(f"{out.stem}-trials")
    check_replaceable(file)
    execution = Execution(jobs=jobs, scheduler=scheduler, timeout=timeout, progress=True)
    overrides = options.with_flags(
        settings,
        scenario=scenarios,
        budget=budgets,
        agents=agents,
        add_agents=added,
        sweep=options.swept(sweeps),
        wrappers=wrappers,
        told=told,
    )
    chosen = load_suite(suite, overrides)
    with open_store(folder) as store, resumable(folder):
        tuned = tune_suite(
            chosen, store, execution, seeds=seeds, first_seed=first_seed or 0, command=context.obj
        )
        print_choices(tuned.choices)
        write_results(store, tuned.results)
        write_tuned(tuned.suite, file, context.obj)
    print(f"\nEvery trial is in {folder / 'results.csv'}. Next: gridsense bench --suite {file}")
    if failed := failures(tuned):
        print("\n".join(failed))
        raise typer.Exit(1)


def print_choices(choices: "list[Choice]") -> None:
    from gridsense_env.core.calls import spelled

    group = None
    for choice in choices:
        if choice.group is not group:
            group = choice.group
            print(f"\n{group.title}: {choice.metric} over {group.n_seeds} training seeds")
        name = spelled(choice.agent.name, choice.agent.params)
        if math.isnan(choice.score):
            print(f"          {name} is left as it is: none of its trials has a score")
        else:
            edges = f"; on the grid's edge: {', '.join(choice.edges)}" * bool(choice.edges)
            print(f"  {choice.score:.4f}  {name}, best of {choice.trials}{edges}")
