"""`check(answer)` tries an exercise's answer on small cases, and gives a hint if it fails."""

import traceback
from pathlib import Path
from typing import Any

from checks import lesson1, lesson2, lesson3, lesson4, lesson5
from checks.hints import Exercise, Hint
from gridsense_env import GridSenseError

__all__ = ["EXERCISES", "check"]

EXERCISES: dict[str, Exercise] = {
    name: exercise
    for lesson in (lesson1, lesson2, lesson3, lesson4, lesson5)
    for name, exercise in lesson.EXERCISES.items()
}


def check(answer: Any) -> bool:
    """Print a verdict on a function or class, and return whether it passed."""
    name = getattr(answer, "__name__", None)
    if name not in EXERCISES:
        raise GridSenseError(
            f"There is no exercise for {name or answer!r:.60}. Pass the function or class itself, "
            f"as in check(reward), and keep its name: one of {', '.join(EXERCISES)}."
        )
    examine, first_step = EXERCISES[name]
    try:
        examine(answer)
    except NotImplementedError:
        print(f"{name}: not written yet.\nHint: {first_step}")
    except Hint as failure:
        print(f"{name}: not yet. {failure.finding}\nHint: {failure.advice or first_step}")
    except Exception as error:
        print(f"{name}: raised {type(error).__name__}: {error}{_place(error)}\nHint: {first_step}")
    else:
        print(f"{name}: passed.")
        return True
    return False


def _place(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = (frame for frame in frames if Path(frame.filename).parent != Path(__file__).parent)
    return next((f"\n    at: {frame.line}" for frame in own if frame.line), "")
