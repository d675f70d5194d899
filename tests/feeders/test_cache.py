"""The copies of built-in feeders on disk."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from gridsense_env import Feeder
from gridsense_env.core import cache
from gridsense_env.feeders import feeder as feeders
from support import make, play


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(cache, "_IMPORTED", time.time_ns() + 10**12)
    return tmp_path / "cache" / "gridsense"


def test_a_kept_feeder_plays_alike_and_spares_bench_pandapower(tmp_path):
    fresh = feeders._built_in.__wrapped__("case33bw")
    kept = cache.recall("case33bw")
    assert kept is not fresh and not kept.p_mw.flags.writeable
    np.testing.assert_array_equal(*(play(make(feeder=f, horizon=9))[0] for f in (fresh, kept)))
    script = """
import sys, gridsense_bench
gridsense_bench.run(["static"], seeds=1, horizon=5, jobs=1)
print([name for name in ("pandapower", "scipy.optimize") if name in sys.modules])"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout.split() == [b"[]"]


@pytest.mark.parametrize("edited", ["ours/grid/tree.py", "pandapower/networks/case.json"])
def test_any_edit_to_what_made_a_copy_ends_it(tmp_path, monkeypatch, edited):
    for name in (edited, "ours/a.py", "pandapower/__init__.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("1")
    monkeypatch.setattr(cache, "_PACKAGE", tmp_path / "ours")
    monkeypatch.setattr(cache, "_origin", lambda _: tmp_path / "pandapower/__init__.py")
    cache.keep("name", 1)
    assert (cache.recall("name"), cache.recall("Name")) == (1, None)
    monkeypatch.setattr(cache, "_IMPORTED", time.time_ns())
    time.sleep(0.05)  # a file's clock is coarse
    (tmp_path / edited).write_text("2")
    assert cache.recall("name") is None
    cache.keep("name", 1)  # by a process that runs the code from before the edit
    assert cache.recall("name") is None


def test_a_damaged_copy_or_an_unwritable_folder_costs_only_time(folder, monkeypatch):
    cache.keep("name", "value")
    (file,) = folder.iterdir()
    file.write_bytes(file.read_bytes().replace(b"value", b"vague"))
    assert cache.recall("name") is None
    monkeypatch.setenv("XDG_CACHE_HOME", str(file))  # no folder can be made there, even by root
    assert isinstance(feeders._built_in.__wrapped__("simple_four_bus_system"), Feeder)


@pytest.mark.skipif(os.name != "posix", reason="needs owners")
def test_another_users_copies_are_not_opened(monkeypatch):
    cache.keep("name", 1)
    monkeypatch.setattr(os, "geteuid", lambda: -1)
    assert cache.recall("name") is None


def test_the_default_feeder_needs_no_pandapower_and_is_pandapowers_own():
    script = (
        "import sys, gridsense_env as g; g.Problem.from_feeder('case33bw'); print(*sys.modules)"
    )
    assert b" pandapower " not in subprocess.check_output([sys.executable, "-c", script])
    read = feeders._built_in.__wrapped__("case33bw")
    built = Feeder.load(read.to_pandapower())
    for name in ("bus_ids", "bus_names", "nominal_kv", "p_mw", "q_mvar", "customers", "consumers"):
        np.testing.assert_array_equal(getattr(read, name), getattr(built, name))
    np.testing.assert_array_equal(read._coordinates, built._coordinates)
    np.testing.assert_array_equal(read.tree.branch_names, built.tree.branch_names)
    np.testing.assert_allclose(read.voltages(), built.voltages(), atol=1e-13, rtol=0)
