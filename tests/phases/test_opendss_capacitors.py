"""Capacitors switch in the fast solver as they do in OpenDSS."""

import numpy as np
import pytest

from circuits import START, feeder_of, opendss_series, opendss_voltages
from gridsense_env.world import build_world

DAY = [0.2, 0.5, 0.8, 1.3, 1.7, 1.3, 0.9, 0.7, 0.5, 0.1, 0.6, 1.0]
FEEDER = f"""{START}
new loadshape.day npts=12 interval=2 mult={DAY}
new transformer.t buses=[a b] kvs=[12.47 4.16] kvas=[5000 5000] xhl=3
new load.all bus1=b kv=4.16 kw=1000 pf=0.85 daily=day
new load.one bus1=b.2 phases=1 kv=2.4 kw=150 pf=0.9 daily=day
set voltagebases=[12.47 4.16]
"""
BANK = "new capacitor.c bus1=b kv=4.16 kvar=450"
CONTROL = "\nnew capcontrol.c capacitor=c "
ON_TRUNK, AT_BANK = f"{CONTROL}element=line.trunk", f"{CONTROL}element=transformer.t terminal=2"
CONTROLS = {
    "voltage": f"{BANK}{AT_BANK} type=voltage ptratio=20 on=117 off=122",
    "delta": f"{BANK} conn=delta{AT_BANK} type=voltage ptratio=34.6 on=117 off=122 ptphase=2",
    "lowest": f"{BANK} states=[0]{AT_BANK} type=voltage ptratio=20 on=116 off=121 ptphase=min",
    "at its own bank": f"{BANK}{CONTROL}element=capacitor.c type=voltage ptratio=20 on=117 off=122",
    "current": f"{BANK}{ON_TRUNK} type=current ctratio=2 on=32 off=16 ctphase=2",
    "current, far terminal": f"{BANK}{AT_BANK} type=current ctratio=1 on=64 off=32",
    "mean current": f"{BANK}{AT_BANK} type=current ctratio=1 on=190 off=90 ctphase=avg",
    "kvar in steps": f"{BANK} numsteps=3{ON_TRUNK} type=kvar on=150 off=-60",
    "override": f"{BANK}{ON_TRUNK} terminal=2 type=kvar on=9e9 off=-9e9 "
    "voltoverride=yes vmin=118 vmax=122",
    "power factor": f"{BANK}{ON_TRUNK} type=pf on=0.9 off=-0.97",
    "time": f"{BANK}{ON_TRUNK} type=time on=7 off=19",
    "overnight": f"{BANK}{ON_TRUNK} type=time on=19 off=7",
    "the quicker of two": f"{BANK}{ON_TRUNK} type=kvar on=400 off=-200 delay=40 delayoff=10\n"
    "new capacitor.d bus1=a kv=12.47 kvar=400\n"
    "new capcontrol.d capacitor=d element=line.trunk type=kvar on=400 off=-200 delay=20",
}


def text_of(control):
    return f"{FEEDER}{control}\ncalcv\n"


@pytest.mark.parametrize("name", [name for name in CONTROLS if "time" not in CONTROLS[name]])
def test_a_round_alone_switches_from_the_snapshot(name, tmp_path):
    text, levels = text_of(CONTROLS[name]), np.array([0.1, 0.6, 1.0, 1.7, 0.1])
    feeder = feeder_of(tmp_path, text)
    sites, ids = feeder.customers, feeder.bus_ids[feeder.customers]
    switched, held = (
        np.array(
            [opendss_voltages(text, ids, controls=on, then=f"set loadmult={x}") for x in levels]
        )
        for on in (True, False)
    )
    assert abs(switched - held).max() > 0.003
    powers = np.outer(levels, feeder.p_mw[sites]), np.outer(levels, feeder.q_mvar[sites])
    fast, reference = (feeder.power_flow(one, sites, sites) for one in ("ac", "opendss"))
    np.testing.assert_allclose([fast(*powers), reference(*powers)], 2 * [switched], atol=1e-7)
    assert (feeder.notices, fast.fallback._model) == ((), None)


@pytest.mark.filterwarnings("ignore:.*too short to split")
@pytest.mark.parametrize("name", ["voltage", "kvar in steps", "time", "overnight"])
def test_in_an_episode_a_bank_keeps_its_state_and_follows_the_clock(name, tmp_path):
    feeder = feeder_of(tmp_path, text := text_of(CONTROLS[name]))
    truth = opendss_series(text, feeder.bus_ids[feeder.customers], "daily", 7200, 24)
    for dynamics, block in (("ac", 24), ("ac", 5), ("opendss", 1)):
        world = build_world(feeder=feeder, loads="loadshapes", horizon=24, dynamics=dynamics)
        episode = world.episode(0)
        voltages = np.vstack([episode.read(block) for _ in range(0, 24, block)])
        np.testing.assert_allclose(voltages, truth, rtol=0, atol=1e-7)


def test_controls_that_hunt_leave_one_of_their_states(tmp_path):
    feeder = feeder_of(tmp_path, text_of(f"{BANK}{ON_TRUNK} type=kvar on=400 off=300"))
    states = [text_of(f"{BANK} states=[{closed}]") for closed in (0, 1)]
    gaps = [abs(feeder.voltages() - opendss_voltages(one, feeder.bus_ids)).max() for one in states]
    assert min(gaps) < 1e-7


def test_fixed_regulators_hold_capacitors_too(tmp_path):
    feeder = feeder_of(tmp_path, text := text_of(CONTROLS["voltage"]), follow=False)
    held = opendss_voltages(text, feeder.bus_ids, then="set loadmult=0")
    np.testing.assert_allclose(feeder.no_load_voltages, held, atol=1e-7)


def test_a_control_that_cannot_be_followed_goes_to_opendss(tmp_path):
    text = text_of(f"{BANK}{CONTROL}element=load.all type=kvar on=500 off=200")
    feeder = feeder_of(tmp_path, text)
    assert "settings of capcontrol.c" in feeder.notices[0]
    sites, levels = feeder.customers, np.array([0.2, 1.2])
    powers = np.outer(levels, feeder.p_mw[sites]), np.outer(levels, feeder.q_mvar[sites])
    ids = feeder.bus_ids[sites]
    truth = [opendss_voltages(text, ids, controls=True, then=f"set loadmult={x}") for x in levels]
    np.testing.assert_allclose(feeder.power_flow("ac", sites, sites)(*powers), truth, atol=1e-7)
