"""A .dss file is a program. Opening one builds its circuit, and does nothing else."""

import os
from pathlib import Path

import numpy as np
import pytest

from circuits import BASES, LOAD, SMALL, START, opendss_voltages
from gridsense_env import Feeder
from gridsense_env.core.errors import ArgumentError, FeederError, MissingExtraError, TooLargeError
from gridsense_env.feeders.opendss import read, script
from gridsense_env.feeders.opendss.conversion import from_script


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def written(text, name="master.dss", encoding="utf-8"):
    (path := Path(name).resolve()).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode(encoding))
    return path


def built_here(text):
    """As the child process does it, which saves starting one."""
    return from_script(script.Script(written(text)), "master.dss", follow=True)


def test_reports_and_traces_are_skipped_with_one_notice_and_write_nothing(folder):
    writers = """
    var @what=export @trace=yes
    set datapath=out demandinterval=yes recorder=yes log=yes tracecontrol=yes querylog=yes
    new loadshape.s npts=2 mult=[1 2] action=dblsave
    ~ act=s
    new loadshape.t 2 1 [1 2] [0 1] 1 1 Action=SngSave
    new tshape.t npts=1 temp=[1] action=d
    new generator.g bus1=a kv=12.47 kw=1 debugtrace=yes
    generator.g.deb=@trace
    batchedit generator..* dutystart=0 true
    select generator.g
    debugtrace=y
    new energymeter.m line.trunk 1 save
    new monitor.m line.trunk 1 0 save
    solve mode=yearly number=1000000000
    energymeter.m.action=zonedump
    Export voltages kept.txt
    ex currents
    @what powers
    "save" circuit dir=saved
    show voltages
    dump debug
    plot profile
    doscmd touch ran
    distribute kw=10 file=kept.txt
    """
    files = written(SMALL + writers), written("mine", "kept.txt")
    (notice,) = Feeder.load("master.dss").notices
    assert "skipped: set demandinterval" in notice
    assert (set(folder.rglob("*")), files[1].read_text()) == (set(files), "mine")
    commands = " ".join(script.Script(files[0]).commands)
    assert not any(word in commands for word in ("debugtrace", "action", "kept", "yearly", "@"))


@pytest.mark.parametrize(
    "line",
    [
        "new generator.g bus1=a usermodel=mine.so",
        "new generator.g bus1=a\n~ UserM = (mine.so)",
        "new generator.g bus1=a D=1 mine.so",
        "new generator.g bus1=a\ngenerator.g.shaftm=mine.so",
        "new storage.s bus1=a\nset object=storage.s\nmore dynadll=mine.so",
        "var @c=pvsystem\nnew @c.p bus1=a\nbatchedit pvsystem..* usermodel=mine.so",
    ],
)
def test_a_library_is_refused_however_it_is_named(line):
    with pytest.raises(FeederError, match=r"mine\.so, which would load a library"):
        built_here(f"{SMALL}{line}")


def test_a_variable_cannot_smuggle_in_a_property():
    commands = script.Script(
        written(f"{SMALL}var @x=(a debugtrace=y)\nnew generator.g bus1=@x")
    ).commands
    assert commands[-1] == "new generator.g bus1=(a debugtrace=y)"


def test_windows_paths_letter_case_encodings_and_the_rest_of_the_language(folder):
    written(
        "Redirect ..\\SHARED\\Trunk\r\n/* New Nonsense\r\n more */\r\n", "Parts/Lines.DSS", "utf-16"
    )
    written(
        "var @km=(2 3 *)\r\n" + START.splitlines()[2].replace("=6", "=@km ! é\0"),
        "shared/trunk.dss",
        "cp1252",
    )
    written(
        "New Object=Load.home 1, a.1, 7.2 // by position\nM kW = 100 pf=0.95\nLoad.home.kw=300",
        "my loads/l.txt",
    )
    written("sourcebus, 0, 0\na, 3, 4\n", "Parts/xy.csv")
    master = written(
        f"\ufeffClear\n{START.splitlines()[1]}\nredir parts\\lines.dss\n"
        f'Redirect "C:\\Users\\me\\My Loads\\L.TXT"\n{BASES}'
        "buscoords PARTS/XY.CSV\nbuscoords gone.csv",
        "Master.txt",
    )
    feeder = Feeder.load(master)
    np.testing.assert_allclose(
        feeder.voltages(), opendss_voltages(SMALL, feeder.bus_ids), atol=1e-8
    )
    assert set(feeder.input_files) == {path for path in folder.rglob("*") if path.is_file()}
    assert feeder.origin.coordinates()[-1].tolist() == [3, 4]
    assert feeder.notices == (
        "Master.txt: what does not build the circuit was skipped: a buscoords that failed.",
    )


def test_a_solve_in_the_file_sets_the_taps_that_it_then_freezes():
    regulated = (
        "new transformer.r buses=[a b] kvs=[12.47 12.47] xhl=0.1\n"
        "new regcontrol.r transformer=r winding=2 vreg=126\n"
    )
    text = START + regulated + LOAD.replace("a.1", "b.1") + BASES
    text += "solve\nset controlmode=off loadmult=0.5"
    feeder = Feeder.load(written(text))
    assert feeder.circuit.wiring.regulators == ()
    np.testing.assert_allclose(feeder.voltages(), opendss_voltages(text, feeder.bus_ids), atol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no New Circuit"),
        (START + LOAD, "bus of load.home has no voltage base"),
        (
            SMALL + "new line.late bus1=a bus2=z\nnew load.late bus1=z",
            "bus of load.late has no volt",
        ),
        (START + LOAD + "set voltagebases=[115]\ncalcv", "load.home has no voltage base that fits"),
        (START + LOAD + "new load.lost bus1=nowhere\n" + BASES, "no voltage reaches load.lost"),
        (SMALL + "open line.trunk 1", "no voltage reaches load.home"),
        (SMALL + "load.home.kw=9000 vminpu=0 vlowpu=0", r"does not converge.*load\.home"),
        (SMALL + "load.home.kw=30000", r"load.home is 0\.\d+ pu"),
        (START + "set defaultbasefrequency=50\n" + LOAD + BASES, "vsource.source runs at 60 Hz"),
        (SMALL + "redirect master.dss", "master.dss redirects to itself"),
        (SMALL + "redirect gone.dss", "gone.dss is no file"),
        (SMALL + "redirect .", "is no file"),
        (SMALL + "new lod.x", "Did you mean 'load'"),
        (SMALL + "new load.x kww=1", "property of load.x 'kww'"),
        (SMALL + "new line.x bus1=a bus2=b linecode=none_such", "OpenDSS says.*none_such"),
        (SMALL + "frobnicate", "no command 'frobnicate'"),
    ],
)
def test_a_fault_names_its_element(text, message):
    with pytest.raises(FeederError, match=message):
        built_here(text)


def test_a_fault_names_its_file_and_line():
    written("\n\nnew load.x kw=lots", "loads.dss")
    with pytest.raises(FeederError, match=r"master.dss cannot be used \(loads.dss, line 3\)"):
        Feeder.load(written(SMALL + "redirect loads.dss"))


def test_nesting_and_repetition_are_limited(monkeypatch):
    for depth in range(40):
        written(f"redirect {depth + 1}.dss\n" * 2 * (depth < 39), f"{depth}.dss")
    with pytest.raises(TooLargeError, match="32 deep"):
        built_here("redirect 0.dss")
    monkeypatch.setattr(script, "MOST_REDIRECTS", 100)
    with pytest.raises(TooLargeError, match="100 in all"):
        built_here("redirect 20.dss")


@pytest.mark.skipif(os.name == "nt", reason="a script stands in for the interpreter")
@pytest.mark.parametrize(
    ("ending", "error", "message"),
    [("kill -SEGV $$", FeederError, "crashed"), ("exec sleep 9", TooLargeError, "more than 1 s")],
)
def test_a_crash_or_a_hang_is_an_error_at_its_line(ending, error, message, monkeypatch):
    python = written(f"#!/bin/sh\nulimit -c 0\necho 'master.dss, line 7' >&2\n{ending}\n", "python")
    python.chmod(0o755)
    monkeypatch.setattr(read.sys, "executable", str(python))
    monkeypatch.setattr(read, "MOST_SECONDS", 1)
    with pytest.raises(error, match=rf"line 7\).*{message}"):
        Feeder.load(written(SMALL))


def test_wrong_options_and_a_missing_extra_say_the_fix(monkeypatch):
    path = written(SMALL)
    with pytest.raises(ArgumentError, match="follow, fixed"):
        Feeder.load({"path": path, "regulators": "frozen"})
    with pytest.raises(ArgumentError, match="Leave out phases=1"):
        Feeder.load(path, phases=1)
    monkeypatch.setitem(read.sys.modules, "dss", None)
    with pytest.raises(MissingExtraError, match=r"\[opendss\]"):
        Feeder.load(path)


def test_a_scripts_encoding_can_be_named(folder):
    master = written(f"{SMALL}new generator.łódź bus1=a", "polish.dss", "cp1250")
    assert "łódź" in script.Script(master, "cp1250").commands[-1]
    with pytest.raises(FeederError, match="not text in the encoding 'utf-8'"):
        Feeder.load({"path": master, "encoding": "utf-8"})
