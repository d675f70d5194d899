"""What an agent read beside its readings, as the column `knows` words it."""

import re
from collections.abc import Iterable

from gridsense_bench.results.record import REFERENCES

LEVELS = ("nothing", "feeder", "history", "all")
NOTHING, FEEDER, HISTORY, ALL = LEVELS
TRAINING = "training"  # it is past data too, so it counts as history
LEARNED_TREE = f"tree learned from {HISTORY}"  # so does this
READ = "read"  # the key of a run's summary


def history_of(episodes: int) -> str:
    return f"{HISTORY} ({episodes} episode{'s' * (episodes != 1)})"


def joined(texts: Iterable[str]) -> str:
    """All that any of `texts` lists, with the longest of their histories."""
    words = {word.strip() for text in texts for word in text.split(",")} - {"", NOTHING}
    counts = {word: int(n) for word in words for n in re.findall(rf"^{HISTORY} \((\d+)", word)}
    history = [history_of(max(counts.values()))] if counts else []
    others = sorted(words - counts.keys() - {FEEDER})
    return ", ".join([*words & {FEEDER}, *history, *others]) or NOTHING


def level_of(knows: str) -> str:
    """One of `LEVELS`, or "" for a reference and where nothing was recorded."""
    if not isinstance(knows, str) or knows in ("", *REFERENCES.values()):
        return ""
    return LEVELS[(FEEDER in knows) + 2 * (HISTORY in knows or TRAINING in knows)]
