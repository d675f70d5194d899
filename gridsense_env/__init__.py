"""GridSense: poll b of n smart meters, and find the worst voltage on the feeder.

Importing this package registers `GridSense-v0`, and an id for each scenario, as in
`GridSense/Town-v0`. Its names load on first use, so pandapower and numba stay out of the import.
"""

from typing import Any

import gymnasium
import lazy_loader

from gridsense_env.scenarios import SCENARIOS as _SCENARIOS
from gridsense_env.specs import fit_for_json as _fit_for_json

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _register(name: str, **arguments: Any) -> None:
    # The env checks actions and the order of calls itself, so it needs none of make's wrappers.
    gymnasium.register(
        name,
        entry_point="gridsense_env.env:SensorSamplingEnv",
        vector_entry_point="gridsense_env.vector:SensorSamplingVectorEnv",
        order_enforce=False,
        disable_env_checker=True,
        kwargs=arguments,
    )
    # The spec of a sync or async vector env is a copy of the registered one.
    gymnasium.registry[name] = _fit_for_json(gymnasium.registry[name])


_register("GridSense-v0")
for _scenario in _SCENARIOS:
    _register(f"GridSense/{_scenario.title().replace('-', '')}-v0", scenario=_scenario)
