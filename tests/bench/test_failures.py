import os
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import gridsense_bench
from gridsense_env import GridSenseError

AT_ROUND_3 = "if self.round == 3: "


def test_a_class_of_broken_handins_spoils_only_their_own_runs(gridsense, write_agent, recording):
    write_agent("handins/a_good.py")
    expected = {  # the lines that break it, the error, and the round
        "raises": ({"update": AT_ROUND_3 + "1 / 0"}, r"ZeroDivisionError.*raises.py, line \d+", 3),
        "illegal": ({"act": AT_ROUND_3 + "return [0, 99]"}, "ActionError", 3),
        "exits": ({"act": AT_ROUND_3 + "sys.exit()"}, "SystemExit", 3),
        "dies": ({"act": AT_ROUND_3 + "os._exit(7)"}, r"died \(exit status 7\)", 3),
        "asks": ({"init": "input('Budget? ')"}, "EOFError", None),
        "syntax": ({"top": "def ("}, "SyntaxError.*line 3", None),
        "two": ({"top": "class Other:\n    def act(self): ..."}, "several agents", None),
    }
    for name, (lines, _, _) in expected.items():
        write_agent(f"handins/{name}.py", **lines)
    noisy = "print('hello'); os.chdir('..')"
    write_agent("handins/rude.py", init=noisy, update="readings['indices'][:] = 0")
    write_agent("handins/z_good.py")

    done = gridsense(
        "bench", "--agent", "handins/*.py", "--voltages", recording, "--seeds", 2, "--jobs", 1
    )

    assert done.status == 1
    runs = pd.read_csv("results/results.csv").set_index(["agent", "seed"])
    for name, (_, error, round_) in expected.items():
        own = runs.loc[f"handins/{name}.py"]
        assert own["status"].tolist() == ["failed"] * 2 and own["capture"].isna().all()
        assert own["error"].str.contains(error).all()
        assert own["failed_round"].fillna(-1).tolist() == [-1 if round_ is None else round_] * 2
    scores = [
        runs.loc[f"handins/{name}.py", ["capture", "violation_rounds_exposed"]].to_numpy().tolist()
        for name in ("a_good", "rude", "z_good")
    ]
    assert scores[0] == scores[1] == scores[2] and scores[0][0][0] > 0
    assert "failed 2 of 2" in done.out
    assert "handins/dies.py failed, first at seed 0, round 3" in done.out
    assert "1 / 0" in Path("results/report.html").read_text()


def test_a_hang_is_stopped_even_in_compiled_code(bench, write_agent, recording):
    hangs = write_agent("hangs.py", act=AT_ROUND_3 + "sum(iter(int, 1))")
    runs = bench([hangs], voltages=recording, seeds=1, timeout=3).results
    assert runs["status"].tolist() == ["failed", "ok", "ok"]  # the references come after it
    assert runs["error"][0] == "Timed out: the run took more than 3 s."
    assert runs["failed_round"][0] == 3


def test_a_failed_run_is_tried_again_and_a_skipped_one_is_not(
    bench, write_agent, recording, monkeypatch
):
    agents = [write_agent("flaky.py", init="os.environ['READY']"), "spectral-ucb", "random"]
    first = bench(agents, voltages=recording, seeds=1).results
    assert first["status"].tolist() == ["failed", "skipped", "ok", "ok", "ok"]
    assert "feeder" in first["error"][1]
    monkeypatch.setenv("READY", "yes")
    second = bench(agents, voltages=recording, seeds=1)
    assert (second.played, second.results["status"][0]) == (1, "ok")


def test_a_bad_parameter_of_a_built_in_agent_is_bad_input(bench, recording):
    with pytest.raises(GridSenseError, match=r"'random'.*takes no parameters"):
        bench(["random(rate=1)"], voltages=recording, seeds=2, jobs=2)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.parametrize(
    "fork",
    ["os.fork() or os.setsid()", "__import__('ctypes').PyDLL(None).fork()"],
    ids=["a daemon", "from C"],
)
def test_a_dead_worker_is_noticed_while_its_agents_helper_lives(
    bench, write_agent, recording, fork
):
    waits = "[time.sleep(0.1) for _ in range(600) if not os.path.exists('over')]"
    helper = f"if not ({fork}): {waits}; open('outlasted', 'w'); os._exit(0)"
    runs = bench([write_agent("a.py", init=helper, act="os._exit(3)")], voltages=recording, seeds=1)
    assert not Path("outlasted").exists()
    Path("over").touch()
    assert "died (exit status 3)" in runs.results["error"][0]


def test_on_windows_a_worker_is_out_of_reach_of_ctrl_c(monkeypatch):
    def start(*_, **options):
        raise OSError(f"flags {options['creationflags']}")

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", start)
    with pytest.raises(GridSenseError, match="flags 512"):
        gridsense_bench.run(["random"], horizon=2, seeds=1, timeout=9)
