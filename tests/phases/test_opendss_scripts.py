"""Our reading of a script against the engine's own Compile, and the notices of slips."""

import gymnasium as gym
import numpy as np
import pytest

from circuits import BASES, EXAMPLE, LOAD, SMALL, START, random_circuit
from gridsense_env import Feeder, GridSenseNotice
from gridsense_env.feeders.opendss import slips
from gridsense_env.feeders.opendss.engine import USUAL_SOLVE, new_engine, node_volts, run
from gridsense_env.feeders.opendss.script import Script

CIRCUIT = """
var @x=1 @gone=2
clear
var @x=2 @y=3 @near=a @far=b @kv=12.47 @who=l1 @wire=w1 @sum=(@x @y +)
new circuit.c basekv=@kv
~ pu=1.01
new line.w0 bus1=sourcebus bus2=a length=2
new line.w1 bus1=a bus2=b length=2
new line.w2 bus1=sourcebus bus2=b length=3
new line.tie bus1=sourcebus bus2=b switch=y
new swtcontrol.tie line.tie 1 normal=open state=closed
new transformer.t buses=[@far.1.2.3, c] kvs=[@kv (@kv 2 /)] xhl=(@x 2 *)
new capacitor.k bus1=b kvar=[(@y 100 *)]
new load.l0 bus1=@near kw=100
new load.l1 bus1=@far kw=(@x 100 *)
new load.l2 bus1=c kv=6.235 kw=50
set voltagebases=[@kv, 6.235]
calcv
"""
# Each may change the active element, the variables or the state of a control.
COMMANDS = [
    *(f"{verb} load.{{load}}" for verb in ("select", "edit", "enable", "disable", "sel")),
    *("disable line.w2", "enable line.w2", "open line.w2 1", "close line.w2 term=1"),
    *("open line.@wire 2 1\nclose line.@wire 2 1", "enable load.*", "edit load.none\n~ kw=1"),
    *("? load.l{i}.kw", "? line.w{i}.length", "set element=line.w{i}", "set object=load.l{i}"),
    "select load.l{i}\nset class=line\n~ kw={n}\nselect line.w0",
    *("set class=line\nw{i}.length={n}", "set type=load\nselect l{i}"),
    *("load.l{i}.kw={n} kvar={n}", "edit object=load.{load} kw={n}", "edit circuit.c pu=1.1"),
    *("batchedit load.l[01] kvar={n}", "batchedit line.w{i} length={n}", "edit line.w{i} a b"),
    *("new load.new{line} like=l{i} bus1=a", "new generator.new{line} 3 @far 12.47 {n}"),
    *("var @x={i}.5", "var @y=@x @x=4", "var @who=l{i}", "var @sum=(@y @x * 1 +)", "var @far=a"),
    "edit transformer.t buses=[@far c] kvas=[(@x 900 *) 900] %rs=[1 @sum]\n~ kvas=(900,'@y 500 *')",
    "edit line.w{i} rmatrix=[@x|0 @y|0 0 @sum]",
    *("solve", "reset", "reset controls", "reset monitors", "set mode=snap", "calcv", "buildy"),
    *("set loadmult=(@x 4 /)", "next year", "close line.tie 1", "redirect part.dss", "get mode"),
    *("edit load.l{i} kw={n},, kvar=1", "/* select load.l0\n*/", "! select load.l0"),
]
# Every class has this property, which for these values changes no voltage by much.
CONTINUATIONS = ["~ basefreq={hz}", "more basef=({hz} @x 1000 / +)", "basefreq={hz}", "", ""]


def random_script(seed):
    rng, lines = np.random.default_rng(seed), [CIRCUIT]
    for line in range(25):
        text = f"{rng.choice(COMMANDS)}\n{rng.choice(CONTINUATIONS)}"
        fields = {
            "load": rng.choice(["l0", "L2", "@who"]),
            "n": rng.choice(["7", "@x", "@Y", "(@x 3 *)", "{2 @y ^}", "@sum", "'@y sqrt'"]),
        }
        lines.append(text.format(i=rng.integers(3), hz=60 + line / 1000, line=line, **fields))
    return "\n".join(lines)


def state_of(engine):
    run(engine, USUAL_SOLVE)
    circuit, properties = engine.ActiveCircuit, {}
    for name in circuit.AllElementNames:
        circuit.SetActiveElement(name)
        element = circuit.ActiveCktElement
        own = ["basefreq", "enabled", "kw", "kvar", "length", "buses", "kvas", "rmatrix"]
        for one in {*map(str.lower, element.AllPropertyNames)}.intersection(own):
            properties[name, one] = element.Properties(one).Val
    return properties, node_volts(engine)


@pytest.mark.parametrize("seed", range(30))
def test_a_random_script_builds_what_the_engine_compiles(seed, tmp_path):
    (tmp_path / "part.dss").write_text("var @y=5\nselect line.w0")
    (path := tmp_path / "master.dss").write_text(random_script(seed))
    script, compiled, replayed = Script(path), new_engine(), new_engine()
    run(compiled, f'redirect "{path}"')
    for command in script.commands:
        run(replayed, command)
    properties, volts = state_of(compiled)
    for engine in (script.engine, replayed):
        ours, our_volts = state_of(engine)
        assert ours == properties
        np.testing.assert_allclose(our_volts, volts, rtol=0, atol=1e-6)


@pytest.fixture
def notices_of(tmp_path):
    def notices(text):
        (path := tmp_path / "m.dss").write_text(text)
        (script := Script(path)).solve()
        return slips.notices(script.engine, script.slips)

    return notices


@pytest.mark.parametrize(
    ("line", "notice"),
    [
        ("load.home.kv=12.47", "load.home kv=12.47 (at 7."),
        ("load.home.kv=7200", "load.home kv=7200 "),
        ("new pvsystem.p bus1=a kv=7.2", "pvsystem.p kv=7.2 "),
        ("new capacitor.k bus1=a.2 phases=1 kv=12.47", "capacitor.k kv=12.47 "),
        ("new transformer.t buses=[a b] kvs=[12470 480]", "transformer.t kv=12470 "),
        ("edit load.home kv=7.2,, kw=5", "kw=5 (m.dss, line 5) is not read"),
        ("edit load.home kw=1,300 pf=1", "kw=1,300 (m.dss, line 5) is read as two values"),
        ("line.trunk.length=-7", "line.trunk length=-7 is negative"),
        ("load.home.pf=95", "load.home pf=95 is no power factor"),
        ("new load.shop bus1=a.1", "load.shop at a.1 names fewer nodes"),
        ("edit load.hoem kw=5", "edit load.hoem (m.dss, line 5) names no element"),
        ("disable load.hoem", "disable load.hoem (m.dss, line 5) names no element"),
        ("new line.spur bus1=a bus2=@end", "@end (m.dss, line 5) is no variable"),
        ("new load.twin like=home bus1=a.2\n~ kw=5", "load.home in place of load.twin (m.dss, l"),
    ],
)
def test_a_slip_is_named(line, notice, notices_of):
    (found,) = notices_of(f"{START}{LOAD}{line}\n{BASES}")
    assert found.startswith(notice)


def test_a_sound_circuit_has_no_slip(notices_of):
    assert notices_of(random_circuit(0)) == notices_of(EXAMPLE.read_text()) == []


def test_a_slip_warns_once_on_opening(tmp_path):
    (path := tmp_path / "m.dss").write_text(SMALL.replace("length=6", "length=-6"))
    with pytest.warns(GridSenseNotice, match="m.dss: line.trunk length=-6"):
        assert "line.trunk" in Feeder.load(path).notices[0]
    with pytest.warns(GridSenseNotice) as caught:
        gym.make("GridSense-v0", feeder=path)
    assert sum("length=-6" in str(one.message) for one in caught) == 1
