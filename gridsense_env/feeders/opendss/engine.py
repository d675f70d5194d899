"""OpenDSS's engine, through dss-python. Each use has an instance of its own."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from gridsense_env.core.arrays import Complexes
from gridsense_env.core.errors import FeederError, MissingExtraError

USUAL_SOLVE = "solve tolerance=1e-4 maxiterations=500 maxcontroliter=200"
_TIGHT_SOLVE, _MOST_TIGHT_SOLVES = "solve tolerance=1e-10 maxiterations=20", 50


class EngineError(FeederError):
    """What OpenDSS itself found wrong."""


def missing_extra() -> MissingExtraError:
    return MissingExtraError.needed_for("An OpenDSS feeder", "opendss")


def new_engine() -> Any:
    try:
        from dss import DSS
    except ImportError:
        raise missing_extra() from None
    # A new instance would change the process's folder. The setting is shared with the user's own.
    allowed, DSS.AllowChangeDir = DSS.AllowChangeDir, False
    try:
        return DSS.NewContext()
    finally:
        DSS.AllowChangeDir = allowed


def run(engine: Any, command: str) -> None:
    from dss import DSSException

    try:
        engine.Text.Command = command
    except DSSException as error:
        raise EngineError(f"OpenDSS says: {' '.join(str(error.args[-1]).split())[:400]}") from None


def rebuilt_engine(commands: Iterable[str]) -> Any:
    engine = new_engine()
    for command in commands:
        with suppress(EngineError):  # only a solve can fail, as it did when first run
            run(engine, command)
    return engine


def unsolved_engine(commands: Iterable[str]) -> Any:
    """The circuit as it is before any control has acted."""
    return rebuilt_engine(command for command in commands if command != USUAL_SOLVE)


def update_admittances(engine: Any) -> None:
    """Each element's is otherwise that of the last solve."""
    whole_matrix, with_vectors = 2, 1
    engine.ActiveCircuit.Solution.BuildYMatrix(whole_matrix, with_vectors)


def solve_exactly(engine: Any) -> bool:
    """Let the controls act, then hold them while the voltages settle. False if they do not.

    Rounding, or a delta winding that floats, may stop them short of the tight tolerance. They then
    come as near as they get, and OpenDSS's usual tolerance is the judge.
    """
    solution = engine.ActiveCircuit.Solution
    controls, last_step = solution.ControlMode, np.inf
    with suppress(EngineError):  # controls that hunt stay where they are
        run(engine, USUAL_SOLVE)
    solution.ControlMode = -1
    try:
        for _ in range(_MOST_TIGHT_SOLVES):
            step = abs(voltage_changes(engine, _TIGHT_SOLVE)).max()
            if solution.Converged or not step < 0.9 * last_step:
                break
            last_step = step
        if not solution.Converged:
            run(engine, USUAL_SOLVE)
        return bool(solution.Converged and np.isfinite(node_volts(engine)).all())
    finally:
        solution.ControlMode = controls


def voltage_changes(engine: Any, command: str) -> Complexes:
    before = node_volts(engine)
    run(engine, command)
    return node_volts(engine) - before


def node_volts(engine: Any) -> Complexes:
    """In the order of `YNodeOrder`."""
    return as_complex(engine.ActiveCircuit.YNodeVarray)


def as_complex(pairs: Any) -> Complexes:
    return np.ascontiguousarray(pairs).view(complex)
