"""How a check tells a student what went wrong."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np


class Exercise(NamedTuple):
    examine: Callable[[Any], None]  # raises a Hint
    first_step: str


class Hint(Exception):
    """With no `advice`, the student gets the exercise's first step."""

    def __init__(self, finding: str, advice: str = "") -> None:
        super().__init__(finding)
        self.finding, self.advice = finding, advice


def expect(case: str, got: Any, wanted: Any, slips: Mapping[str, Any] | None = None) -> None:
    """`slips` maps advice to the result that the slip behind it would give."""
    if got is None:
        raise Hint(f"For {case}, I got None.", "End with a return statement.")
    if not _same(got, wanted):
        advice = next((text for text, result in (slips or {}).items() if _same(got, result)), "")
        raise Hint(f"For {case}, I expected {_shown(wanted)} and got {_shown(got)}.", advice)


def _same(got: Any, wanted: Any) -> bool:
    try:
        return np.shape(got) == np.shape(wanted) and np.allclose(got, wanted, rtol=1e-3, atol=1e-6)
    except (TypeError, ValueError):
        return False


def _shown(value: Any) -> str:
    try:
        return str(np.round(np.asarray(value, dtype=float), 4).tolist())
    except (TypeError, ValueError):
        return repr(value)
