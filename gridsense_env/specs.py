"""Arguments through `EnvSpec.to_json` and back, which is how Minari stores and recovers an env."""

import base64
import dataclasses
import pickle
from typing import Any

from gymnasium.envs.registration import EnvSpec

from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.plain import to_plain
from gridsense_env.scenarios import Scenario

_KIND = "gridsense object"


def _written_by_fields() -> dict[str, Any]:
    from gridsense_env.loads.bounded import BoundedNoise
    from gridsense_env.loads.households import Households
    from gridsense_env.loads.measured import MeasuredHomes

    return {kind.__name__: kind for kind in (Scenario, BoundedNoise, Households, MeasuredHomes)}


class _JsonSpec(EnvSpec):
    """Keeps the arguments as they were given, and converts them only when asked for JSON."""

    def to_json(self) -> str:
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=_to_json(self.kwargs)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


class SpecAttribute:
    """An env's `spec`, which `gym.make` sets after it has built the env."""

    def __get__(self, env: object, _: object = None) -> EnvSpec | None:
        return getattr(env, "_spec", None)

    def __set__(self, env: object, spec: EnvSpec | None) -> None:
        vars(env)["_spec"] = spec and fit_for_json(spec)


def fit_for_json(spec: EnvSpec) -> EnvSpec:
    return _JsonSpec(**_given_fields(spec))


def _given_fields(value: Any) -> dict[str, Any]:
    return {one.name: getattr(value, one.name) for one in dataclasses.fields(value) if one.init}


def _to_json(value: Any) -> Any:
    return to_plain(value, _tagged)


def _tagged(value: Any) -> Any:
    if type(value) is dict:
        return {_KIND: "dict", "items": _to_json(list(value.items()))}
    if type(value) in _written_by_fields().values():
        defaults = {one.name: one.default for one in dataclasses.fields(value)}
        fields = {k: v for k, v in _given_fields(value).items() if v is not defaults[k]}
        return {_KIND: type(value).__name__, **_to_json(fields)}
    import cloudpickle

    try:
        return {_KIND: "pickle", "base64": base64.b64encode(cloudpickle.dumps(value)).decode()}
    except (pickle.PicklingError, TypeError) as error:
        raise ArgumentError(
            f"{value!r:.60} cannot be written as JSON: {error}. Give a list, a name or a path."
        ) from error


def from_json(value: Any) -> Any:
    """An argument as it was before `to_json`. Any other is left as it is."""
    if type(value) is not dict:
        return value
    fields = {key: from_json(item) for key, item in value.items()}
    match fields.pop(_KIND, None):
        case None:
            return fields
        case "dict":
            return {key: from_json(item) for key, item in fields["items"]}
        case "pickle":
            return pickle.loads(base64.b64decode(fields["base64"]))
        case kind:
            return _written_by_fields()[kind](
                **{key: tuple(one) if type(one) is list else one for key, one in fields.items()}
            )
