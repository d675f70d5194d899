"""A round draws the power that it is given."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from circuits import BASES, LOAD, SMALL, START, feeder_of, opendss_voltages
from gridsense_env import Feeder
from gridsense_env.core.errors import ArgumentError, FeederError, PowerFlowError
from support import make, play

DYNAMICS = ("ac", "opendss")


def assert_equals_opendss(feeder, p_mw, q_mvar, text, atol=1e-7, **options):
    truth, sites = opendss_voltages(text, feeder.bus_ids, controls=True), feeder.customers
    for dynamics in DYNAMICS:
        flow = feeder.power_flow(dynamics, sites, np.arange(len(truth)), **options)
        np.testing.assert_allclose(flow(p_mw[None], q_mvar[None])[0], truth, rtol=0, atol=atol)


def own_powers(feeder, factor=1.0):
    return factor * feeder.p_mw[feeder.customers], factor * feeder.q_mvar[feeder.customers]


@pytest.mark.parametrize(
    ("growth", "factor"),
    [
        ("set year=10 %growth=5", 1.05**9),
        ("new growthshape.g npts=1 year=[1] mult=[1.1]\nload.home.growth=g\nset year=3", 1.21),
        ("load.home.status=fixed\nset year=2 %growth=10 loadmult=3", 1.1),
    ],
)
def test_growth_is_part_of_the_own_loads_and_of_no_round(growth, factor, tmp_path):
    feeder = feeder_of(tmp_path, SMALL + growth)
    assert (feeder.p_mw.sum(), feeder.notices) == (pytest.approx(-0.3 * factor), ())
    assert_equals_opendss(feeder, *own_powers(feeder, 1 / factor), SMALL)


@pytest.mark.parametrize(
    ("element", "conductors"),
    [
        ("load.k kw=500", ""),
        ("load.k kw=500", "2"),
        ("load.k kw=500", "4"),
        ("load.k kw=500 conn=delta", "2"),
        ("pvsystem.k pmpp=500", ""),
        ("pvsystem.k pmpp=500", "2"),
        ("generator.k kw=500", ""),
    ],
)
def test_an_opened_customer_draws_what_it_does_in_opendss(element, conductors, tmp_path):
    name = element.split()[0]
    text = f"{START}{LOAD}new {element} bus1=a kv=12.47\n{BASES}open {name} 1 {conductors}\n"
    feeder = feeder_of(tmp_path, text)
    assert ("feeds in all the same" in "".join(feeder.notices)) == (name == "generator.k")
    # An opened load keeps its last currents, so the truth is that of an impedance.
    text = text.replace("open load", "load.k.model=2\nsolve\nopen load")
    assert_equals_opendss(feeder, *own_powers(feeder), text)
    np.testing.assert_allclose(feeder.no_load_voltages, 1.02, atol=1e-4)


@pytest.mark.parametrize(
    "opening", ["solve\nopen load.k", "new swtcontrol.s switchedobj=load.k action=open"]
)
def test_a_load_that_was_drawing_stops_once_it_is_opened(opening, tmp_path):
    feeder = feeder_of(tmp_path, f"{SMALL}new load.k bus1=a kw=900\n{opening}")
    assert_equals_opendss(feeder, *own_powers(feeder), SMALL)


@pytest.mark.parametrize(
    ("slip", "named"),
    [
        ("load.home.kw=nan", "load.home"),
        ("edit load.home kw=inf", "load.home"),
        ("edit load.home vminpu=nan", "vminpu of load.home"),
        ("new generator.g bus1=a\n~ kw=NaN", "generator.g"),
    ],
)
def test_what_is_no_number_is_named(slip, named, tmp_path):
    with pytest.raises(FeederError, match=f"{named}.* no number"):
        feeder_of(tmp_path, SMALL + slip)


CVR_LOAD = "new load.home bus1=a.1 phases=1 kv=7.2 kw=300 pf=0.95 model=4 cvrwatts=0.8 cvrvars=3\n"


def constant(name, bus, kw, kvar=0):
    place = f"bus1={bus} phases=1 kv=7.2 vminpu=0 vmaxpu=9"
    return f"new generator.{name} {place} kw={-kw} kvar={-kvar}\n"


def replayed(feeder, kw, dynamics="ac", **options):
    """The meters and their voltages, when a recording holds each of `kw` steady."""
    table = pd.DataFrame(kw, pd.date_range("2025-05-01", periods=8, freq="h"))
    env = make(feeder=feeder, loads={"path": table, "unit": "kW", **options}, dynamics=dynamics)
    return env.problem.meter_ids, play(env)[0][-1]


def test_an_export_solves_across_the_jump_of_a_loads_law(tmp_path):
    feeder = feeder_of(tmp_path, START + CVR_LOAD + BASES)
    exports = np.linspace(0.3, 0.7, 400)[:, None]
    flow = feeder.power_flow("ac", feeder.customers, feeder.customers)
    voltages = flow(exports, 0 * exports)[:, 0]
    assert voltages[0] < 1.05 < voltages[-1]
    assert (np.diff(voltages) > 0).all()
    truth = START + constant("pv", "a.1", -700) + BASES
    assert_equals_opendss(feeder, np.array([0.7]), np.zeros(1), truth)


@pytest.mark.parametrize("beside", ["", "new pvsystem.pv bus1=a.1 phases=1 kv=7.2 model=2\n"])
def test_metered_power_is_constant_power(beside, tmp_path):
    feeder = feeder_of(tmp_path, START + CVR_LOAD + beside + BASES)
    truth = START + constant("meter", "a.1", 900, 200) + BASES
    assert_equals_opendss(feeder, np.array([-0.9]), np.array([-0.2]), truth, metered=True)


@pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")
@pytest.mark.parametrize("dynamics", DYNAMICS)
def test_a_recording_names_buses_or_loads_and_the_others_keep_their_laws(dynamics, tmp_path):
    unnamed = "new load.unnamed bus1=b.2 phases=1 kv=7.2 kw=400 model=2\n"
    start = f"{START}new line.spur bus1=a bus2=b length=3\n{unnamed}"
    customers = (
        "new load.Flat bus1=a.1 phases=1 kv=7.2 kw=50 model=2\n"
        "new load.mill bus1=a kv=12.47 kw=90 model=5\n"
        "new load.shed bus1=b.1 phases=1 kv=7.2 kw=50 model=2\n"
        "new generator.beside bus1=a.2 phases=1 kv=7.2 kw=70 pf=1\n"
    )
    feeder = feeder_of(tmp_path, start + CVR_LOAD.replace("home", "farm") + customers + BASES)
    ids, voltages = replayed(
        feeder, {"farm": 100, "Load.FLAT": 40, "mill": 600, "b.1": 30}, dynamics
    )
    drawn = {"a.1": 340, "a.2": 130, "a.3": 200, "b.1": 30}
    meters = "".join(constant(f"at{at}", *one) for at, one in enumerate(drawn.items()))
    np.testing.assert_allclose(voltages, opendss_voltages(start + meters + BASES, ids), atol=1e-7)


@pytest.mark.filterwarnings("ignore::gridsense_env.GridSenseNotice")
def test_a_recording_replaces_pandapowers_voltage_dependent_load():
    net = pn.case33bw()
    net.load["const_z_p_percent"] = net.load["const_z_q_percent"] = 100.0
    ids, voltages = replayed(Feeder.load(net), {"17": 500})
    net.load.loc[net.load.bus == 17, ["p_mw", "q_mvar"]] = 0.5, 0
    net.load.loc[net.load.bus == 17, ["const_z_p_percent", "const_z_q_percent"]] = 0.0
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(voltages, net.res_bus.vm_pu[ids], atol=1e-7)


@pytest.mark.parametrize(
    "control",
    [
        "npts=4 xarray=[.5 1.03 1.07 1.5] yarray=[1 1 0 0]\n"
        "new invcontrol.i mode=voltwatt voltwatt_curve=v activepchangetolerance=1e-5",
        "npts=6 xarray=[.5 .95 .97 1.03 1.05 1.5] yarray=[1 1 0 0 -1 -1]\n"
        "new invcontrol.i mode=voltvar vvc_curve1=v varchangetolerance=1e-5",
    ],
    ids=["volt-watt", "volt-var"],
)
def test_pv_under_a_control_is_offered_the_rounds_power(control, tmp_path):
    pv = "new pvsystem.p bus1=a kv=12.47 kva=3300 pmpp=3000 irradiance={sun}\n"
    text = f"{START}{pv}new xycurve.v {control}\n{BASES}"
    feeder = feeder_of(tmp_path, text.format(sun=1))
    assert feeder.p_mw.sum() == pytest.approx(3)
    np.testing.assert_allclose(feeder.no_load_voltages, 1.02, atol=1e-4)
    suns, sites = np.array([[1], [0], [0.6], [0]]), feeder.customers
    voltages = feeder.power_flow("ac", sites, sites)(*own_powers(feeder, suns))
    ids = feeder.bus_ids[sites]
    truth = [opendss_voltages(text.format(sun=sun), ids, controls=True) for sun in suns[:, 0]]
    np.testing.assert_allclose(voltages, truth, rtol=0, atol=5e-5)


def test_a_flow_gives_every_row_or_an_error():
    feeder = Feeder.load("case33bw")
    flow = feeder.power_flow("ac", feeder.customers, feeder.customers)
    p, q = own_powers(feeder, np.array([[1], [50], [1]]))
    with pytest.raises(PowerFlowError, match="row 1"):
        flow(p, q)
    with pytest.raises(ArgumentError, match="32 columns"):
        flow(p[:, 1:], q[:, 1:])
