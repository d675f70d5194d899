"""The fast solver and the reference, against OpenDSS on the circuit's own text."""

import pickle
import re

import numpy as np
import pytest

from circuits import BASES, EXAMPLE, LOAD, SMALL, START, feeder_of, opendss_voltages, random_circuit
from gridsense_agents import AGENTS, make_agent
from gridsense_env import Feeder
from gridsense_env.core.errors import FeederError, GridSenseNotice
from gridsense_env.feeders.feeder import model_of
from support import make, play


def solved(feeder, factors, dynamics="ac"):
    """At every port. The fast solver must need no help."""
    sites = feeder.customers
    flow = feeder.power_flow(dynamics, sites, np.arange(len(feeder.bus_ids)))
    voltages = flow(factors * feeder.p_mw[sites], factors * feeder.q_mvar[sites])
    assert dynamics != "ac" or flow.fallback._model is None
    return voltages


@pytest.fixture(scope="module")
def following():
    return Feeder.load(EXAMPLE)


@pytest.fixture(scope="module")
def fixed():
    return Feeder.load({"path": EXAMPLE, "regulators": "fixed"})


@pytest.mark.parametrize("seed", range(4))
def test_every_connection_and_model_equals_opendss_under_random_loads(seed, tmp_path):
    feeder = feeder_of(tmp_path, random_circuit(seed))
    assert feeder.notices == ()
    owners = [int(re.search(r"\d+", name)[0]) for name in feeder.bus_ids[feeder.customers]]
    factors = np.random.default_rng(seed).uniform(0.2, 1.8, (3, 24))
    truth = [opendss_voltages(random_circuit(seed, row), feeder.bus_ids) for row in factors]
    assert np.ptp(truth) > 0.1
    for dynamics in ("ac", "opendss"):
        np.testing.assert_allclose(
            solved(feeder, factors[:, owners], dynamics), truth, atol=1e-7, rtol=0
        )


def test_meters_sit_across_each_customers_own_nodes(following):
    assert make(feeder=following).problem.meter_ids.tolist() == [
        *("mill.1.2", "mill.2.3", "mill.3.1", "town.1", "town.2", "town.3", "farm.2"),
        *("shop.1", "shop.2", "shop.3", "house.1", "house.1.2", "house.2"),
    ]
    assert (following.phases, following.loop_branches) == (3, ())


def scaled_loads(feeder, level):
    """Factors for the customers that scale the loads, and leave the example's 100 kW of PV."""
    sites = feeder.customers
    pv = np.char.startswith(feeder.bus_ids[sites], "shop") * 0.1 / 3
    return (level * (feeder.p_mw[sites] - pv) + pv)[None], level * feeder.q_mvar[None, sites]


@pytest.mark.parametrize("level", [0.3, 1.0, 1.2])
def test_regulators_follow_the_load_or_stay_fixed(following, fixed, level):
    ids, sites = fixed.bus_ids[fixed.customers], fixed.customers
    text, then, loads = EXAMPLE.read_text(), f"set loadmult={level}", scaled_loads(fixed, level)
    moved, held = (opendss_voltages(text, ids, controls=on, then=then) for on in (True, False))
    for feeder, dynamics, truth, tolerance in (
        (fixed, "ac", held, 1e-7),
        (fixed, "opendss", held, 1e-7),
        (following, "ac", moved, 0.012),
        (following, "opendss", moved, 1e-7),
    ):
        voltages = feeder.power_flow(dynamics, sites, sites)(*loads)[0]
        np.testing.assert_allclose(voltages, truth, rtol=0, atol=tolerance)
    assert level > 0.5 or abs(moved - held).max() > 0.02


OPEN_DELTA = """
new circuit.delta basekv=12.47 pu={pu}
new transformer.sub buses=[sourcebus a] conns=[delta delta] kvs=[12.47 12.47] kvas=[5000 5000]
new transformer.ab phases=1 buses=[a.1.2 b.1.2] conns=[delta delta] kvs=[12.47 12.47] xhl=0.1
new transformer.cb like=ab buses=[a.3.2 b.3.2]
new line.jumper phases=1 bus1=a.2 bus2=b.2 r1=1e-3 r0=1e-3 x1=0 x0=0 c1=0 c0=0
new regcontrol.ab transformer=ab winding=2 vreg=122 band=1 ptratio=103.9 ctprim=100 r=1 x=3
new regcontrol.cb like=ab transformer=cb r=2 x=1
new line.trunk bus1=b bus2=c length=5
new load.one bus1=c.1.2 phases=1 conn=delta kv=12.47 kw=400
new load.all bus1=c conn=delta kv=12.47 kw=900
"""


@pytest.mark.parametrize("pu", [1.0, 0.9], ids=["in range", "at the highest tap"])
def test_open_delta_regulators_on_a_floating_network(pu, tmp_path):
    text = OPEN_DELTA.format(pu=pu) + BASES
    feeder = feeder_of(tmp_path, text)
    ids = feeder.bus_ids[feeder.customers]
    truth = opendss_voltages(text, ids, controls=True, then="set loadmult=0.4")
    voltages = solved(feeder, np.array([[0.4]]))[0, feeder.customers]
    np.testing.assert_allclose(voltages, truth, rtol=0, atol=0.006 if pu == 1 else 1e-7)


def test_a_neutral_that_only_loads_hold(tmp_path):
    star = [
        f"new load.{n} bus1=a.{n}.4 phases=1 kv=7.2 kw={80 + 20 * n} model=2\n" for n in (1, 2, 3)
    ]
    text = START + "".join(star) + BASES
    feeder = feeder_of(tmp_path, text)
    truth = opendss_voltages(text, feeder.bus_ids, then="set loadmult=1.3")
    np.testing.assert_allclose(solved(feeder, np.array([[1.3]]))[0], truth, rtol=0, atol=1e-7)


@pytest.mark.parametrize("dynamics", ["ac", "opendss"])
def test_a_round_does_not_depend_on_its_neighbours(following, dynamics):
    factors = np.random.default_rng(0).uniform(0.1, 1.6, (20, 1))
    whole, alone = solved(following, factors, dynamics), solved(following, factors[17:18], dynamics)
    np.testing.assert_allclose(whole[17], alone[0], rtol=0, atol=0 if dynamics == "ac" else 1e-9)


def test_power_at_a_port_without_a_customer_is_constant(fixed):
    ids, sites = (
        fixed.bus_ids,
        np.append(fixed.customers, np.flatnonzero(fixed.bus_ids == "fork.3")),
    )
    p, q = fixed.p_mw[None, sites], fixed.q_mvar[None, sites]
    p[0, -1] = -0.4
    added = "new load.added bus1=fork.3 phases=1 kv=7.2 kw=400 kvar=0 vminpu=0.5 vmaxpu=2"
    truth = opendss_voltages(EXAMPLE.read_text(), ids, then=added)
    for dynamics in ("ac", "opendss"):
        voltages = fixed.power_flow(dynamics, sites, np.arange(len(ids)))(p, q)[0]
        np.testing.assert_allclose(voltages, truth, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("added", "named"),
    [
        (
            "new generator.holds bus1=a kv=12.47 kw=200 model=3 maxkvar=500 minkvar=-500",
            "generator.holds",
        ),
        (
            "new pvsystem.pv bus1=a kv=12.47 pmpp=900 kva=1000\n"
            "new xycurve.droop npts=4 xarray=[0.5 0.98 1.05 1.5] yarray=[1 0 -1 -1]\n"
            "new invcontrol.smart mode=voltvar vvc_curve1=droop varchangetolerance=1e-5",
            "invcontrol.smart",
        ),
    ],
)
def test_what_is_not_modelled_goes_to_opendss_with_a_notice(added, named, tmp_path):
    text = f"{START}{LOAD}{added}\n{BASES}"
    feeder = feeder_of(tmp_path, text)
    with pytest.warns(GridSenseNotice, match=rf"{named}.*goes through OpenDSS"):
        env = make(feeder=feeder, loads="nominal", horizon=2)
    truth = opendss_voltages(text, env.problem.meter_ids, controls=True)
    np.testing.assert_allclose(play(env)[0][-1], truth, rtol=0, atol=1e-4)


def test_the_sensitivities_are_the_solvers_own_slopes(following, fixed):
    for feeder, level in ((following, 0.8), (fixed, 1.0)):  # at its own loads, a tap may rest
        sites, step = feeder.customers, 1e-4
        model, flow = model_of(feeder, sites), feeder.power_flow("ac", sites, sites)
        farm = feeder.bus_ids[sites] == "farm.2"
        p, q = (np.outer([level, level], own[sites]) for own in (feeder.p_mw, feeder.q_mvar))
        q[1, farm] += step * q[0, farm] / p[0, farm]
        p[1, farm] += step
        slopes = np.diff(flow(p, q), axis=0)[0] / step
        rise = model.sensitivity.rise(model.from_meters(farm[None] * 1.0))[0]
        assert slopes.min() < 0 < slopes.max()  # which no tree can show
        np.testing.assert_allclose(rise, slopes, rtol=0, atol=0.1 * slopes.max())
        rows = model.sensitivity.rows(np.arange(len(sites)))
        np.testing.assert_allclose(
            rows, model.sensitivity.rise(np.eye(model.tree.n_nodes)).T, atol=1e-9
        )


def test_each_phase_of_a_street_is_a_zone(following):
    problem = make(feeder=following).problem
    zone = dict(zip(problem.meter_ids.tolist(), problem.zone_names[problem.zones], strict=True))
    assert zone["town.2"] == zone["farm.2"] == "line.fork_town phase 2"
    assert (zone["town.1"], zone["shop.3"]) == (
        "line.fork_town phase 1",
        "transformer.shop phase 3",
    )


@pytest.mark.parametrize("name", AGENTS)
def test_every_agent_plays_it(following, name):
    env = make(feeder=following, horizon=12)
    assert play(env, make_agent(name, env.problem, 0))[2].min() > 0


def test_a_pickled_env_needs_no_file_even_for_opendss(tmp_path):
    (tmp_path / "peak.csv").write_text("10\n250\n40\n")
    text = SMALL.replace(
        "new load", "new loadshape.s npts=3 mult=(file=peak.csv) useactual=yes\nnew load"
    )
    feeder = feeder_of(tmp_path, text.replace("pf=0.95", "pf=0.95 yearly=s"))
    assert feeder.p_mw.sum() == pytest.approx(-0.25)
    env = make(feeder=feeder, budget=1, horizon=3, dynamics="opendss")
    truth = play(env)[0]
    for file in feeder.input_files:
        file.unlink()
    assert list(tmp_path.iterdir()) == []
    np.testing.assert_allclose(play(pickle.loads(pickle.dumps(env)))[0], truth, atol=1e-9)
    np.testing.assert_allclose(play(make(feeder=feeder, budget=1, horizon=3))[0], truth, atol=1e-8)


@pytest.mark.parametrize("dynamics", ["lindistflow", "pandapower"])
def test_other_dynamics_are_refused(following, dynamics):
    with pytest.raises(FeederError, match='Use "ac", or "opendss"'):
        make(feeder=following, dynamics=dynamics)
