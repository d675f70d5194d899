"""A round draws the power that it is given."""

import numpy as np
import pytest

from circuits import BASES, LOAD, SMALL, START, feeder_of, opendss_voltages
from gridsense_env.core.errors import FeederError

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
