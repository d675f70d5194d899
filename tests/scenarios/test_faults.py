"""Bad joints and a moving source, against runpp and OpenDSS on the altered network."""

import pickle

import numpy as np
import pandapower.topology as topology
import pytest
from gymnasium.vector import AutoresetMode
from networkx import node_connected_component

from circuits import EXAMPLE, opendss_voltages
from gridsense_env import Feeder, GridSenseError
from gridsense_env.feeders.joints import Jointed, radial_lines
from gridsense_env.grid.wiring import Sites
from gridsense_env.voltages.source import read_rounds
from gridsense_env.world import build_world
from support import assert_vector_matches_sync, radial_net, runpp_voltages

STREET = """new circuit.c basekv=.4 mvasc3=50 mvasc1=50
new reactor.earth phases=1 bus1=b0.4 r=.01 x=0
new line.head bus1=sourcebus bus2=b0 r1=.01 x1=.01 r0=.02 x0=.02
new line.l1 bus1=b0.1.2.3.4 bus2=b1.2.3.1.4 phases=4
~ rmatrix=[{0}|.01 {0}|.01 .01 {0}|.01 .01 .01 .05]
~ xmatrix=[.04|.02 .04|.02 .02 .04|.02 .02 .02 .04] cmatrix=[0|0 0|0 0 0|0 0 0 0]
new line.l2 bus1=b2.2 bus2=b1.2 phases=1 rmatrix=[{1}] xmatrix=[.02] cmatrix=[0]
new load.a bus1=b1.1.4 phases=1 kv=.23 kw=6
new load.b bus1=b1.3.4 phases=1 kv=.23 kw=2 model=2
new load.c bus1=b2.2 phases=1 kv=.23 kw=4
"""


def whole(world, seed=0):
    voltages = np.empty((world.problem.horizon, world.problem.n_meters))
    read_rounds(world.episode(seed), voltages)
    return voltages


def swing_of(world, seed=0):
    return world.episode(seed)._swing.draw(world.problem.horizon)


def test_each_round_equals_runpp_on_the_network_as_it_then_is():
    world = build_world(loads="nominal", faults=3, source_swing=0.02, horizon=8)
    faults, voltages, swing = world.episode(1).faults, whole(world, 1), swing_of(world, 1)
    for now in (0, *(fault.onset for fault in faults), 7):
        net = world.meters.feeder.to_pandapower()
        net.ext_grid["vm_pu"] *= swing[now]
        for fault in (fault for fault in faults if fault.onset <= now):
            line = int(fault.line.removeprefix("line "))
            net.line.loc[line, "r_ohm_per_km"] += fault.ohms / net.line.length_km[line]
        expected = runpp_voltages(net, world.problem.meter_ids)
        np.testing.assert_allclose(voltages[now], expected, atol=1e-7, rtol=0)
    for fault in faults:
        cut = world.meters.feeder.to_pandapower()
        cut.line.loc[int(fault.line.removeprefix("line ")), "in_service"] = False
        fed = node_connected_component(topology.create_nxgraph(cut), 0)
        assert set(world.problem.meter_ids[fault.meters]) == set(cut.bus.index) - fed


@pytest.mark.parametrize("dynamics", ["ac", "opendss"])
def test_by_phase_it_equals_opendss_on_the_altered_text(dynamics, tmp_path):
    bases = "set voltagebases=[.4]\ncalcvoltagebases"
    (tmp_path / "street.dss").write_text(STREET.format(0.05, 0.1) + bases)
    settings = {"loads": "nominal", "faults": 2, "source_swing": 0.02, "horizon": 3}
    world = build_world(feeder=tmp_path / "street.dss", dynamics=dynamics, **settings)
    ohms = {fault.line: fault.ohms for fault in world.episode(0).faults}
    text = STREET.format(0.05 + ohms["line.l1"], 0.1 + ohms["line.l2"]) + bases
    then = f"edit vsource.source pu={swing_of(world)[-1]}"
    expected = opendss_voltages(text, world.problem.meter_ids, then=then)
    np.testing.assert_allclose(whole(world)[-1], expected, atol=1e-7, rtol=0)
    assert min(ohms.values()) > 0.1


@pytest.mark.parametrize("phases", [1, 3])
def test_pandapowers_own_solvers_give_the_same(phases):
    net = radial_net([0, 1, 2, 3, 4], 0.5, 0.3, 0.2)
    net.line["parallel"], net.line["length_km"] = 2, 1.5
    settings = {"feeder": net, "phases": phases, "faults": 2, "source_swing": 0.01, "horizon": 2}
    fast, slow = (whole(build_world(**settings, dynamics=one)) for one in ("ac", "pandapower"))
    np.testing.assert_allclose(fast, slow, atol=1e-6, rtol=0)


def test_regulators_take_out_most_of_a_swing():
    def moved(regulators):
        settings = {"feeder": {"path": EXAMPLE, "regulators": regulators}, "horizon": 16}
        swung, still = (whole(build_world(**settings, source_swing=sd)) for sd in (0.02, 0))
        return abs(swung - still).mean()

    assert moved("follow") < moved("fixed") / 2


@pytest.mark.parametrize("dynamics", ["ac", "lindistflow"])
def test_a_fault_costs_its_customers_the_stated_drop_and_changes_no_load(dynamics):
    healthy, faulty = (build_world("village", faults=n, dynamics=dynamics) for n in (0, 1))
    drops = []
    for seed in range(12):
        (fault,), lost = faulty.episode(seed).faults, whole(healthy, seed) - whole(faulty, seed)
        assert not lost[: fault.onset].any()
        assert 3 <= len(fault.meters) <= 30
        if fault.onset < 18 * 12:
            drops.append(lost[18 * 12 : 22 * 12, fault.meters].mean())
    assert 0.04 < np.median(drops) < 0.08
    assert 0.035 < min(drops) <= max(drops) < 0.09
    np.testing.assert_array_equal(faulty.problem.history(1), healthy.problem.history(1))


def test_a_round_that_would_collapse_has_a_milder_joint():
    feeder = Feeder.load(radial_net([0, 1], 1.0, 0.0, [0, 1.0]))
    ends = feeder.customers
    network = Jointed(feeder, "ac", Sites(ends), ends, feeder.power_flow("ac", ends, ends))
    (line,), p = radial_lines(feeder), np.array([[-0.5], [-2.0], [-1.0]])
    r = 0.02 + np.array([[0.16], [0.08], [0.16]])
    voltages = network.flow({line: 0.16})(p, 0 * p)
    np.testing.assert_allclose(voltages, (1 + np.sqrt(1 + 4 * r * p)) / 2, atol=1e-7)


def test_the_swing_has_its_size_in_the_history_too_and_is_slow():
    settings = {"loads": "nominal", "dynamics": "lindistflow", "horizon": 60}
    swung, still = (build_world(**settings, source_swing=sd).problem for sd in (0.01, 0))
    moves = (swung.history(200) - still.history(1))[..., 0]
    assert moves.std() == pytest.approx(0.01, rel=0.15)
    assert 0 < np.diff(moves).std() < 0.001


def test_blocks_copies_and_the_cache_change_nothing():
    world = build_world("village", faults=3, source_swing=0.01, horizon=40)
    episode, expected = world.episode(2), whole(world, 2)
    rounds = [episode.read(1) for _ in range(20)]
    episode = pickle.loads(pickle.dumps(episode))
    rounds += [episode.read(1) for _ in range(20)]
    np.testing.assert_array_equal(np.vstack(rounds), expected)
    cached = world.cached()
    np.testing.assert_array_equal(whole(cached, 2), expected)
    assert [one.line for one in cached.episode(2).faults] == [one.line for one in episode.faults]


def test_the_vector_env_matches_the_sync_env():
    assert_vector_matches_sync(AutoresetMode.NEXT_STEP, faults=2, source_swing=0.01, horizon=4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"faults": 40}, "faults must be at most 31"),
        ({"faults": 1.5}, "whole number"),
        ({"scenario": "switching", "faults": 1}, "Pass faults=0"),
        ({"voltages": "any.csv", "source_swing": 0.01}, "Pass source_swing=0"),
        ({"source_swing": 2}, "in pu"),
    ],
)
def test_what_cannot_be_simulated_is_refused(arguments, words):
    with pytest.raises(GridSenseError, match=words):
        build_world(**arguments)
