"""Finds the loads that a `loads=` argument names."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from gridsense_env.core.calls import load_model_call, spelled
from gridsense_env.core.errors import ArgumentError, notify, unknown_name
from gridsense_env.core.files import files_among
from gridsense_env.core.modules import imported
from gridsense_env.feeders.feeder import Feeder
from gridsense_env.loads.base import FeederLoads, Placeable
from gridsense_env.loads.bounded import BoundedNoise
from gridsense_env.loads.households import Households
from gridsense_env.loads.loadshapes import LoadShapes
from gridsense_env.loads.measured import MeasuredHomes
from gridsense_env.loads.own import LoadModel, OwnLoads
from gridsense_env.loads.recorded import RecordedLoads
from gridsense_env.loads.simbench import SimBenchProfiles
from gridsense_env.recordings.windows import Windows

LOAD_MODELS: Mapping[str, Callable[..., Placeable]] = {
    "nominal": partial(BoundedNoise, noise=0),
    "bounded": BoundedNoise,
    "paper": partial(BoundedNoise, power_factor="unity"),
    "paper-random-pf": partial(BoundedNoise, power_factor="random"),
    "prosumer": partial(BoundedNoise, power_factor="random", hidden_scale=4),
    "households": Households,
    "loadshapes": LoadShapes,
    "measured-homes": MeasuredHomes,
    "simbench": SimBenchProfiles,
}


def place_loads(
    loads: Any, feeder: Feeder, horizon: int | None, *, known_customers: bool = False
) -> FeederLoads:
    found = _find(loads)
    if isinstance(found, MeasuredHomes):
        return found.on(feeder, known_customers=known_customers)
    if isinstance(found, LoadShapes):
        return found.on(feeder, horizon)
    if isinstance(found, LoadModel):
        return OwnLoads(found, feeder, horizon)
    if isinstance(found, Placeable) and callable(found.on):  # a DataFrame may have a column "on"
        return found.on(feeder)

    from gridsense_env.recordings.read import read_loads

    recording = read_loads(found, feeder)
    notify(recording.notices)
    start, seconds = recording.start_time, recording.round_seconds
    windows = Windows.in_time_order(recording.profiles, start, seconds, horizon)
    weights = recording.p_weights, recording.q_weights
    return RecordedLoads(recording.buses, windows, *weights, recording.calendar, recording.metered)


def is_measured_homes(loads: Any) -> bool:
    call = load_model_call(loads)
    return LOAD_MODELS.get(call[0]) is MeasuredHomes if call else isinstance(loads, MeasuredHomes)


def files_in(loads: Any) -> list[Path]:
    """The files that a load model or a recording is read from."""
    if (call := load_model_call(loads)) and call[0] not in LOAD_MODELS:
        return [Path(call[0].rpartition(":")[0]).expanduser()]
    found = _find(loads)
    recording = found.recording if isinstance(found, MeasuredHomes) else found
    options = recording if isinstance(recording, Mapping) else {"path": recording}
    return files_among(*map(options.get, ("path", "meter_map", "nominal_voltage")))


def built_in_call(model: object) -> tuple[str, dict[str, Any]] | None:
    """A built-in load model's name, and its parameters that are not at their defaults."""
    name = next((name for name, kind in LOAD_MODELS.items() if type(model) is kind), None)
    if name is None:
        return None
    given = [(field, getattr(model, field.name)) for field in fields(model)]  # type: ignore[arg-type]
    return name, {f.name: value for f, value in given if repr(value) != repr(f.default)}


def _find(loads: Any) -> Any:
    """The load model that a text names, with its parameters. All else comes back as it is."""
    if isinstance(loads, type):
        raise ArgumentError(f"loads must be an instance, not a class. Pass {loads.__name__}().")
    if call := load_model_call(loads):
        return _built(*call)
    is_name = isinstance(loads, str) and loads.replace("-", "_").isidentifier()
    if is_name and (loads in LOAD_MODELS or not Path(loads).is_file()):
        return _built(loads, {})
    return loads


def _built(name: str, params: dict[str, Any]) -> object:
    if ":" not in name and name not in LOAD_MODELS:
        raise unknown_name("load model", name, LOAD_MODELS)
    make = LOAD_MODELS.get(name) or _own_class(name)
    known = inspect.signature(make).parameters
    named = {k: p for k, p in known.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    for key in params.keys() - known.keys() if named == known else ():
        if not known:
            raise ArgumentError(f"The load model {name} has no parameters. Give its name alone.")
        raise unknown_name(f"parameter of {name}", key, known)
    for key in named.keys() - params.keys():
        if named[key].default is inspect.Parameter.empty:
            example = spelled(name, {key: "homes.csv" if key == "recording" else 1, **params})
            raise ArgumentError(f'The load model {name} needs its {key}, as in "{example}".')
    return make(**params)


def _own_class(name: str) -> type[LoadModel]:
    file, _, class_name = name.rpartition(":")
    if not Path(file).expanduser().is_file():
        raise ArgumentError(f"The load model's file {file} does not exist. Check the path.")
    with imported(Path(file).expanduser(), "gridsense_user_loads") as module:
        defined = vars(module)
    classes = {
        key: value
        for key, value in defined.items()
        if isinstance(value, type)
        and issubclass(value, LoadModel)
        and not inspect.isabstract(value)
    }
    if not classes:
        raise ArgumentError(f"{file} needs a subclass of LoadModel with the method demand.")
    if class_name not in classes:
        raise unknown_name(f"load model in {file}", class_name, classes)
    return classes[class_name]
