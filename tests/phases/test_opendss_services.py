"""A meter's 1 pu fits the service that it is on."""

import numpy as np
import pytest

from circuits import START, feeder_of
from gridsense_env.feeders.opendss.engine import new_engine, node_volts

SPLIT = "phases=1 windings=3 kvs=[7.2 .12 .12] kvas=[50 50 50] xhl=2 xht=2 xlt=1.4"
DISPLACED_NEUTRAL = f"""
new transformer.t {SPLIT} buses=[a.1.4 sec.1.4 sec.4.2]
new reactor.bond phases=1 bus1=a.4 bus2=sec.4 r=0.01 x=0
new reactor.earth phases=1 bus1=sec.4 bus2=sec.0 r=10 x=0
new line.drop bus1=sec.1.2.4 bus2=home.1.2.4 r1=.01 x1=.005 r0=.01 x0=.005 c1=0 c0=0
new load.a phases=1 bus1=home.1.4 kv=0.12 kw=18
new load.b phases=1 bus1=home.2.4 kv=0.115 kw=12
new load.c phases=1 bus1=home.1.2 kv=0.24 kw=2
"""
HIGH_LEG = f"""
new transformer.l {SPLIT} buses=[a.1 x.1.0 x.0.2]
new transformer.p phases=1 buses=[a.2 x.2.3] kvs=[7.2 .24] kvas=[25 25] xhl=2
new load.motor bus1=x conn=delta kv=.23 kw=9
new load.lights bus1=x.1 phases=1 kv=.12 kw=2
new load.heater bus1=x.3 phases=1 kv=.208 kw=2
"""
TWO_WIRES = """
new transformer.t phases=1 buses=[a.1 x.1] kvs=[7.2 {kv}] kvas=[25 25] xhl=2
new load.home bus1=x.1 phases=1 kv={rated} kw={kw} vminpu=0.7
"""
SAGGING = TWO_WIRES.format(kv=0.24, rated=0.208, kw=170)
AT_HOME = {"home.1.2": 240, "home.1.4": 120, "home.2.4": 120}
AT_SHOP = {"x.1": 120, "x.1.2": 240, "x.2.3": 240, "x.3": 208, "x.3.1": 240}


@pytest.mark.parametrize(
    ("service", "bases", "nominal"),
    [
        (DISPLACED_NEUTRAL, 0.208, AT_HOME),
        (DISPLACED_NEUTRAL, 0.48, AT_HOME | {"home.2.4": 115}),
        (DISPLACED_NEUTRAL, 4.16, AT_HOME | {"home.2.4": 115}),
        (HIGH_LEG, 0.208, AT_SHOP),
        (HIGH_LEG, 0.24, AT_SHOP),
        (TWO_WIRES.format(kv=0.24, rated=0.24, kw=5), 0.48, {"x.1": 240}),
        (TWO_WIRES.format(kv=0.25, rated=0.25, kw=5), 0.4, {"x.1": 231}),
        (SAGGING, 0.416, {"x.1": 240}),
    ],
    ids=lambda value: value if isinstance(value, float) else "",
)
def test_a_meter_reads_its_volts_over_its_services(service, bases, nominal, tmp_path):
    text = f"{START}{service}set voltagebases=[12.47 {bases}]\ncalcv\n"
    engine, feeder = new_engine(), feeder_of(tmp_path, text)
    engine.Text.Commands(f"{text}solve tolerance=1e-9 maxiterations=200")
    names = map(str.lower, engine.ActiveCircuit.YNodeOrder)
    volts = dict(zip(names, node_volts(engine), strict=True))
    assert feeder.bus_ids[feeder.customers].tolist() == sorted(nominal)
    ends = [[*name.split("."), "0"][:3] for name in sorted(nominal)]
    across = np.array([abs(volts[f"{b}.{i}"] - volts.get(f"{b}.{j}", 0)) for b, i, j in ends])
    truth = across / [nominal[name] for name in sorted(nominal)]
    assert (truth.min() < 0.92) == (service is SAGGING)
    for dynamics in ("ac", "opendss"):
        voltages = feeder.voltages(dynamics=dynamics)[feeder.customers]
        np.testing.assert_allclose(voltages, truth, rtol=2e-3)
    paths = feeder.tree.path_sums(feeder.tree.r)[feeder.circuit.bus_nodes[feeder.customers]]
    assert paths.min() > 0.01  # each hangs from its transformer
