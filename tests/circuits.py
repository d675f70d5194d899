"""Small OpenDSS circuits, and OpenDSS's own answer for them."""

from pathlib import Path

import numpy as np

from gridsense_env.feeders.feeder import _made_ready
from gridsense_env.feeders.opendss.conversion import from_script
from gridsense_env.feeders.opendss.engine import new_engine
from gridsense_env.feeders.opendss.script import Script

EXAMPLE = Path(__file__).parents[1] / "examples" / "feeder.dss"
START = """
new circuit.small basekv=12.47 pu=1.02
new line.trunk bus1=sourcebus bus2=a r1=0.4 x1=0.5 r0=0.9 x0=1.5 length=6
"""
LOAD = "new load.home bus1=a.1 phases=1 kv=7.2 kw=300 pf=0.95\n"
BASES = "set voltagebases=[12.47 0.48 0.208]\ncalcvoltagebases\n"
SMALL = START + LOAD + BASES


def feeder_of(folder, text, follow=True):
    """As `Feeder.load` makes it, but with no child process, which is slow to start."""
    (path := folder / "master.dss").write_text(text)
    return _made_ready(from_script(Script(path), path.name, follow))


def opendss_voltages(text, ids, *, controls=False, then=""):
    """In pu at the ports `ids`. After the text's own solve, `then` runs and it solves again."""
    engine = new_engine()
    engine.Text.Commands(f"{text}\nsolve maxiterations=500 maxcontroliter=100")
    engine.Text.Commands(f"set controlmode={'static' if controls else 'off'}\n{then}")
    engine.Text.Command = "solve tolerance=1e-10"
    return _voltages(engine, ids)


def opendss_series(text, ids, mode, seconds, rounds):
    """(rounds, ports) in pu, from OpenDSS's own daily or yearly mode."""
    engine, series = new_engine(), []
    engine.Text.Commands(f"{text}\nset maxiterations=500 maxcontroliter=200 tolerance=1e-10")
    engine.Text.Commands(f"solve\nset mode={mode} stepsize={seconds} number=1")
    for _ in range(rounds):
        engine.Text.Command = "solve"
        series.append(_voltages(engine, ids))
    return np.array(series)


def _voltages(engine, ids):
    circuit, voltages = engine.ActiveCircuit, []
    assert circuit.Solution.Converged
    for name in ids:
        bus, *nodes = name.split(".")
        circuit.SetActiveBus(bus)
        pu = dict(
            zip(circuit.ActiveBus.Nodes, circuit.ActiveBus.puVoltages.view(complex), strict=True)
        )
        ends = [pu[int(node)] for node in nodes] + [0]
        scale = 1 if nodes[1:] in ([], ["4"]) else 2 if bus.startswith("house") else np.sqrt(3)
        voltages.append(abs(ends[0] - ends[1]) / scale)
    return np.array(voltages)


def random_circuit(seed, factors=None):
    """A weak feeder with each connection and each model. Customer i has a bus `*i` of its own."""
    chance, lines = np.random.default_rng(seed), []
    lines.append(
        f"new circuit.random basekv=12.47 pu={chance.uniform(1.04, 1.12)} mvasc3=80 mvasc1=70"
    )
    lines.append("new linecode.four nphases=4 rmatrix=[.3|.05 .3|.05 .05 .3|.05 .05 .05 .3]")
    lines.append("~ xmatrix=[.7|.6 .7|.6 .6 .7|.6 .6 .6 .7] cmatrix=[0|0 0|0 0 0|0 0 0 0]")
    trunk = ["sourcebus"]
    for at, (kind, wiring) in enumerate(zip(CUSTOMERS, chance.permutation(24) % 6, strict=True)):
        trunk.append(f"t{at}")
        parent, length = trunk[chance.integers(max(at - 1, 0), at + 1)], chance.uniform(0.3, 1.8)
        lines.append(
            f"new line.t{at} bus1={parent} bus2=t{at} r1=.4 x1=.45 r0=.9 x0=1.4 length={length}"
        )
        kw, phase = chance.uniform(100, 300), chance.integers(1, 4)
        if wiring == 0:
            place = f"bus1=t{at}.{phase} phases=1 kv=7.2"
        elif wiring == 1:
            place = f"bus1=t{at}.{phase}.{phase % 3 + 1} phases=1 conn=delta kv=12.47"
        elif wiring in (2, 3):
            place = f"bus1=t{at} phases=3 conn={('wye', 'delta')[wiring - 2]} kv=12.47"
        elif wiring == 4:
            kw, place = kw / 10, f"bus1=house{at}.1.2 phases=1 kv=0.24"
            lines.append(
                f"new transformer.x{at} phases=1 windings=3 kvs=[7.2 .12 .12] kvas=[50 50 50] "
                f"buses=[t{at}.{phase} house{at}.1.0 house{at}.0.2] xhl=2 xht=2 xlt=1.4"
            )
        else:
            kw, place = kw / 10, f"bus1=lv{at}.{phase}.4 phases=1 kv=0.277"
            lines += [
                f"new transformer.x{at} buses=[t{at} s{at}.1.2.3.4] conns=[delta wye] "
                "kvs=[12.47 .48] kvas=[200 200] xhl=4",
                f"new reactor.earth{at} phases=1 bus1=s{at}.4 r=2 x=0",
                f"new line.lv{at} bus1=s{at}.1.2.3.4 bus2=lv{at}.1.2.3.4 linecode=four length=.1",
            ]
        kw *= 1 if factors is None else factors[at]
        sizes = kind.format(kw=kw, kvar=kw / 3, kva=3 * kw)
        lines.append(sizes.replace(" ", f".c{at} {place} ", 1).join(["new ", ""]))
    lines.append("new capacitor.bank bus1=t5 kv=12.47 kvar=300")
    return "\n".join([*lines, BASES])


_LOADS = [f"load kw={{kw}} kvar={{kvar}} model={model}" for model in range(1, 8)]
CUSTOMERS = [
    *_LOADS,
    *(f"{load} vminpu=0.99 vmaxpu=1.01 vlowpu=0.6" for load in _LOADS if "=4" not in load),
    "load kw={kw} kvar={kvar} model=4 cvrwatts=0.8 cvrvars=3 vminpu=0.6 vmaxpu=1.4",
    "load kw={kw} kvar={kvar} model=8 zipv=[1.5 -2.3 1.8 0.3 0.5 0.2 0.5]",
    "load kw={kw} kvar={kvar} model=8 zipv=[0.2 0.3 0.5 0.6 0.1 0.3 0] vminpu=1 vmaxpu=1.01",
    "generator kw={kw} kvar={kvar} model=7 vminpu=0.7 vmaxpu=1",
    "generator kw={kw} kvar={kvar} vminpu=1.01 vmaxpu=1.02",
    "generator kw={kw} kvar={kvar} model=2",
    "pvsystem pmpp={kw} kva={kva} pf=0.95",
    "pvsystem pmpp={kw} kva={kva} vminpu=1.01 vmaxpu=1.02",
    "pvsystem pmpp={kw} kva={kva} model=2",
    "storage kwrated={kw} kva={kva} %stored=50 state=charging %idlingkw=0",
    "storage kwrated={kw} kva={kva} %stored=50 state=discharging %idlingkw=0 vmaxpu=1",
]
