import ast
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gridsense_bench.cli import main
from gridsense_bench.workflows.course import COURSE
from gridsense_bench.workflows.mark.book import _standing
from gridsense_bench.workflows.mark.choose import choose_agent
from gridsense_bench.workflows.mark.collect import Collection
from gridsense_bench.workflows.mark.notebooks import definition_of, read_notebook

STARTER = (COURSE / "starter.py").read_text(encoding="utf-8")
UCB = STARTER.replace(
    "return self.sums / np.maximum(self.counts, 1)",
    """n = np.maximum(self.counts, 1)
        bounds = self.sums / n + C * np.sqrt(np.log(n.sum()) / n)
        return np.where(self.counts > 0, bounds, np.inf)""",
)
FIXED = """
class Fixed:
    def __init__(self, problem, seed=None): {}
    def act(self, observation): return [16, 31]
    def update(self, readings): pass
"""
AGENT = FIXED.format("pass")


def notebook(*sources):
    cells = [{"cell_type": "code", "source": source.splitlines(True)} for source in sources]
    return json.dumps({"cells": [{"cell_type": "markdown", "source": "class No: pass"}, *cells]})


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, dict):
            with zipfile.ZipFile(folder / name, "w") as archive:
                for member, text in content.items():
                    archive.writestr(member, text)
        else:
            (folder / name).write_text(content, encoding="utf-8")
    return folder


def mark(*words):
    with pytest.raises(SystemExit) as exit_:
        main(["mark", *map(str, words), "--jobs", "1"])
    return exit_.value.code


def book(out, name="marks.csv"):
    return pd.read_csv(out / name, keep_default_na=False, index_col=0)


def test_a_fair_ucb_passes_the_contest_and_no_constant_does(tmp_path, capfd):
    lab_work = notebook(
        "%matplotlib inline\nimport lab, numpy as np\n!ls",
        "SETTINGS = {}\nSETTINGS['c'] = 0.01\nscores = lab.play_many()",
        "C = SETTINGS['c']\n" + UCB,
        "what is this(",
    )
    files = {"Zoë_7_assignsubmission_file_/a (1).ipynb": lab_work, "=sum(1).py": AGENT}
    files["copycat.zip"] = {
        "in/agent.py": "C = float(open('c.txt').read())\n" + UCB,
        "in/c.txt": ".01",
    }
    ladder = ["low=random", "pass=static", "top=lin-ucb(exploration=0.5)", "odd=round-robin"]
    options = [word for threshold in ladder for word in ("--threshold", threshold)]
    out = tmp_path / "out"
    assert mark(write(tmp_path / "in", files), *options, "--seeds", 24, "--out", out) == 0

    marks = book(out)
    fair, copy, fixed = (marks.loc[name] for name in ("Zoë", "copycat", "'=sum(1)"))
    assert (fair["mark"], fair["class"], fair["odd_met"]) == ("pass", "Contestant", True)
    assert (fixed["mark"], fixed["constant"], fixed["low_met"]) == ("fail", True, True)
    assert (fair["same_play_as"], copy["same_play_as"], fixed["same_play_as"]) == (
        "copycat",
        "Zoë",
        "",
    )
    assert marks[["rank", "worst_rank"]].to_numpy().tolist() == [[3, 3], [1, 2], [1, 2]]
    assert fair["pass_lead"] - fixed["pass_lead"] == pytest.approx(
        fair["capture"] - fixed["capture"], abs=1e-4
    )
    feedback = (out / fair["feedback"]).read_text(encoding="utf-8")
    assert (
        "Code cell 4" in feedback and "static is beaten" in feedback and "copycat" not in feedback
    )
    assert "secret --first-seed" in capfd.readouterr().err


def test_a_failure_stops_only_its_own_hand_in_and_printing_goes_to_its_log(tmp_path, capfd):
    hang = "import os\n" + FIXED.format(
        "\n        print('built')\n        while os.path.exists('seen'): os.write(1, b'x' * 999)"
        "\n        open('seen', 'w').close()"
    )
    files = {"hang.py": hang, "typo.py": "class A(:"}
    files["thief.py"] = "from gridsense_agents import Random\nclass Mine(Random): pass"
    files["crash.py"] = FIXED.format("raise ZeroDivisionError('y' * 10**6)")
    if sys.platform == "linux":
        files["hog.py"] = "import numpy\n" + FIXED.format("numpy.empty(3 * 10**9, 'b')")
    options = ["--threshold", "pass=static", "--horizon", 20, "--seeds", 5, "--timeout", 3]
    out = write(tmp_path, files | {"marks/feedback/gone.txt": "gone: pass"}) / "marks"
    assert mark(tmp_path, *options, "--first-seed", 987654, "--out", out) == 0

    marks = book(out)
    assert sorted(out.glob("feedback/*")) == [out / name for name in marks["feedback"]]
    assert (out / "earlier/feedback/gone.txt").read_text() == "gone: pass"
    if "hog.py" in files:
        assert marks.loc["hog", "error"].endswith("more than --memory allows.")
        marks = marks.drop("hog")
    assert marks["mark"].to_dict() == dict.fromkeys(["crash", "hang", "typo"], "error") | {
        "thief": "fail"
    }
    assert marks.loc["hang", "error"].startswith("Episode 2, at the start: Timed out")
    assert "SyntaxError" in marks.loc["typo", "error"]
    assert marks.loc["thief", "same_play_as"] == "built-in random"
    log = (out / "logs/hang.log").read_text()
    assert log.count("built") == 2 and len(log) < 101_000 and log.endswith("left out.]\n")
    trace = (out / "logs/crash.log").read_text()
    assert trace.count("ZeroDivisionError:") == 1 and len(trace) < 11_000
    assert "xxx" not in "".join(capfd.readouterr()) and not (tmp_path / "seen").exists()
    assert not any("987654" in path.read_text() for path in out.glob("feedback/*"))


def test_under_a_quota_and_a_cost_rounds_without_a_poll_make_nobody_constant(tmp_path):
    thrifty = FIXED.format("self.round = 0").replace(
        "return [16, 31]",
        "self.round += 1; return [self.round, 32] if self.round < 4 else [32, 32]",
    )
    source, out = write(tmp_path / "in", {"thrifty.py": thrifty}), tmp_path / "out"
    task = ["--set", "quota=4", "--set", "switch_cost=0.5", "--horizon", 40, "--seeds", 2]
    assert mark(source, *task, "--threshold", "pass=random", "--out", out) == 0
    row = book(out).loc["thrifty"]
    assert not row["constant"] and row["episode_return_low"] < -0.9  # it pays for two changes
    assert f"was {row['episode_return']:.3f}." in (out / row["feedback"]).read_text()


@pytest.mark.parametrize("zipped", [False, True])
def test_every_file_is_accounted_for(tmp_path, zipped):
    attempt = "Lab_1_cy_attempt_2026-01-0{}-09-00-00{}"
    uses = {
        "Al Bo_11_assignsubmission_file_/agent.py": ("Al Bo", "marked", "import util\n" + AGENT),
        "Al Bo_11_assignsubmission_file_/util.py": ("Al Bo", "helper", ""),
        "Al Bo_11_assignsubmission_file_/starter.py": ("Al Bo", "not used", STARTER),
        "Al Bo_11_assignsubmission_file_/.DS_Store": ("Al Bo", "skipped", ""),
        "Al Bo_12_assignsubmission_file_report.pdf": ("Al Bo", "not used", ""),
        "doedi_LATE_1234_56789_my_agent.PY": ("doedi", "marked", "import extra\n" + AGENT),
        "doedi_LATE_1234_56790_extra.py": ("doedi", "helper", AGENT.replace("Fixed", "Old")),
        attempt.format(1, "_a.py"): ("cy", "replaced", AGENT),
        attempt.format(2, "_a.py"): ("cy", "marked", AGENT),
        attempt.format(2, ".txt"): ("cy", "not used", ""),
        "ed.ipynb": ("ed", "marked", notebook(AGENT)),
        "flo.ipynb": ("flo", "cannot be read", "[]"),
        "gus.zip": ("gus", "cannot be read", "no zip"),
        "hal.py": ("hal", "marked", "import shared\n" + AGENT),
        "ida.py": ("ida", "marked", "from hal import Fixed\nclass Mine(Fixed): pass"),
        "shared.py": ("hal, ida", "helper", ""),
        "_mine.py": ("", "skipped", AGENT),
        "essay.docx": ("", "not marked", ""),
    }
    files = {name: content for name, (*_, content) in uses.items()}
    source = write(tmp_path / "in", {"all.zip": files} if zipped else files)
    (scratch := tmp_path / "scratch").mkdir()
    found = Collection(source / "all.zip" if zipped else source, scratch, skip=Path("marks"))
    chosen = {(one.student, one.id): choose_agent(one) for one in found.hand_ins}
    assert sorted(entry.file for entry in found.account) == sorted(uses)
    for entry in found.account:
        student, use, _ = uses[entry.file]
        assert entry.student == student and entry.use.startswith(use), entry
    assert [key for key in chosen if not chosen[key]] == [("Al Bo", "12"), ("flo", ""), ("gus", "")]
    assert len(chosen) == 9


def test_the_last_class_that_none_extends_is_chosen_and_the_others_are_named(tmp_path):
    classes = AGENT + "class First(Fixed): pass\nclass Second(Fixed): pass\nclass Plot: pass"
    (hand_in,) = Collection(
        write(tmp_path, {"a.py": classes}) / "a.py", tmp_path, skip=Path()
    ).hand_ins
    assert choose_agent(hand_in).class_name == "Second"
    assert hand_in.notes == ["Other agents were not played: First in a.py."]


def test_a_notebooks_agent_keeps_what_is_changed_in_place_and_no_experiment():
    cells = """
import numpy as np
SETTINGS, ORDER = {"c": 1}, []
SETTINGS.update(c=2)
SETTINGS["c"] *= 3
for meter in (4, 5):
    ORDER.append(meter)
def agent():
    return SETTINGS["c"], np.sum(ORDER)
for c in (7, 8):
    SETTINGS["c"] = c
    play(agent)
np.sort(play(agent))
"""
    exec(definition_of("agent", ast.parse(cells)), names := {})
    assert names["agent"]() == (6, 9)


@pytest.mark.parametrize(
    ("cell", "step", "note"),
    [
        ("%time STEP = 2", 2, None),
        ("STEP = %time 1 + 1", 2, None),
        ("%%time\nif True:\n    %time STEP = 2", 2, None),
        ("%matplotlib inline\nSTEP = (5\n%3)", 2, None),
        ("%timeit STEP = 2", 1, None),
        ("%%timeit\nSTEP = 2", 1, "is left out: it is for %%timeit"),
        ("%run steps.py", 1, "`%run steps.py` is not run"),
        ("STEP = !cat step", 1, "`STEP = !cat step` is not run"),
    ],
)
def test_a_magic_does_what_it_does_in_jupyter_or_is_named(tmp_path, cell, step, note):
    write(tmp_path, {"a.ipynb": notebook("STEP = 1", cell)})
    module, notes = read_notebook(tmp_path / "a.ipynb")
    exec(definition_of("STEP", module), names := {})
    assert names["STEP"] == step
    assert [note in one for one in notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("members", "students"),
    [
        (["class/ada.py", "class/bob.py", "__MACOSX/class/._ada.py"], ["ada", "bob"]),
        (["2026/class/ada/agent.py", "2026/class/bob/agent.py"], ["ada", "bob"]),
        (["class/Al_1_assignsubmission_file_/a.py"], ["Al"]),
        (["Al_1_assignsubmission_file_/a.py", "Al_1_assignsubmission_file_/b.py"], ["Al"]),
        (["ada/agent.py", "ada/report.pdf"], ["ada"]),
    ],
)
def test_a_zipped_folder_of_hand_ins_is_a_class(tmp_path, members, students):
    write(tmp_path, {"all.zip": dict.fromkeys(members, AGENT)})
    found = Collection(tmp_path / "all.zip", tmp_path, skip=Path("marks"))
    assert [hand_in.student for hand_in in found.hand_ins] == students


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_a_hand_in_may_be_saved_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "a.py").write_text(AGENT.replace("Fixed", "Größte"), encoding, newline="\r\n")
    (hand_in,) = Collection(tmp_path / "a.py", tmp_path, skip=Path()).hand_ins
    assert choose_agent(hand_in).class_name == "Größte"


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        (["nowhere"], "Name the folder"),
        (["empty"], "holds no hand-in"),
        ([".", "--threshold", "static"], "MARK=AGENT"),
        ([".", "--threshold", "lin-ucb(exploration=1)"], "MARK=AGENT"),
        ([".", "--threshold", "pass=statik"], "static"),
        ([".", "--seeds", "1"], "--seeds"),
    ],
)
def test_bad_input_is_refused(words, advice, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(write(tmp_path, {"empty/notes.txt": ""}))
    assert mark(*words, "--horizon", 5) == 2 and advice in capsys.readouterr().err


def test_the_interval_of_a_lead_in_capture_stays_within_100_points():
    row = _standing(np.array([1.0, 0.2]), {"pass": np.array([0.0, 0.3])}, "capture", constant=False)
    assert (row["pass_low"], row["pass_lead"], row["pass_high"]) == pytest.approx((-1, 0.45, 1))
