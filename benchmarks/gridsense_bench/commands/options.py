"""Options that several commands share.

A command gets all of the environment's options, and any that it adds, as one parameter:

    @with_settings(scenario=Scenario, budget=Budget)
    def watch(settings: dict[str, Any], seed: int = 0): ...

`settings` then holds those that the user gave, as `build_world` or a suite takes them. A command
that declares one of these options itself, such as `feeder` as an argument, replaces the shared
declaration; the value still goes into `settings`.
"""

import ast
import functools
import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

import typer

from gridsense_env.core.calls import load_model_call, spelled
from gridsense_env.core.errors import ArgumentError

Command = Callable[..., None]


def _option(panel: str | None, kind: Any, text: str, metavar: str = "", flag: str = "") -> Any:
    """The annotation of an option with no default. Its `flag` is usually its parameter's name."""
    shown: dict[str, Any] = {"help": text, "metavar": metavar or None, "rich_help_panel": panel}
    return Annotated[kind | None, typer.Option(*filter(None, [flag]), show_default=False, **shown)]


_plain = functools.partial(_option, None)
_world = functools.partial(_option, "Environment")
_recording = functools.partial(_option, "Recordings")
_running = functools.partial(typer.Option, rich_help_panel="Running")

SuiteName = Annotated[
    str | None, typer.Option(help="A TOML file, or a suite from `gridsense list`.")
]
Seeds = Annotated[int | None, typer.Option(help="How many episodes to play. Default: 20.")]
FirstSeed = Annotated[int | None, typer.Option(help="The first episode's seed. Default: 0.")]
Baseline = Annotated[
    str | None,
    typer.Option(help="The agent for paired differences. Default: static, or else the first."),
]
Jobs = Annotated[int | None, _running(help="Worker processes. Default: one a core, up to 8.")]
Scheduler = Annotated[
    str | None, _running(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Timeout = Annotated[
    float | None, _running(metavar="SECONDS", help="Fail any run that takes longer.")
]

Scenario = _world(str, "A scenario from `gridsense list`.")
Scenarios = _world(list[str], "A scenario from `gridsense list`. Repeatable.", "NAME")
Budget = _world(int, "Meters polled in a round.")

_AGENT = (
    "A name from `gridsense list`, file.py:Class, module:Class, 'folder/*.py', a folder from "
    '`train` or a model.zip, with any parameters as in "tracking-ucb(discount=0.99)". Repeatable. '
    "LABEL=AGENT pools all that share the label. Default: all built in."
)
_ADDED_AGENT = "An agent to play beside the suite's own, which keep their tuning. Repeatable."
_WRAPPER = "Rank by the return behind this Gymnasium wrapper. Repeatable, innermost first."
OF_A_SUITE = {
    "agents": _plain(list[str], _AGENT, "AGENT", "--agent"),
    "add_agents": _plain(list[str], _ADDED_AGENT, "AGENT", "--add-agent"),
    "scenario": Scenarios,
    "budget": _world(list[int], "Meters polled in a round. Repeatable.", "B"),
    "sweep": _world(list[str], "Vary a setting: dropout=0,0.1,0.2. Repeatable.", "KEY=A,B,C"),
    "wrappers": _world(list[str], _WRAPPER, "FILE:CLASS", "--wrapper"),
    "told": _plain(str, "Withhold the rest from every agent.", "nothing|feeder|history|all"),
}
_OF_THE_WORLD = {
    "horizon": _world(int, "Rounds in an episode."),
    "dynamics": _world(str, "ac, lindistflow, or a slow reference: pandapower, opendss."),
    "feeder": _world(str, "A network file, a pandapower.networks name or a SimBench code."),
    "phases": _world(int, "3 solves the feeder by phase, as a .dss feeder always is."),
    "nominal_kv": _world(float, "The voltage level of a feeder given as a table, in kV."),
    "load_table": _world(str, "Each bus's load, for a feeder whose table holds only lines."),
    "loads": _world(str, 'Recorded loads, or a load model: "households(pv_share=0.8)".'),
    "voltages": _world(str, "A file of recorded voltages to replay."),
    "meters": _world(str, "The buses with a meter, as in 5,17,32.", "IDS"),
    "objective": _world(str, "deviation (the worst voltage) or discovery (every violated zone)."),
    "zones": _world(str, "streets, transformers, meters, or a file of meters and zones."),
    "assignments": _world(
        list[str], "Any other argument: dropout=0.1. Repeatable.", "KEY=VALUE", "--set"
    ),
}
_NAMES = _recording(list[str], "A column, a kind of row or a meter. Repeatable.", "NAME")
_OF_A_RECORDING = {
    "unit": _recording(str, "The values' unit: pu, V, kW, kWh, ..."),
    "nominal_voltage": _recording(float, "The voltage that is 1 pu, in volts."),
    "dayfirst": _recording(
        bool, "Whether 01/02 is 1 February or 2 January.", flag="--dayfirst/--monthfirst"
    ),
    "timezone": _recording(str, "The zone of the timestamps, as in Europe/Berlin."),
    "power_factor": _recording(float, "The loads' power factor, if no reactive power is recorded."),
    "meter_map": _recording(str, "A table that gives each meter's bus."),
    **dict.fromkeys(("consumption", "generation", "ignore"), _NAMES),
    "cumulative": _recording(bool, "The energies are running totals.", flag="--cumulative"),
    "interval": _recording(str, "Resample to this, as in 15min."),
    "read": _recording(list[str], "Any other option: blanks=zero. Repeatable.", "KEY=VALUE"),
}


def with_settings(**added: Any) -> Callable[[Command], Command]:
    """Replaces a command's parameter `settings` by the environment's options, and those `added`."""
    shared = {
        name: Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in (added | _OF_THE_WORLD | _OF_A_RECORDING).items()
    }

    def decorate(command: Command) -> Command:
        own = dict(signature(command).parameters)
        del own["settings"]

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            settings = env_settings(**{name: given[name] for name in shared})
            command(settings=settings, **{name: given[name] for name in own})

        parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in (shared | own).values()]
        vars(wrapper)["__signature__"] = Signature(parameters)
        wrapper.__annotations__ = {one.name: one.annotation for one in parameters}
        return wrapper

    return decorate


def env_settings(**options: Any) -> dict[str, Any]:
    """The settings that these options stand for."""
    settings = {name: value for name, value in options.items() if value is not None}
    of_table, reading = (
        {key: settings.pop(key) for key in keys if key in settings}
        for keys in (["nominal_kv", "load_table"], _OF_A_RECORDING)
    )
    if "meters" in settings:
        settings["meters"] = _meter_ids(settings["meters"])
    if "sweep" in settings:
        settings["sweep"] = swept(settings["sweep"])
    for key, value in _assigned(settings.pop("assignments", []), "--set", "dropout=0.1"):
        if key in settings:
            raise ArgumentError(f"{key} is given twice, the second time by --set. Give it once.")
        settings[key] = value
    _add_to_file(settings, ("feeder",), of_table)
    _add_to_file(settings, ("voltages", "loads"), reading)
    return settings


def by_default_on(scenario: str, settings: dict[str, Any]) -> dict[str, Any]:
    """`settings` with a command's own default scenario, unless they name a world themselves."""
    named = settings.keys() & {"scenario", "feeder", "loads", "voltages"}
    return settings if named else settings | {"scenario": scenario}


def _add_to_file(settings: dict[str, Any], keys: tuple[str, ...], options: dict[str, Any]) -> None:
    if not options:
        return
    key = next((key for key in keys if key in settings), None)
    if key is None:
        flag, files = next(iter(options)).replace("_", "-"), " or --".join(keys)
        raise ArgumentError(f"--{flag} says how to read a file. Give that file with --{files}.")
    details = {"loads" if name == "load_table" else name: one for name, one in options.items()}
    details.update(_assigned(details.pop("read", []), "--read", "blanks=zero"))
    file = settings[key]
    if (call := load_model_call(file)) and "recording" in call[1]:
        _add_to_file(call[1], ("recording",), options)
        settings[key] = spelled(*call)
    else:
        settings[key] = (file if isinstance(file, dict) else {"path": file}) | details


def _meter_ids(text: str) -> list[int] | list[str]:
    names = [name.strip(" '\"") for name in text.strip("[] ").split(",") if name.strip()]
    with suppress(ValueError):
        if all(str(int(name)) == name for name in names):  # "007" is a name, not the number 7
            return [int(name) for name in names]
    return names


def _assigned(assignments: list[str], flag: str, example: str) -> Iterator[tuple[str, Any]]:
    for assignment in assignments:
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not (key and text):
            raise ArgumentError(
                f"{flag} takes KEY=VALUE, as in {flag} {example}, not {assignment!r}."
            )
        yield key.replace("-", "_"), _value(text)


def swept(sweeps: list[str]) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for sweep in sweeps:
        key, _, text = (part.strip() for part in sweep.partition("="))
        values = [value.strip() for value in _split_outside_brackets(text)]
        if not (key and all(values)):
            raise ArgumentError(
                f"--sweep takes KEY=A,B,C, as in --sweep dropout=0,0.1,0.2, not {sweep!r}."
            )
        found.setdefault(key.replace("-", "_"), []).extend(map(_value, values))
    return found


def _split_outside_brackets(text: str) -> list[str]:
    parts, depth = [""], 0
    for piece in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _value(text: str) -> Any:
    for read in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return read(text)
    return text
