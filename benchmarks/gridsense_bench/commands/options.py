"""Options that several commands share.

A command gets all of the environment's options by declaring one parameter:

    @with_env_options
    def watch(settings: dict[str, Any], scenario: Scenario = None, budget: Budget = None): ...

`settings` then holds the arguments for `build_world` or `gym.make` that the user gave. A command
that declares one of these options itself, such as `feeder` as an argument, replaces the shared
declaration; the value still goes into `settings`.
"""

import ast
import functools
import inspect
import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

from gridsense_env.core.calls import load_model_call, spelled
from gridsense_env.core.errors import ArgumentError


def _option(panel: str) -> Callable[..., Any]:
    return functools.partial(typer.Option, rich_help_panel=panel, show_default=False)


_world, _recording, _running = _option("Environment"), _option("Recordings"), _option("Running")

Scenario = Annotated[str | None, _world(help="A scenario from `gridsense list`.")]
Budget = Annotated[int | None, _world(help="Meters polled in a round.")]
Scenarios = Annotated[
    list[str] | None,
    _world("--scenario", metavar="NAME", help="A scenario from `gridsense list`. Repeatable."),
]
Budgets = Annotated[
    list[int] | None, _world("--budget", metavar="B", help="Meters polled in a round. Repeatable.")
]
Agents = Annotated[
    list[str] | None,
    typer.Option(
        "--agent",
        metavar="AGENT",
        help="A name from `gridsense list`, file.py:Class, module:Class, 'folder/*.py', a folder "
        'from `train` or a model.zip, with any parameters as in "tracking-ucb(discount=0.99)". '
        "Repeatable. LABEL=AGENT pools all that share the label. Default: all built in.",
    ),
]
AddedAgents = Annotated[
    list[str] | None,
    typer.Option(
        "--add-agent",
        metavar="AGENT",
        help="An agent to play beside the suite's own, which keep their tuning. Repeatable.",
    ),
]
Sweeps = Annotated[
    list[str] | None,
    _world("--sweep", metavar="KEY=A,B,C", help="Vary a setting: dropout=0,0.1,0.2. Repeatable."),
]
Wrappers = Annotated[
    list[str] | None,
    _world(
        "--wrapper",
        metavar="FILE:CLASS",
        help="Rank by the return behind this Gymnasium wrapper. Repeatable, innermost first.",
    ),
]
Told = Annotated[
    str | None,
    typer.Option(metavar="nothing|feeder|history|all", help="Withhold the rest from every agent."),
]
SuiteName = Annotated[
    str | None, typer.Option("--suite", help="A TOML file, or a suite from `gridsense list`.")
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
_Names = Annotated[
    list[str] | None,
    _recording(metavar="NAME", help="A column, a kind of row or a meter. Repeatable."),
]


def env_settings(
    *,
    horizon: Annotated[int | None, _world(help="Rounds in an episode.")] = None,
    dynamics: Annotated[
        str | None, _world(help="ac, lindistflow, or a slow reference: pandapower, opendss.")
    ] = None,
    feeder: Annotated[
        str | None, _world(help="A network file, a pandapower.networks name or a SimBench code.")
    ] = None,
    phases: Annotated[
        int | None, _world(help="3 solves the feeder by phase, as a .dss feeder always is.")
    ] = None,
    nominal_kv: Annotated[
        float | None, _world(help="The voltage level of a feeder given as a table, in kV.")
    ] = None,
    load_table: Annotated[
        str | None, _world(help="Each bus's load, for a feeder whose table holds only lines.")
    ] = None,
    loads: Annotated[
        str | None, _world(help='Recorded loads, or a load model: "households(pv_share=0.8)".')
    ] = None,
    voltages: Annotated[str | None, _world(help="A file of recorded voltages to replay.")] = None,
    meters: Annotated[
        str | None, _world(metavar="IDS", help="The buses with a meter, as in 5,17,32.")
    ] = None,
    objective: Annotated[
        str | None, _world(help="deviation (the worst voltage) or discovery (every violated zone).")
    ] = None,
    zones: Annotated[
        str | None, _world(help="streets, transformers, meters, or a file of meters and zones.")
    ] = None,
    assignments: Annotated[
        list[str] | None,
        _world("--set", metavar="KEY=VALUE", help="Any other argument: dropout=0.1. Repeatable."),
    ] = None,
    unit: Annotated[str | None, _recording(help="The values' unit: pu, V, kW, kWh, ...")] = None,
    nominal_voltage: Annotated[
        float | None, _recording(help="The voltage that is 1 pu, in volts.")
    ] = None,
    dayfirst: Annotated[
        bool | None,
        _recording("--dayfirst/--monthfirst", help="Whether 01/02 is 1 February or 2 January."),
    ] = None,
    timezone: Annotated[
        str | None, _recording(help="The zone of the timestamps, as in Europe/Berlin.")
    ] = None,
    power_factor: Annotated[
        float | None, _recording(help="The loads' power factor, if no reactive power is recorded.")
    ] = None,
    meter_map: Annotated[
        str | None, _recording(help="A table that gives each meter's bus.")
    ] = None,
    consumption: _Names = None,
    generation: _Names = None,
    ignore: _Names = None,
    cumulative: Annotated[
        bool | None, _recording("--cumulative", help="The energies are running totals.")
    ] = None,
    interval: Annotated[str | None, _recording(help="Resample to this, as in 15min.")] = None,
    read: Annotated[
        list[str] | None,
        _recording(metavar="KEY=VALUE", help="Any other option: blanks=zero. Repeatable."),
    ] = None,
) -> dict[str, Any]:
    """The arguments of the environment that these options stand for."""
    settings = _given(horizon=horizon, dynamics=dynamics, feeder=feeder, loads=loads)
    settings |= _given(voltages=voltages, meters=None if meters is None else _meter_ids(meters))
    settings |= _given(phases=phases, objective=objective, zones=zones)
    for assignment in assignments or []:
        key, value = _assigned(assignment)
        if key in settings:
            raise ArgumentError(f"{key} is given twice, the second time by --set. Give it once.")
        settings[key] = value
    _add_to_file(settings, ("feeder",), _given(nominal_kv=nominal_kv, loads=load_table))
    reading = _given(unit=unit, nominal_voltage=nominal_voltage, dayfirst=dayfirst)
    reading |= _given(timezone=timezone, power_factor=power_factor, meter_map=meter_map)
    reading |= _given(consumption=consumption, generation=generation, ignore=ignore)
    reading |= _given(cumulative=cumulative, interval=interval) | dict(map(_assigned, read or []))
    _add_to_file(settings, ("voltages", "loads"), reading)
    return settings


def with_env_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces the command's parameter `settings` by the options of `env_settings`."""
    shared = inspect.signature(env_settings).parameters
    own = dict(inspect.signature(command).parameters)
    del own["settings"]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        settings = env_settings(**{name: given[name] for name in shared})
        command(settings=settings, **{name: given[name] for name in own})

    parameters = [*own.values(), *(shared[name] for name in shared if name not in own)]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def with_flags(settings: dict[str, Any], **flags: Any) -> dict[str, Any]:
    """`settings` and those of the command's own `flags` that the user gave."""
    given = _given(**flags)
    for key in settings.keys() & given.keys():
        raise ArgumentError(f"{key} is given twice, by --set and by its own option. Give it once.")
    return settings | given


def by_default_on(scenario: str, settings: dict[str, Any]) -> dict[str, Any]:
    """`settings` with a command's own default scenario, unless they name a world themselves."""
    named = settings.keys() & {"scenario", "feeder", "loads", "voltages"}
    return settings if named else settings | {"scenario": scenario}


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _add_to_file(settings: dict[str, Any], keys: tuple[str, ...], details: dict[str, Any]) -> None:
    if not details:
        return
    key = next((key for key in keys if key in settings), None)
    if key is None:
        flag = next(iter(details)).replace("_", "-").replace("loads", "load-table")
        files = " or ".join(f"--{key}" for key in keys)
        raise ArgumentError(f"--{flag} says how to read a file. Give that file with {files}.")
    file = settings[key]
    if (call := load_model_call(file)) and "recording" in call[1]:
        _add_to_file(call[1], ("recording",), details)
        settings[key] = spelled(*call)
        return
    settings[key] = (file if isinstance(file, dict) else {"path": file}) | details


def _meter_ids(text: str) -> list[int] | list[str]:
    names = [name.strip(" '\"") for name in text.strip("[] ").split(",") if name.strip()]
    with suppress(ValueError):
        if all(str(int(name)) == name for name in names):  # "007" is a name, not the number 7
            return [int(name) for name in names]
    return names


def _assigned(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals and text):
        raise ArgumentError(f"--set takes KEY=VALUE, as in --set dropout=0.1, not {assignment!r}.")
    return key.replace("-", "_"), _value(text)


def swept(sweeps: list[str] | None) -> dict[str, list[Any]] | None:
    found: dict[str, list[Any]] = {}
    for sweep in sweeps or []:
        key, _, text = (part.strip() for part in sweep.partition("="))
        values = [value.strip() for value in _split_outside_brackets(text)]
        if not (key and all(values)):
            raise ArgumentError(
                f"--sweep takes KEY=A,B,C, as in --sweep dropout=0,0.1,0.2, not {sweep!r}."
            )
        found.setdefault(key.replace("-", "_"), []).extend(map(_value, values))
    return found or None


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
