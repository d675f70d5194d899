"""How far the power flow by phase lies from OpenDSS's and from `runpp_3ph`'s.

    python benchmarks/speed/agreement.py [FOLDER] [--quick]

FOLDER is as for by_phase.py. A difference is the largest at any meter, in pu.
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from by_phase import FEEDERS, FOLDERS, FOLLOWING, BothSolvers, found, opendss_voltages
from timing import QUICK, print_header, print_row

from gridsense_env import Feeder, GridSenseNotice
from gridsense_env.core.arrays import Floats
from gridsense_env.feeders.opendss.engine import USUAL_SOLVE, new_engine
from gridsense_env.scenarios import SCENARIOS
from gridsense_env.voltages.source import read_rounds
from gridsense_env.world import build_world

UNBALANCED = {"IEEE 8500, unbalanced loads": ("8500-Node/Master-unbal.dss", 1)}
LEVELS = {
    "30, 100 and 120% load": (0.3, 1.0, 1.2),
    "13 other levels": (0.45, 0.6, 0.7, 0.8, 0.9, 0.95, 1.04, 1.07, 1.1, 1.13, 1.16, 1.24, 1.28),
}
ROUNDS = 1 if QUICK else 50
APART = 1e-6  # pu
BASE_MVA = 0.01  # on a larger one, `runpp_3ph` stops early
LIMITS, NEAR = (0.95, 1.05), 0.005  # pu
# ckt5's own settings keep its capacitors open all year.
BY_KVAR = "batchedit capcontrol..* type=kvar onsetting=300 offsetting=-400"
ALL_SCALED = "batchedit load..* status=variable"  # or else loadmult leaves some out
WEEKS = {"its worst week": "", "its worst week, capacitors by kvar": BY_KVAR}
LOADS = {"30% load": 0.3, "60% load": 0.6, "120% load": 1.2}


def from_opendss(feeder: Feeder, master: Path, follow: bool, factor: Callable[[], float]) -> float:
    """In one round. OpenDSS's result depends on its last, so that is at the feeder's own loads."""
    both = BothSolvers(feeder, master, follow, lambda: np.array([1, factor()]))
    both.peer.solve()
    return both.difference()


def with_fixed_regulators(master: Path) -> list[str]:
    """The largest difference up to `APART`, and the rounds beyond it."""
    feeder = Feeder.load({"path": master, "regulators": "fixed"})
    factor = partial(np.random.default_rng(0).uniform, 0.5, 1.5)
    gaps = np.array([from_opendss(feeder, master, False, factor) for _ in range(ROUNDS)])
    apart = gaps[gaps > APART]
    beyond = f"{len(apart)}, up to {apart.max():.1g}" if len(apart) else "0"
    return [f"{gaps[gaps <= APART].max(initial=0):.1g}", beyond]


def with_following_regulators(master: Path) -> list[str]:
    feeder = Feeder.load(master)
    return [
        f"{max(from_opendss(feeder, master, True, partial(float, one)) for one in levels):.4f}"
        for levels in LEVELS.values()
    ]


def opened_in_both(master: Path, commands: str, folder: Path) -> tuple[Feeder, Any]:
    """Ours and OpenDSS's engine, with `commands` added to the file."""
    (path := folder / "master.dss").write_text(f'redirect "{master.resolve()}"\n{commands}')
    engine = new_engine()
    engine.Text.Commands(f'redirect "{path}"\n{USUAL_SOLVE}\nset tolerance=1e-9')
    return Feeder.load(path), engine


def over_own_shapes(feeder: Feeder, engine: Any, rounds: int) -> list[str]:
    """In the test episode that has the most meters out of limits."""
    world = build_world(feeder=feeder, loads="loadshapes", horizon=rounds, split="test")

    def played(seed: int) -> Floats:
        read_rounds(world.episode(seed), voltages := np.empty((rounds, world.problem.n_meters)))
        return voltages

    seed = max(range(world.n_episodes or 1), key=lambda one: sum(beyond_limits(played(one)) > 0))
    hour, seconds = round(world.episode(seed).start_time / 3600), world.problem.round_seconds
    clock = f"set mode=yearly number=1 stepsize={seconds} hour={hour}"
    return compared(played(seed), feeder, engine, clock)


def at_level(feeder: Feeder, engine: Any, level: float) -> list[str]:
    sites = feeder.customers
    loads = level * feeder.p_mw[None, sites], level * feeder.q_mvar[None, sites]
    ours = feeder.power_flow("ac", sites, sites)(*loads)
    return compared(ours, feeder, engine, f"set loadmult={level}")


def compared(ours: Floats, feeder: Feeder, engine: Any, setting: str) -> list[str]:
    theirs, states = np.empty_like(ours), [closed_banks(engine)]
    engine.Text.Command = setting
    for row in theirs:
        engine.Text.Command = "solve"
        row[:] = opendss_voltages(engine, feeder)
        states.append(closed_banks(engine))
    switchings, beyond = np.count_nonzero(np.diff(states, axis=0)), beyond_limits(theirs)
    differs = (beyond > 0) != (beyond_limits(ours) > 0)
    counts = switchings, sum(beyond > 0), sum(differs), sum(differs & (abs(beyond) > NEAR))
    return [f"{abs(ours - theirs).max():.2g}", *(f"{count:,}" for count in counts)]


def print_with_controls_acting(name: str, master: Path, folder: Path) -> None:
    if name == "European LV":
        print_row(f"{name}, its day", *over_own_shapes(*opened_in_both(master, "", folder), 1440))
    for title, commands in WEEKS.items() if name == "EPRI ckt5" else ():
        both = opened_in_both(master, commands, folder)
        print_row(f"{name}, {title}", *over_own_shapes(*both, 168))
    for title, level in LOADS.items() if name == "IEEE 8500" else ():
        print_row(f"{name}, {title}", *at_level(*opened_in_both(master, ALL_SCALED, folder), level))


def closed_banks(engine: Any) -> list[int]:
    return [sum(bank.States) for bank in engine.ActiveCircuit.Capacitors]


def beyond_limits(voltages: Floats) -> Floats:
    """How far each meter goes past a limit at its worst; negative if it stays within them."""
    return np.asarray(np.maximum(LIMITS[0] - voltages, voltages - LIMITS[1]).max(axis=0))


def from_runpp_3ph(scenario: str) -> str:
    net = Feeder.load(SCENARIOS[scenario].feeder, phases=3).to_pandapower()
    net.sn_mva = BASE_MVA
    feeder = Feeder.load(net, phases=3)
    sites = feeder.customers
    factors = np.random.default_rng(0).uniform(0.5, 1.5, (ROUNDS, len(sites)))
    loads = factors * feeder.p_mw[sites], factors * feeder.q_mvar[sites]
    ours, theirs = (feeder.power_flow(one, sites, sites)(*loads) for one in ("ac", "pandapower"))
    return f"{abs(ours - theirs).max():.1g}"


def main() -> None:
    warnings.simplefilter("ignore", GridSenseNotice)
    fixed = "Regulators fixed", f"Rounds of {ROUNDS} beyond {APART:g}"
    print_header("Against OpenDSS", *fixed, *(f"Following, at {levels}" for levels in LEVELS))
    for folder in FOLDERS:
        for name, master, _ in found(folder, FEEDERS | UNBALANCED):
            follows = name in (*FOLLOWING, *UNBALANCED)
            following = with_following_regulators(master) if follows else [""] * len(LEVELS)
            print_row(name, *with_fixed_regulators(master), *following)
    print_header(
        *("With controls acting", "Difference", "Capacitor switchings", "Meters out of limits"),
        *("Judged otherwise", f"Of those, over {NEAR} pu from a limit"),
    )
    for folder in FOLDERS:
        for name, master, _ in found(folder, FEEDERS):
            with tempfile.TemporaryDirectory() as scratch:
                print_with_controls_acting(name, master, Path(scratch))
    print_header("Against `runpp_3ph`", "Difference")
    for scenario in ("village", "european-lv", "town")[: 1 if QUICK else None]:
        print_row(f"`{scenario}`", from_runpp_3ph(scenario))


if __name__ == "__main__":
    main()
