"""One walk of a user's code serves the keys of runs and the states of monitors."""

import sys

import numpy as np
import pytest

from gridsense_agents.live.state.code import code_digest
from gridsense_bench.core.fingerprints import object_digest

NOTEBOOK = """
import abc, dataclasses, functools, numpy as np, collections, enum
WEIGHTS = np.arange(3.0); log = []
class Mode(enum.Enum):
    A = 1
@dataclasses.dataclass
class Step:
    size: int = 2
@functools.cache
def worth(v, *, k={"a", "b"}): return v * WEIGHTS[1] + Mode.A.value
class Base(abc.ABC):
    @property
    def p(self): return Step().size
    @staticmethod
    def s(): return [x for x in log]
    @functools.cached_property
    def c(self): return 3
class Mine(Base):
    __slots__ = ("z",)
    def act(self, o): return worth(super().p)
"""


def defined(text):
    exec(text, names := {"__name__": "__main__"})
    return names


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the hash is of 3.11's bytecode")
def test_unchanged_code_has_the_hash_that_saved_monitors_hold():
    names = defined(NOTEBOOK)
    classes = {names["Mine"], names["Step"], names["collections"].deque}
    assert code_digest(classes, "1").startswith("8118b9d10ed113c2ce86b86773effb8e")


@pytest.mark.parametrize(
    "edit",
    [
        ("log = []", "log = [1]"),
        ("np.arange(3.0)", "np.arange(3.0)[None]"),
        ("size: int = 2", "size: int = 3"),
        ("A = 1", "A = 2"),
        ('"a", "b"', '"a", "c"'),
        ("return v *", "return v /"),
    ],
)
def test_a_runs_key_follows_the_code_and_the_data_that_it_names(edit):
    def key(text):
        text = text.replace("@functools.cached_property", "").replace("@functools.cache", "")
        return object_digest("", defined(text)["Mine"])

    assert key(NOTEBOOK) == key("# A comment\n" + NOTEBOOK) != key(NOTEBOOK.replace(*edit))


def test_closures_differ_by_what_they_hold():
    def holding(thing, other=None):
        return lambda default=other: thing

    things = [np.ones(2), np.zeros(2), np.max, np.min, [1, [2]], [[1], 2]]
    closures = [*map(holding, things), *(holding(0, thing) for thing in things)]
    assert len({object_digest("", one) for one in closures}) == len(closures)
