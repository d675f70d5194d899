import errno
import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from gridsense_bench import read_results
from gridsense_bench.results.store import open_store
from gridsense_bench.running import plan
from gridsense_bench.suites.files import load_suite
from gridsense_env import GridSenseError

# Global generators and a class-level list: neither may make results depend on the order of runs.
CARELESS = {
    "top": "import random\nBUILT = []",
    "act": "return [np.random.randint(5), (random.randrange(5) + len(BUILT)) % 5]",
    "init": """
BUILT.append(1)
if "SIGNAL" in os.environ:
    with open(os.environ["TALLY"], "a") as tally:
        tally.write("x")
    if os.path.getsize(os.environ["TALLY"]) == 3:
        os.kill(os.getppid(), int(os.environ["SIGNAL"]))
        time.sleep(600)
""",
}


def untimed(results):
    return results.drop(columns="decision_seconds")


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_results_are_the_same_with_two_jobs_and_after_a_kill_or_ctrl_c(
    bench, write_agent, recording
):
    agents, settings = (
        ["random", write_agent("mine.py", **CARELESS)],
        {"voltages": recording, "seeds": 4},
    )
    expected = untimed(bench(agents, out="one", jobs=1, **settings).results)
    assert (expected["status"] == "ok").all()
    pd.testing.assert_frame_equal(
        untimed(bench(agents, out="two", jobs=2, **settings).results), expected, check_exact=True
    )
    for stop, status in ((signal.SIGKILL, -9), (signal.SIGINT, 130)):
        out = stop.name
        command = [sys.executable, "-m", "gridsense_bench", "bench", "--out", out, "--jobs", "1"]
        command += [
            "--agent",
            "random",
            "--agent",
            "mine.py",
            "--voltages",
            recording,
            "--seeds",
            "4",
        ]
        trap = {"SIGNAL": str(stop.value), "TALLY": f"{out}.tally"}
        # This returns only when the worker, which shares the pipe, has gone too.
        stopped = subprocess.run(
            command,
            env=os.environ | trap,
            capture_output=True,
            timeout=300,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        assert stopped.returncode == status and b"Traceback" not in stopped.stderr
        resumed = bench(agents, out=out, **settings)
        assert resumed.played in (3, 4)  # two seeds were stored, and perhaps a run of the third
        pd.testing.assert_frame_equal(untimed(resumed.results), expected, check_exact=True)


def test_only_what_is_new_changed_or_damaged_is_played(bench, write_agent, recording):
    mine = write_agent("mine.py")

    def played(agents, **settings):
        return bench(agents, **{"voltages": recording, "seeds": 3} | settings).played

    assert played(["random"], seeds=2) == 2
    assert played(["random", mine]) == 1 + 3
    assert played([mine, "random"], budget=2, horizon=24) == 0  # the defaults, spelled out
    assert played(["random"], seeds=1) == 0 and len(read_results("results")) == 1

    key = read_results("results")["key"][0]
    file = Path(f"results/runs/{key}/0.npz")
    file.write_bytes(file.read_bytes()[:-40])
    with pytest.raises(GridSenseError, match=r"0\.npz \(random, seed 0\) is missing or damaged"):
        read_results("results")
    write_agent("mine.py", act="return [0, 1]")
    assert played(["random", mine]) == 1 + 3


def test_every_setting_and_input_file_is_in_the_key(recording, monkeypatch):
    def key(agent="exp3", **settings):
        suite = load_suite(None, {"agents": agent, "voltages": recording} | settings)
        return plan.plan(suite)[0].groups[0].series[0].key

    changes = [{"budget": 1}, {"horizon": 12}, {"dropout": 0.1}, {"split": "train"}]
    changes += [{"agent": "exp3(exploration=0.5)"}, {"agent": "random"}, {"limits": [0.9, 1.1]}]
    keys = [key(seeds=1), *(key(seeds=1, **change) for change in changes)]
    assert key(seeds=2) == keys[0]
    table = pd.read_csv(recording, index_col=0, parse_dates=True)
    keys += [key(seeds=1, voltages=table), key(seeds=1, voltages=table + 0.001)]
    (table + 0.001).to_csv(recording)
    keys.append(key(seeds=1))
    monkeypatch.setattr(plan, "code_digest", lambda: "another version")
    keys.append(key(seeds=1))
    assert len(set(keys)) == len(keys)


def test_a_full_disk_leaves_no_half_run_and_the_command_goes_on(bench, recording, monkeypatch):
    def limit_files(path, mode="r", *arguments, **options):
        file = open_path(path, mode, *arguments, **options)
        if "b" in mode and "r" not in mode and len(list(Path().glob("results/runs/*/*.npz"))) == 4:
            with file:
                file.write(b"half a run")
            raise OSError(errno.ENOSPC, "No space left on device")
        return file

    open_path = Path.open
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", limit_files)
        with pytest.raises(
            GridSenseError, match=r"No space left on device. Finished runs are kept"
        ):
            bench(["random"], voltages=recording, seeds=5)
    assert len(list(Path().glob("results/runs/*/*"))) == 4
    assert bench(["random"], voltages=recording, seeds=5).played == 3


def test_a_second_process_on_the_folder_is_refused():
    with open_store(Path("results")):
        command = [sys.executable, "-m", "gridsense_bench", "report", "results"]
        second = subprocess.run(command, capture_output=True, text=True, check=False)
    assert second.returncode == 2 and "in use by another GridSense process" in second.stderr


def test_someone_elses_files_are_not_overwritten(gridsense):
    Path("results.csv").write_text("precious")
    done = gridsense("bench", "--out", ".")
    assert done.status == 2 and "would be overwritten" in done.err
    assert Path("results.csv").read_text() == "precious"


def test_a_folder_of_format_2_still_opens(gridsense):
    """Never write it again. It has published runs, pooled agents, a sweep and a wrapper."""
    shutil.copytree(Path(__file__).parent / "format_2", "old")
    written = {name: pd.read_csv(f"old/{name}.csv") for name in ("results", "summary")}
    assert gridsense("report", "old").status == 0
    for name, table in written.items():
        pd.testing.assert_frame_equal(pd.read_csv(f"old/{name}.csv")[table.columns], table)
    assert Path("old/sweep-1.png").exists() and len(pd.read_csv("old/violations-by-zone.csv")) == 4


def test_a_folder_of_format_3_still_opens():
    """Never write it again. It has faults, a quota, a cost, and an agent that --told left out."""
    folder = Path(__file__).parent / "format_3"
    written = pd.read_csv(folder / "results.csv")
    read = pd.read_csv(io.StringIO(read_results(folder).to_csv()))
    pd.testing.assert_frame_equal(read[written.columns], written)
    assert written["polls"].max() == 9 and written["faults"].notna().any()


def test_a_folder_of_format_1_still_opens_and_a_later_format_is_refused(gridsense):
    shutil.copytree(Path(__file__).parent / "format_1", "old")
    written = pd.read_csv("old/results.csv")
    assert gridsense("report", "old").status == 0
    pd.testing.assert_frame_equal(pd.read_csv("old/results.csv")[written.columns], written)
    Path("old/format.json").write_text('{"format": 99}')
    assert "has format 99" in gridsense("report", "old").err
