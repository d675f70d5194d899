"""Power flow by phase against OpenDSS and power-grid-model, on one thread at the same tolerance.

    python benchmarks/speed/by_phase.py [FOLDER] [--quick]

FOLDER holds OpenDSS's test feeders, in any layout. Without it, only European LV is timed.
Each bus's loads are scaled by U[0.5, 1.5] in each round, and the results are checked to agree.
"""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import power_grid_model as pgm
from deciding import compare_scout
from solving import EXACT_METHODS, rows_of, table
from timing import (
    QUICK,
    duration,
    peak_gigabytes,
    print_comparison,
    print_header,
    print_row,
    seconds_a_unit,
)

from gridsense_env import Feeder
from gridsense_env.core.arrays import Floats
from gridsense_env.feeders.opendss.engine import USUAL_SOLVE, new_engine, node_volts
from gridsense_env.grid.ac.kernel import MAX_ITERATIONS, TOLERANCE

# Each feeder's master file, and the rounds that are timed.
FEEDERS = {
    "IEEE 13": ("IEEE13Nodeckt.dss", 1024),
    "IEEE 34": ("ieee34Mod1.dss", 1024),
    "IEEE 123": ("IEEE123Master.dss", 1024),
    "European LV": ("LVTestCase/Master.dss", 256),
    "EPRI ckt5": ("Master_ckt5.dss", 128),
    "IEEE 8500": ("8500-Node/Master.dss", 64),
}
FOLLOWING = ("IEEE 13", "IEEE 34", "IEEE 123", "IEEE 8500")
FOLDERS = [Path(word) for word in sys.argv[1:] if word != "--quick"]


class YearlyMode:
    """OpenDSS's fastest time series: a load shape for each bus, and nothing metered or read."""

    def __init__(self, master: Path, factors: dict[str, Floats], controls: bool) -> None:
        self.engine = engine = new_engine()
        self.circuit, self.rounds = engine.ActiveCircuit, len(next(iter(factors.values())))
        engine.Text.Command = f'redirect "{master.resolve()}"'
        engine.Text.Command = USUAL_SOLVE
        idle = ("energymeter.", "monitor.", *["capcontrol."] * (not controls))
        for name in self.circuit.AllElementNames:
            if name.lower().startswith(idle):
                engine.Text.Command = f"disable {name}"
        for bus, shape in factors.items():
            values = " ".join(map(repr, shape.tolist()))
            engine.Text.Command = f"new loadshape.at_{bus} npts={self.rounds} mult=[{values}]"
        for load in self.circuit.Loads:
            bus = self.circuit.ActiveCktElement.BusNames[0].lower().partition(".")[0]
            load.Yearly, load.Status = f"at_{bus}", 0
        mode = "static" if controls else "off"
        engine.Text.Command = (
            f"set mode=yearly stepsize=1h controlmode={mode} tolerance={TOLERANCE}"
        )

    def solve(self) -> int:
        self.engine.Text.Command = f"solve hour=0 sec=0 number={self.rounds}"
        assert self.circuit.Solution.Converged
        return self.rounds


def opendss_voltages(engine: Any, feeder: Feeder) -> Floats:
    """At the feeder's customers, in pu, in the engine's last solution."""
    names = map(str.lower, engine.ActiveCircuit.YNodeOrder)
    volts = dict(zip(names, node_volts(engine), strict=True))
    ends = [[*name.split("."), "0"][:3] for name in feeder.bus_ids[feeder.customers].tolist()]
    across = np.array([abs(volts[f"{b}.{i}"] - volts.get(f"{b}.{j}", 0)) for b, i, j in ends])
    to_neutral = [3**0.5 if j == "0" else 1 for _, _, j in ends]
    return np.asarray(across * to_neutral / (1000 * feeder.nominal_kv[feeder.customers]))


class BothSolvers:
    """Ours and OpenDSS on the same rounds. `draw` gives one bus's factor of load in each."""

    def __init__(
        self, feeder: Feeder, master: Path, follow: bool, draw: Callable[[], Floats]
    ) -> None:
        self._feeder, sites = feeder, feeder.customers
        buses = [one.partition(".")[0] for one in feeder.bus_ids[sites].tolist()]
        shapes = {bus: draw() for bus in buses}
        factors = np.column_stack([shapes[bus] for bus in buses])
        flow = feeder.power_flow("ac", sites, sites)
        self.ours = partial(flow, factors * feeder.p_mw[sites], factors * feeder.q_mvar[sites])
        self.peer = YearlyMode(master, shapes, follow)

    def difference(self) -> float:
        """The largest at any meter, in pu, in the last round that the peer has solved."""
        return float(abs(self.ours()[-1] - opendss_voltages(self.peer.engine, self._feeder)).max())


def compare_with_opendss(name: str, master: Path, rounds: int, regulators: str) -> None:
    feeder = Feeder.load({"path": master, "regulators": regulators})
    chance, size = np.random.default_rng(0), 16 if QUICK else rounds
    both = BothSolvers(
        feeder, master, regulators == "follow", lambda: chance.uniform(0.5, 1.5, size)
    )
    own, theirs = seconds_a_unit(partial(rows_of, both.ours), both.peer.solve, repeats=5)
    # OpenDSS's taps stop anywhere in their deadband, and ours at one place in it.
    assert both.difference() <= (1e-6 if regulators == "fixed" else 0.015), name
    print_comparison(f"{name}, regulators {regulators}", own, "OpenDSS, yearly mode", theirs)


def european_lv_model(net: Any) -> Any:
    """pandapower's network as power-grid-model's. Its homes are the last component."""
    line, trafo, homes, count = net.line, net.trafo.iloc[0], net.asymmetric_load, 10**6
    closed = {"from_status": 1, "to_status": 1}
    per_km = {"r1": "r_ohm", "x1": "x_ohm", "r0": "r0_ohm", "x0": "x0_ohm"}
    parts = {
        "node": {"id": net.bus.index, "u_rated": 1000 * net.bus.vn_kv},
        "line": {"id": count + line.index, "from_node": line.from_bus, "to_node": line.to_bus}
        | {name: line[f"{own}_per_km"] * line.length_km for name, own in per_km.items()}
        | {"c1": 0.0, "c0": 0.0, "tan1": 0.0, "tan0": 0.0, **closed},
        "transformer": {"id": [2 * count], "from_node": trafo.hv_bus, "to_node": trafo.lv_bus}
        | {"u1": 1000 * trafo.vn_hv_kv, "u2": 1000 * trafo.vn_lv_kv, "sn": 1e6 * trafo.sn_mva}
        | {"uk": trafo.vk_percent / 100, "pk": 1e4 * trafo.vkr_percent * trafo.sn_mva}
        | {"winding_from": pgm.WindingType.delta, "winding_to": pgm.WindingType.wye_n, "clock": 1}
        | dict.fromkeys(("i0", "p0", "tap_side", "tap_pos", "tap_min", "tap_max", "tap_size"), 0)
        | closed,
        "source": {"id": [3 * count], "node": 0, "status": 1, "u_ref": 1.0, "sk": 1e20},
        "asym_load": {"id": 4 * count + homes.index, "node": homes.bus, "status": 1, "type": 0},
    }
    return pgm.PowerGridModel(
        {pgm.ComponentType[name]: table(name, **columns) for name, columns in parts.items()}
    )


def compare_with_power_grid_model(rounds: int) -> None:
    feeder = Feeder.load("european_lv", phases=3)
    net, sites = feeder.to_pandapower(), feeder.customers
    buses, phases = np.array([one.split(".") for one in feeder.bus_ids[sites]], int).T
    assert buses.tolist() == net.asymmetric_load.bus.tolist()
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (rounds, len(sites)))
    p, q = factors * feeder.p_mw[sites], factors * feeder.q_mvar[sites]
    watts, var = (-1e6 * power[..., None] * np.eye(3)[phases - 1] for power in (p, q))
    model = european_lv_model(net)

    def batch(method: str) -> Floats:
        result = model.calculate_power_flow(
            symmetric=False,
            update_data={"asym_load": {"p_specified": watts, "q_specified": var}},
            calculation_method=method,
            error_tolerance=TOLERANCE,
            max_iterations=MAX_ITERATIONS,
            threading=-1,
            output_component_types={"node": ["u_pu"]},
        )
        return np.asarray(result["node"]["u_pu"])

    solvers = [partial(feeder.power_flow("ac", sites, sites), p, q)]
    solvers += [partial(batch, method) for method in EXACT_METHODS]
    # The two tools model the transformer's zero sequence a little differently.
    np.testing.assert_allclose(solvers[1]()[:, buses, phases - 1], solvers[0](), rtol=0, atol=1e-3)
    ours, *theirs = seconds_a_unit(*(partial(rows_of, one) for one in solvers), repeats=3)
    fastest, method = min(zip(theirs, EXACT_METHODS, strict=True))
    print_comparison("European LV", ours, f"power-grid-model, asymmetric `{method}`", fastest)


def open_and_play(master: Path) -> tuple[float, float]:
    """Seconds to make the env, and the process's peak gigabytes after an episode."""
    start = time.perf_counter()
    env: Any = gym.make("GridSense-v0", feeder=master, horizon=16 if QUICK else None).unwrapped
    seconds = time.perf_counter() - start
    env.reset(seed=0)
    for _ in range(env.problem.horizon):
        env.step(env.action_space.sample())
    return seconds, peak_gigabytes()


def found(folder: Path, feeders: dict[str, tuple[str, int]]) -> Iterator[tuple[str, Path, int]]:
    for name, (pattern, rounds) in feeders.items():
        if (master := next(folder.rglob(pattern), None)) is None:
            print(f"{name} is left out: there is no {pattern} in {folder}.", file=sys.stderr)
        else:
            yield name, master, rounds


def main() -> None:
    feeders = [one for folder in FOLDERS for one in found(folder, FEEDERS)]
    if feeders:  # a child starts from its parent's peak, so memory comes first
        print_header("Feeder", "Making the env", "Peak memory of an episode")
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, peak = pool.submit(open_and_play, feeders[-1][1]).result()
        print_row(feeders[-1][0], duration(seconds), f"{1000 * peak:,.0f} MB")
    print_header("A round", "GridSense", "Peer", "Its time", "Ratio")
    for name, master, rounds in feeders:
        for regulators in ("fixed", "follow")[: 1 + (name in FOLLOWING)]:
            compare_with_opendss(name, master, rounds, regulators)
    compare_with_power_grid_model(16 if QUICK else 512)
    for name, master, _ in feeders[-1:]:
        compare_scout(name, master)


if __name__ == "__main__":
    main()
