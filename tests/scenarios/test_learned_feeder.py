"""feeder="learned", on voltages from a tree that it is not told."""

import numpy as np
import pandas as pd
import pytest

from gridsense_agents import make_agent
from gridsense_env import GridSenseError, Problem
from support import dense_matrices, make, play, random_tree

pytestmark = pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")


def recorded(net, rounds, lost=0.0):
    """Linear voltages under independent loads of one size, as the method assumes."""
    rng, resistance = np.random.default_rng(0), dense_matrices(net)[0]
    voltages = 1 - rng.uniform(0, 0.06, (rounds, len(resistance))) @ resistance
    voltages[rng.random(voltages.shape) < lost] = np.nan
    times = pd.date_range("2024-05-13", periods=rounds, freq="15min", name="time")
    return pd.DataFrame(voltages, times, [f"{bus}_pu" for bus in net.bus.index[1:]])


@pytest.mark.parametrize("lost", [0, 0.3])
def test_it_finds_the_true_lines_and_their_resistances_up_to_one_factor(lost):
    net = random_tree(3, 15)
    frame = recorded(net, 20 * 96, lost)
    problem = Problem.from_feeder("learned", history=frame)
    graph, ids = problem.graph(), map(int, problem.meter_ids)
    bus_of = {graph.source: 0} | dict(zip(graph.meter_nodes, ids, strict=True))
    found = {(bus_of[a], bus_of[b]): r for (a, b), r in zip(graph.edges, graph.r, strict=True)}
    true = net.line.set_index(["from_bus", "to_bus"]).r_ohm_per_km
    assert set(found) == set(true.index)
    ratios = np.array([found[ends] / ohms for ends, ohms in true.items()])
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=0.1)
    reach = problem.feeder.tree.voltage_rise(problem.injections.magnitude).max()
    assert reach == pytest.approx(1 - frame.min().min(), rel=0.01)


def test_it_reads_the_history_alone_and_serves_agents_zones_and_pictures():
    frame = recorded(random_tree(3, 15), 4 * 24)
    frame.iloc[:24, 4], frame.iloc[:24, 9] = np.nan, 0.99  # one unheard, and one stuck
    changed = frame.copy()
    changed.iloc[24:] = frame.iloc[24:, ::-1].to_numpy()
    env = make(feeder="learned", voltages=frame, render_mode="rgb_array")
    other = make(feeder="learned", voltages=changed)
    np.testing.assert_array_equal(env.problem.feeder.resistance, other.problem.feeder.resistance)
    assert (env.problem.feeder.resistance > 0).all()
    assert 1 < env.problem.n_zones < 15
    agents = (make_agent(name, env.problem, 0) for name in ("spectral-ucb", "random"))
    spectral, blind = (play(env, agent)[2].sum() for agent in agents)
    assert spectral > blind
    assert env.render().std() > 0


def test_it_needs_a_recording():
    with pytest.raises(GridSenseError, match="Pass them as voltages="):
        make(feeder="learned")
