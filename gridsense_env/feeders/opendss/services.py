"""The 1 pu of each customer: from its bus's voltage base, or where that misfits, its rating."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from gridsense_env.core.arrays import Complexes, Floats, Ints
from gridsense_env.feeders.opendss.engine import node_volts, run, unsolved_engine
from gridsense_env.feeders.opendss.nodes import Block, Nodes

# In units of a bus's base: half a side of a delta, a phase, a delta's high leg, a side, two legs.
_SERVICES = np.array([3**0.5 / 2, 1, 1.5, 3**0.5, 2])
# Logarithms of a ratio of voltages. A 230 V motor is on a 240 V service.
_SAME_SERVICE, _FITS, _OTHER_LEVEL = 0.05, 0.12, 0.4


def nominal_volts(
    nodes: Nodes, ends: Ints, rated: Floats, blocks: list[Block], commands: Sequence[str]
) -> Floats:
    """For each leg. Corrects the base of `nodes` where a floating neutral has misled OpenDSS.

    A rating is believed only if the voltage with no load bears it out: it may be a slip, and a
    voltage under load may be a violation.
    """
    base, scales = nodes.base[ends[:, 0]], nodes.scales(ends)
    usual = base * scales
    service = base * _SERVICES[_apart(_SERVICES[:, None], rated / base).argmin(axis=0)]
    is_far = _apart(service, rated) > _OTHER_LEVEL
    # Where a leg to the ground is on another level, that level is missing, which is an error.
    may_differ = nodes.has_base[ends[:, 0]] & ~(is_far & (ends[:, 1] < 0))
    choices = np.array([
        usual,
        np.where(may_differ & (_apart(service, rated) < _SAME_SERVICE), service, usual),
        np.where(may_differ & (_apart(usual, rated) > _FITS), rated, usual),
    ])  # fmt: skip
    if (choices == usual).all():
        return np.asarray(usual)
    misfits = _apart(choices, np.abs(_no_load_volts(nodes, commands)[ends] @ [1, -1]))
    best = np.where(misfits.min(axis=0) < _FITS, misfits.argmin(axis=0), 0)
    nominal = choices[best, np.arange(len(best))]
    if (wrong := is_far & (best > 0)).any():
        levels, bases = _levels(nodes, blocks), np.zeros(len(nodes.names))
        np.maximum.at(bases, levels[ends[wrong, 0]], (nominal / scales)[wrong])
        nodes.base = np.where(bases[levels] > 0, bases[levels], nodes.base)
    return np.asarray(nominal)


def _apart(one: Floats, other: Floats) -> Floats:
    return np.asarray(abs(np.log(np.maximum(one, 1e-9) / np.maximum(other, 1e-9))))


def _no_load_volts(nodes: Nodes, commands: Sequence[str]) -> Complexes:
    """With the source at 1 pu, and before any control has moved a tap."""
    engine = unsolved_engine(commands)
    run(engine, "batchedit vsource..* pu=1")
    run(engine, "calcvoltagebases")
    names = map(str.lower, engine.ActiveCircuit.YNodeOrder)
    volts = dict(zip(names, node_volts(engine), strict=True))
    return np.array([volts.get(name, 0) for name in nodes.names])


def _levels(nodes: Nodes, blocks: list[Block]) -> Ints:
    """A number for each node, shared by the buses that lines join."""
    lines = [at[:, 0] for name, at, _ in blocks if name.startswith("line.") and at[:, 0].min() >= 0]
    ends, size = nodes.buses[np.array(lines, np.int64).reshape(-1, 2)], nodes.buses.max() + 2
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), (size, size))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1][nodes.buses])
