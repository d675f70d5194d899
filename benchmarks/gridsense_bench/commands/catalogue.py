"""`gridsense list`"""

from typing import Any


def catalogue() -> None:
    """Show the built-in scenarios, agents and suites."""
    from rich.console import Console

    from gridsense_agents import AGENTS
    from gridsense_bench.contenders.base import first_line
    from gridsense_bench.report.terminal import plain_table
    from gridsense_bench.suites.files import built_in_suites, read_table
    from gridsense_env.scenarios import SCENARIOS

    agents: dict[str, Any] = dict(AGENTS)
    tables: dict[tuple[str, ...], list[tuple[str, ...]]] = {
        ("Scenario", "What it is"): [(name, one.description) for name, one in SCENARIOS.items()],
        ("Agent", "Is told", "What it does"): [
            (name, agent.knows, first_line(agent.__doc__)) for name, agent in agents.items()
        ],
        ("Suite", "What it runs"): [
            (name, read_table(path).get("description", ""))
            for name, path in built_in_suites().items()
        ],
    }
    console = Console()
    for header, rows in tables.items():
        table = plain_table(header, rows)
        for column in table.columns[:-1]:
            column.no_wrap = True
        console.print(table)
        console.print()
