import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from gridsense_agents import AGENTS
from gridsense_bench.commands.options import env_settings
from gridsense_env.scenarios import SCENARIOS


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "gridsense_bench", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "bench" in done.stdout and "typer" in imported
    assert not imported & {"pandapower", "numba", "matplotlib", "torch", "pandas"}


def test_list_names_every_scenario_agent_and_suite(gridsense):
    firsts = [line.split()[0] for line in gridsense("list").out.splitlines() if line[:1].strip()]
    assert set(firsts) >= {*SCENARIOS, *AGENTS} and firsts.count("paper") == 2


def test_options_become_arguments_of_the_environment():
    assignments = ["limits=0.9,1.1", "reference=history", "meter-noise = 1e-3"]
    assert env_settings(
        feeder="lines.csv", nominal_kv=11.0, loads="kw.csv", unit="kW", dayfirst=False,
        meters="5, 17", assignments=assignments,
    ) == {
        "feeder": {"path": "lines.csv", "nominal_kv": 11.0},
        "loads": {"path": "kw.csv", "unit": "kW", "dayfirst": False},
        "meters": [5, 17],
        "limits": (0.9, 1.1),
        "reference": "history",
        "meter_noise": 0.001,
    }  # fmt: skip
    assert env_settings(meters="007,12") == {"meters": ["007", "12"]}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("bench --scenario towns", "Did you mean 'town'"),
        ("bench --suite papers", "or one of: core, diagnostics, hard, paper"),
        ("bench --suite paper --scenario town", "Unknown scenario of this suite"),
        ("bench --set dropout", "KEY=VALUE"),
        ("bench --voltages v.csv --read blanks", "--read takes KEY=VALUE"),
        ("bench --read blanks=zero", "--read says how to read a file"),
        ("bench --set dropuot=0.1", "Did you mean 'dropout'"),
        ("bench --horizon 5 --set horizon=6", "given twice"),
        ("bench --budget 1 --set budget=2", "given twice"),
        ("bench --unit V", "--voltages or --loads"),
        ("bench --seeds 0", "seeds must be"),
        ("bench --jobs 0", "jobs must be"),
        ("bench --timeout 0", "timeout must be"),
        ("bench --agent random --baseline static", "Unknown baseline"),
        ("report nowhere", "not a result folder"),
    ],
)
def test_bad_input_exits_2_with_the_fix(gridsense, words, message):
    done = gridsense(*words.split())
    assert done.status == 2 and done.err.startswith("Error: ") and message in done.err


def test_bench_writes_its_folder_and_gives_each_notice_once(gridsense, write_agent, recording):
    warns = write_agent("mine.py", init="import warnings; warnings.warn('careful')")
    words = ["bench", "--voltages", recording, "--budget", 1, "--budget", 3, "--jobs", 1]
    done = gridsense(*words, "--agent", warns, "--agent", "static", "--agent", "farthest")
    assert done.status == 0
    assert done.err.count("Notice: UserWarning in mine.py, line 8: careful") == 1
    assert done.err.count("Running 6 seeds") == 1
    assert "best-fixed" in done.out and "farthest was skipped" in done.out
    results = pd.read_csv("results/results.csv")
    assert len(results) == 2 * 3 * 6 and set(results["agent"]) == {"mine.py", "static", "farthest"}
    for figure in ("regret", "exposure", "polls-1", "time"):
        assert Path(f"results/{figure}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"results/{figure}.pdf").read_bytes().startswith(b"%PDF")
    page = Path("results/report.html").read_text(encoding="utf-8")
    assert "gridsense bench --voltages voltages.csv --budget 1" in page
