"""Reads and writes suites as TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit

from gridsense_agents import AGENTS
from gridsense_bench.contenders.contender import Contender
from gridsense_bench.contenders.python_code import split_class
from gridsense_bench.core.folders import write_file
from gridsense_bench.core.settings import plain, with_paths
from gridsense_bench.results.knowledge import ALL
from gridsense_bench.suites.lineups import LABEL, distinct
from gridsense_bench.suites.suite import Suite, make_suite
from gridsense_env.core.calls import spelled
from gridsense_env.core.errors import ArgumentError, DataError, listing
from gridsense_env.core.text import decoded

_MOST_BYTES = 10_000_000
_OTHER_TASK = {"feeder", "loads", "voltages", "objective"}  # a scenario's tuning does not fit these
_UNTUNED = "Agents play with default parameters where none are given. Try `gridsense tune` on them."


def built_in_suites() -> dict[str, Path]:
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.toml"))}


def load_suite(name: str | Path | None, overrides: Mapping[str, Any]) -> Suite:
    """A built-in suite, a suite file or none at all, with `overrides` applied."""
    if name is None:
        return make_suite({}, Path(), overrides)
    built_in = built_in_suites()
    path = built_in.get(str(name), Path(name).expanduser())
    table = read_table(path)
    try:
        return make_suite(table, Path() if str(name) in built_in else path.parent, overrides)
    except ArgumentError as error:
        raise ArgumentError(f"Suite {name}: {error}") from error


def suite_to_rank(name: str | Path | None, overrides: Mapping[str, Any]) -> Suite:
    """As `load_suite`. If no suite and no agents are named, the built-in agents play tuned."""
    suite = load_suite(name, overrides)
    if name is not None:
        return suite
    if any(overrides.get(key) is not None for key in ("agent", "agents")):
        named = (agent for entry in suite.entries for agent in entry.agents)
        untuned = any(one.source.tuning_grid and not one.params for one in named)
        return replace(suite, description=suite.description or _UNTUNED * untuned)
    shipped = (entry for tuned in ("core", "standard") for entry in load_suite(tuned, {}).entries)
    lineups = {one.settings["scenario"]: one.agents for one in shipped if len(one.settings) == 1}
    entries, tuned_on = [], set[str]()
    for entry in suite.entries:
        scenario = entry.settings.get("scenario", "prosumer")
        is_as_tuned = isinstance(scenario, str) and _OTHER_TASK.isdisjoint(entry.settings)
        listed = lineups.get(scenario, ()) if is_as_tuned else ()
        tuned = {a.name: a.params for a in listed if a.source.tuning_grid and not a.label}
        agents = (
            one if one.params or one.label else replace(one, params=tuned.get(one.typed, {}))
            for one in entry.agents
        )
        entries.append(replace(entry, agents=distinct(agents)))
        tuned_on |= {scenario} if tuned else set()
    description = (
        f"On {listing(sorted(tuned_on))}, built-in agents play with the parameters that the "
        "standard or core suite tuned for them. Any others play with their defaults."
        if tuned_on
        else _UNTUNED
    )
    return replace(suite, entries=tuple(entries), description=suite.description or description)


def read_table(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise DataError(
            f"Cannot read the suite {path}: {error.strerror}. "
            f"Give a TOML file, or one of: {listing(built_in_suites())}."
        ) from error
    if len(content) > _MOST_BYTES:
        raise DataError(f"{path} is over {_MOST_BYTES:,} bytes. A suite is a short TOML file.")
    text = re.sub(r"\r\n?", "\n", decoded(content, path))
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DataError(
            f"{path} is not valid TOML: {error}. Text goes in straight quotes, as in "
            'agents = ["random"], and a path uses / between its folders.'
        ) from error
    if not table:
        raise DataError(f'{path} is empty. Start with a line such as scenarios = ["prosumer"].')
    return table


def write_suite(suite: Suite, path: Path, *, comment: str) -> None:
    """Paths are rewritten to start from the new file's folder."""

    def relative(file: Path) -> str:
        return Path(os.path.relpath(file, path.parent)).as_posix()

    def written(agent: Contender) -> str:
        if not agent.typed:
            raise _unwritable(agent.name)
        name, place = agent.typed, split_class(agent.typed)[0]
        if name not in AGENTS and (agent.folder / place).exists():
            name = relative(agent.folder / place) + name[len(place) :]
        label = agent.label or (agent.name if agent.name != agent.typed else "")
        text = spelled(name, plain(agent.with_paths(relative)))
        return f"{label}={text}" if LABEL.fullmatch(label) else text

    document = tomlkit.document()
    document.add(tomlkit.comment(comment))
    names = ("description", "baseline", "figure", "published")
    document.update({name: getattr(suite, name) for name in names if getattr(suite, name)})
    scenarios = tomlkit.aot()
    for entry in suite.entries:
        given = {"title": entry.title or None, **with_paths(entry.settings, entry.folder, relative)}
        given |= {"budget" if "budget" in entry.sweep else "budgets": entry.budgets or None}
        given |= {"seeds": entry.seeds, "first_seed": entry.first_seed or None}
        given |= {"wrappers": [written(wrapper) for wrapper in entry.wrappers] or None}
        given |= {"told": None if entry.told == ALL else entry.told}
        # A point stays a sweep, of one value, so that the report can still draw it among the rest.
        sweep = tomlkit.inline_table()
        for key, value in entry.sweep.items():
            rewritten = given.pop(key, value)
            if value is not None:
                sweep[key] = [plain(value if key == "budget" else rewritten)]
        table = tomlkit.table()
        table.update({key: plain(value) for key, value in given.items() if value is not None})
        table.update({"sweep": sweep} if sweep else {})
        if objects := re.findall(r'"<.*>"', tomlkit.dumps(table)):
            raise _unwritable(objects[0])
        agents = tomlkit.array()
        agents.extend(written(agent) for agent in entry.agents)
        table["agents"] = agents.multiline(True)
        scenarios.append(table)
    document["scenarios"] = scenarios
    write_file(path, tomlkit.dumps(document).encode())


def _unwritable(name: str) -> ArgumentError:
    return ArgumentError(f"{name} is an object, and a suite file can hold only names and paths.")
