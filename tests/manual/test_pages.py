"""Runs the code blocks of the README and the docs, page by page, in an empty folder."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gridsense_bench
from gridsense_bench.cli import main

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SAVED_AS = re.compile(r"# ([\w/-]+\.\w+)\n")
# Installing, testing, and what needs a cluster or a browser.
EXEMPT = re.compile(r"pip install|git clone|scripts/test|\.ci/run|dask|--scheduler|jupyter")
SMALL = {
    "--seeds": "2",
    "--horizon": "12",
    "--steps": "64",
    "--frames": "2",
    "--days": "1",
    "--skip": "1",
    "--jobs": "1",
}
REDUCED = {
    "bench": ("--seeds", "--horizon", "--jobs"),
    "tune": ("--seeds", "--horizon", "--jobs"),
    "train": ("--steps", "--horizon"),
    "inspect": ("--horizon",),
    "mark": ("--seeds", "--horizon"),
    "play": ("--days", "--horizon"),
    "watch": ("--frames", "--skip", "--horizon"),
}
QUICK = {
    "ratios": "--quick",
    "scale": "--quick",
    "by_phase": "--quick",
    "agreement": "--quick",
    "monitoring": "--quick",
    "sensitivities": "--quick",
    "rough_recordings": "--quick",
    "estimates": "--quick",
    "learning_curves": "--steps 64 --seeds 1 --episodes 2",
    "planning": "--scenario european-lv-costly --steps 64 --seeds 1 --episodes 2",
    "ppo": "--steps 64",
    "harness": "--scale 0.01",
    "reading": "--meters 3 --days 8 --layout wide",
}


def named(page):
    return page.relative_to(ROOT).as_posix()


def example_agent():
    """The manual's one example agent, which other pages ask the reader to have saved."""
    page = (ROOT / "docs/benchmarking.md").read_text(encoding="utf-8")
    return next(code for _, code in BLOCK.findall(page) if code.startswith("# my_agent.py"))


def reduced(words):
    """The last of a repeated option counts. The large suites keep one scenario."""
    small = [word for option in REDUCED.get(words[0], ()) for word in (option, SMALL[option])]
    if {"standard", "untuned", "diagnostics", "core"} & set(words) and "--scenario" not in words:
        small += ["--scenario", "village"]
    return words + small


def run_command(line):
    program, *words = shlex.split(line, comments=True)
    if program.endswith("gridsense"):
        with pytest.raises(SystemExit) as exit_:
            main(reduced(words))
        assert exit_.value.code == 0, line
    elif program == "python":
        quick = QUICK.get(Path(words[0]).stem, "").split()
        subprocess.run([sys.executable, ROOT / words[0], *words[1:], *quick], check=True)
    else:
        subprocess.run(line, shell=True, check=True)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_its_code_blocks_run(page, tmp_path, monkeypatch):
    run, small = gridsense_bench.run, {"horizon": 12, "jobs": 1}
    monkeypatch.setattr(
        gridsense_bench, "run", lambda *agents, **rest: run(*agents, **rest | small)
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    shutil.copytree(ROOT / "benchmarks/rl/start", "benchmarks/rl/start")
    shutil.copy(ROOT / "docs/course/starter.py", ".")
    Path("my_agent.py").write_text(example_agent())
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        assert language in ("python", "sh", "toml", "csv", "text", "bibtex"), code
        if EXEMPT.search(code):
            continue
        if file := SAVED_AS.match(code):
            Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(file[1]).write_text(code)
        elif language == "python":
            exec(re.sub(r"\.learn\([\d_]+", ".learn(64", code), names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if shlex.split(line, comments=True):
                    run_command(line)


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_its_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if named(page) not in readme] == []
