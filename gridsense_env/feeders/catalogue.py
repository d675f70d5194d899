"""Finds the network that a `feeder=` argument names."""

import inspect
import os
import random
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks as pn

from gridsense_env.core.errors import ArgumentError, FeederError, MissingExtraError, unknown_name
from gridsense_env.core.files import files_among
from gridsense_env.feeders.network import Network
from gridsense_env.feeders.opendss.read import is_dss, read_dss
from gridsense_env.feeders.pandapower.conversion import from_pandapower

_SIMBENCH_CODE = re.compile(r"\d-[\w.-]+-\d-(no_)?sw")


def find_network(feeder: Any) -> Network:
    if isinstance(feeder, pp.pandapowerNet):
        return from_pandapower(feeder, str(feeder.name or "the network"))
    if isinstance(feeder, Mapping) and "path" in feeder:
        return _from_file(**feeder)
    if is_built_in(feeder):
        return _built_in(feeder)
    if isinstance(feeder, str) and feeder == "learned":
        raise ArgumentError(
            'feeder="learned" is fitted to recorded voltages. Pass them as voltages=, or as '
            "history= to Problem.from_feeder."
        )
    if isinstance(feeder, str) and feeder.isidentifier() and not Path(feeder).is_file():
        raise unknown_name("feeder", feeder, _builders())
    if isinstance(feeder, str | os.PathLike):
        return _from_file(feeder)
    raise ArgumentError(
        "feeder must be a name in pandapower.networks, a SimBench code, a path, "
        f'{{"path": ...}}, a pandapower net or a Feeder, not {feeder!r:.80}.'
    )


def is_built_in(feeder: object) -> bool:
    """Whether it is a name, which unlike a file or a net means the same network for good."""
    return isinstance(feeder, str) and bool(
        feeder in _builders() or _SIMBENCH_CODE.fullmatch(feeder)
    )


def _from_file(path: str | os.PathLike[str], **options: Any) -> Network:
    from gridsense_env.feeders.files import read_network

    reader = read_dss if is_dss(Path(path)) else read_network
    known = list(inspect.signature(reader).parameters)
    for option in options.keys() - known:
        raise unknown_name("feeder option", option, known)
    if reader is read_dss:
        return read_dss(Path(path), **options)
    file = read_network(Path(path), **options)
    network = from_pandapower(
        file.net, Path(path).name, notices=file.notices, labels=file.bus_labels
    )
    return replace(network, input_files=tuple(files_among(path, options.get("loads"))))


def _built_in(name: str) -> Network:
    # The Kerber builders draw from the global generator, and a name must mean one network.
    state = random.getstate()
    random.seed(0)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # deprecations inside the builders, not the user's
            net = _builders()[name]() if name in _builders() else _simbench_network(name)
    finally:
        random.setstate(state)
    if not isinstance(net, pp.pandapowerNet):
        raise ArgumentError(f"pandapower.networks.{name} builds no network. Name one that does.")
    return from_pandapower(net, name)


@lru_cache(maxsize=1)
def _builders() -> dict[str, Callable[[], Any]]:
    shipped = {
        name: function
        for name, function in inspect.getmembers(pn, inspect.isfunction)
        if function.__module__.startswith(pn.__name__) and _needs_no_argument(function)
    }
    return shipped | {
        "european_lv": _european_lv,
        "lv_schutterwald_radial": _radial_schutterwald,
        "simbench_rural_neutral_taps": _simbench_rural_neutral_taps,
    }


def _needs_no_argument(function: Callable[..., Any]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return False
    return True


def _european_lv() -> Any:
    net = pn.ieee_european_lv_asymmetric()
    net.ext_grid["vm_pu"] = 1.0  # from 1.05, where any PV is a violation
    return net


def _radial_schutterwald() -> Any:
    net = pn.lv_schutterwald()
    net.line.loc[13417, "in_service"] = False  # its one loop
    net.ext_grid["vm_pu"] = 1.0
    net.trafo["tap_pos"] = 0.0
    return net


def _simbench_rural_neutral_taps() -> Any:
    net = _simbench_network("1-MVLV-rural-all-2-sw")
    net.trafo["tap_pos"] = net.trafo.tap_neutral
    # Without their stamps, the profiles keep to winter time all year.
    net.profiles = {name: table.drop(columns="time") for name, table in net.profiles.items()}
    return net


def _simbench_network(code: str) -> Any:
    try:
        import simbench
    except ImportError:
        raise MissingExtraError.needed_for(f"The SimBench network {code}", "simbench") from None
    if code not in simbench.collect_all_simbench_codes():
        raise FeederError(
            f"SimBench has no network {code}. simbench.collect_all_simbench_codes() lists them."
        )
    net = simbench.get_simbench_net(code)
    for table in ("trafo", "trafo3w"):
        net[table]["tap_changer_type"] = "Ratio"  # SimBench names none, so runpp would ignore taps
    return net
