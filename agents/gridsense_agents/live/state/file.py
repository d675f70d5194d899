"""The file of a `Monitor`: a NumPy .npz archive that holds a JSON manifest and plain arrays.

`FORMAT` covers all of it but the manifest's `internals` and their arrays. Those follow the agents'
code, and are used only by the code that wrote them.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gridsense_agents.live.state.format_1 import migrate_journal
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import DataError, MissingKnowledgeError, TooLargeError
from gridsense_env.core.files import Arrays, archive_bytes, read_archive, write_atomically
from gridsense_env.core.plain import to_plain

FORMAT = 2
KIND = "gridsense-monitor"
MAX_BYTES = 2**31
# A monitor carries on when these change. Newer history may also move the reference.
_MAY_CHANGE = {"meters", "budget", "history", "horizon", "round_seconds", "objective", "zones"}
_BY_METER = ("reference", "feeder", "history", "zones")


def write_state(path: Path, manifest: dict[str, Any], arrays: Arrays) -> None:
    """After a crash or a power cut, `path` holds either the old state or the new one."""
    text = json.dumps({"kind": KIND, "format": FORMAT, **manifest}, default=to_plain)
    write_atomically(
        path,
        archive_bytes(
            {"manifest": np.frombuffer(text.encode(), np.uint8), **arrays}, compress=False
        ),
        fix="Check its folder and the free space. Any state saved there before is intact.",
        make_folder=False,
        durable=True,
    )


def read_state(path: Path) -> tuple[dict[str, Any], Arrays]:
    if not path.is_file():
        raise DataError(f"{path} is not a file. Check the path, or start a new Monitor.")
    try:
        arrays = read_archive(path, MAX_BYTES)
        manifest = json.loads(arrays.pop("manifest").tobytes())
        kind, version = manifest["kind"], int(manifest["format"])
    except TooLargeError:
        raise
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError) as cause:
        raise _damaged(path) from cause
    if kind != KIND:
        raise _damaged(path)
    if version > FORMAT:
        raise DataError(
            f"{path} has format {version}, and this GridSense reads up to {FORMAT}. Upgrade it."
        )
    if version == 1:
        with as_damage(path):
            migrate_journal(arrays)
    return manifest, arrays


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    """Around code that takes values out of a manifest."""
    try:
        yield
    except (AttributeError, LookupError, TypeError, ValueError) as cause:
        raise _damaged(path) from cause


def _damaged(path: Path) -> DataError:
    return DataError(
        f"{path} is damaged, or was not written by Monitor.save. "
        "Restore a backup, or start a new Monitor."
    )


def problem_facts(problem: Problem) -> dict[str, Any]:
    """Values in place of a hash, since another machine may round the last digits otherwise."""
    model = problem.feeder
    try:
        past = problem.history()
        history = [past.mean(axis=(0, 1)).tolist(), past.std(axis=(0, 1)).tolist()]
    except MissingKnowledgeError:
        history = []
    feeder = []
    if model is not None:
        feeder = [model.resistance.tolist(), model.no_load.tolist()]
    return {
        "meters": [str(meter) for meter in problem.meter_ids],
        "budget": problem.budget,
        "horizon": problem.horizon,
        "round_seconds": problem.round_seconds,
        "limits": list(problem.limits),
        "reference": problem.reference.tolist(),
        "meter_noise": problem.meter_noise,
        "objective": problem.objective,
        "zones": problem.zone_names[problem.zones].tolist(),
        "feeder": feeder,
        "history": history,
    }


def places_of(saved: dict[str, Any], facts: dict[str, Any]) -> Ints:
    """Each saved meter's index today, or −1 if it has been removed."""
    today = {meter: index for index, meter in enumerate(facts["meters"])}
    return np.array([today.get(meter, -1) for meter in saved["meters"]], np.int64)


def differences(saved: dict[str, Any], facts: dict[str, Any]) -> list[str]:
    """What is said of each meter is compared at those that both problems have."""
    places = places_of(saved, facts)
    saved = {"objective": "deviation", **saved, "feeder": saved["feeder"][:2]}  # for format 1

    def same(name: str) -> bool:
        old, new = np.asarray(saved[name]), np.asarray(facts[name])
        if name in _BY_METER and old.size and new.size:
            old, new = old[..., places >= 0], new[..., places[places >= 0]]
        if new.dtype.kind == "U" or old.shape != new.shape:
            return bool(np.array_equal(old, new))
        return bool(np.allclose(old, new, rtol=1e-6, atol=1e-8))

    return [name for name in facts if name in saved and not same(name)]


def obstacles(changed: list[str], places: Ints) -> list[str]:
    """Those of the differences that point to another monitor's file."""
    allowed = _MAY_CHANGE | ({"reference"} if "history" in changed else set())
    return [name for name in changed if name not in allowed] if (places >= 0).any() else ["meters"]
