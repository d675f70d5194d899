"""Checks of single arguments, shared by the environment and the agents."""

import math
from numbers import Integral, Real

from gridsense_env.core.errors import ArgumentError


def whole_number(name: str, value: object, low: int, high: int | None = None) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool):
        whole = int(value)
        if low <= whole and (high is None or whole <= high):
            return whole
    allowed = f"of at least {low}" if high is None else f"from {low} to {high}"
    raise ArgumentError(f"{name} must be a whole number {allowed}, not {value!r}.")


def flag(name: str, value: object) -> bool:
    if value not in (True, False):
        raise ArgumentError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def number(
    name: str, value: object, low: float, high: float = math.inf, *, above: bool = False
) -> float:
    """A finite number from `low` to `high`; with `above`, `low` itself is refused."""
    if isinstance(value, Real) and not isinstance(value, bool):
        real = float(value)
        if math.isfinite(real) and low <= real <= high and not (above and real == low):
            return real
    lower = f"above {low:g}" if above else f"of at least {low:g}"
    upper = f" and at most {high:g}" if math.isfinite(high) else ""
    raise ArgumentError(f"{name} must be a number {lower}{upper}, not {value!r}.")
