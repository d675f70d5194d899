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

from gridsense_agents.live.state.format_1 import migrate_internals, migrate_journal
from gridsense_agents.live.state.format_2 import kept_arguments, migrate_manifest
from gridsense_agents.live.state.objects import Decoder
from gridsense_agents.rl.network import PolicyNetwork
from gridsense_env import Problem
from gridsense_env.core.arrays import Ints
from gridsense_env.core.errors import ArgumentError, DataError, TooLargeError, listing
from gridsense_env.core.files import Arrays, archive_bytes, read_archive, write_atomically
from gridsense_env.core.plain import to_plain
from gridsense_env.nights import RecentDays

FORMAT = 3
KIND = "gridsense-monitor"
MAX_BYTES = 2**31
# A monitor carries on when any other fact changes. Newer history may also move the reference.
_MUST_STAY = {"limits", "reference", "meter_noise"}
_BY_METER = ("reference", "feeder", "history", "zones")
_DAMAGE = AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError


class SavedState:
    """A file, as it bears on today's problem.

    `places` is each saved meter's index today, or −1 if it has been removed, and last that of no
    poll. `changed` names the facts of the problem that differ.
    """

    def __init__(self, path: Path, problem: Problem) -> None:
        self.manifest, self.arrays = manifest, arrays = _read(path)
        if not isinstance(problem, Problem):
            raise ArgumentError("Monitor.load needs the Problem that the monitor was made for.")
        first = RecentDays.of(problem).first
        facts = problem_facts(first)
        today = {meter: index for index, meter in enumerate(facts["meters"])}
        with as_damage(path):
            before = manifest["problem"]
            places = np.array([today.get(meter, -1) for meter in before["meters"]], np.int64)
            self.places = np.append(places, first.n_meters if first.quota else -1)
            self.changed = _differences(before, facts, places)
            self.agent_name = str(manifest["agent_name"])
            self.deadband = float(manifest["deadband"])
            arguments = manifest["arguments"]
            if arguments is None and manifest["format"] < 3:
                arguments = kept_arguments(manifest, arrays, first)
            self.arguments = None if arguments is None else dict(arguments)
            self.policy = {}  # as an argument, so that ppo outlives a newer shipped one
            if self.agent_name == "ppo" and "objective" not in self.changed:
                self.policy["policy"] = _network(manifest["internals"]["agent"], arrays)
            if manifest["format"] == 1:
                migrate_internals(manifest)
            days = {}
            for day in map(int, manifest["days"]):
                days[day] = np.full((len(saved := arrays[f"day{day}"]), first.n_meters), np.nan)
                days[day][:, places[places >= 0]] = saved[:, places >= 0]
            self.recent = RecentDays(first, days, int(manifest["most_days"]))
        if unlike := _obstacles(self.changed, places):
            raise DataError(
                f"{path} was saved for another problem, which differs in: {listing(unlike)}. "
                "Build the problem as before, or start a new Monitor."
            )


def _network(agent: dict[str, Any], arrays: Arrays) -> PolicyNetwork:
    saved = agent["fields"]["network"]
    decoder = Decoder({saved["part"]: PolicyNetwork(())}, arrays, migrated=True)
    network: PolicyNetwork = decoder.decode(saved, "agent.network")
    decoder.apply()
    return network


def write_state(path: Path, manifest: dict[str, Any], arrays: Arrays) -> None:
    """After a crash or a power cut, `path` holds either the old state or the new one."""
    text = json.dumps({"kind": KIND, "format": FORMAT, **manifest}, default=to_plain)
    arrays = {"manifest": np.frombuffer(text.encode(), np.uint8), **arrays}
    content = archive_bytes(arrays, compress=False)
    fix = "Check its folder and the free space. Any state saved there before is intact."
    write_atomically(path, content, fix=fix, make_folder=False, durable=True)


def _read(path: Path) -> tuple[dict[str, Any], Arrays]:
    if not path.is_file():
        raise DataError(f"{path} is not a file. Check the path, or start a new Monitor.")
    with as_damage(path):
        arrays = read_archive(path, MAX_BYTES)
        manifest = json.loads(arrays.pop("manifest").tobytes())
        if manifest["kind"] != KIND:
            raise ValueError(manifest["kind"])
        if (version := int(manifest["format"])) < 2:
            migrate_journal(arrays)
        if version < 3:
            migrate_manifest(manifest, arrays)
    if version > FORMAT:
        raise DataError(
            f"{path} has format {version}, and this GridSense reads up to {FORMAT}. Upgrade it."
        )
    return manifest, arrays


@contextmanager
def as_damage(path: Path) -> Iterator[None]:
    """Around code that takes values out of a manifest."""
    try:
        yield
    except TooLargeError:
        raise
    except _DAMAGE as cause:
        raise DataError(
            f"{path} is damaged, or was not written by Monitor.save. "
            "Restore a backup, or start a new Monitor."
        ) from cause


def problem_facts(problem: Problem) -> dict[str, Any]:
    """Values in place of a hash, since another machine may round the last digits otherwise."""
    model = problem.feeder
    past = None if problem._history is None else problem.history()
    history = [] if past is None else [past.mean((0, 1)).tolist(), past.std((0, 1)).tolist()]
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
        "feeder": [] if model is None else [model.resistance.tolist(), model.no_load.tolist()],
        "history": history,
        "concentrators": problem.concentrators.tolist(),
        "capacity": problem.capacity or 0,
        "delay": problem.delay,
        "quota": problem.quota or 0,
        "switch_cost": problem.switch_cost,
    }


def _differences(saved: dict[str, Any], facts: dict[str, Any], places: Ints) -> list[str]:
    """What is said of each meter is compared at those that both problems have."""
    saved = {"objective": "deviation", **saved, "feeder": saved["feeder"][:2]}  # for format 1

    def same(name: str) -> bool:
        old, new = np.asarray(saved[name]), np.asarray(facts[name])
        if name in _BY_METER and old.size and new.size:
            old, new = old[..., places >= 0], new[..., places[places >= 0]]
        if new.dtype.kind == "U" or old.shape != new.shape:
            return bool(np.array_equal(old, new))
        return bool(np.allclose(old, new, rtol=1e-6, atol=1e-8))

    return [name for name in facts if name in saved and not same(name)]


def _obstacles(changed: list[str], places: Ints) -> list[str]:
    """Those of the differences that point to another monitor's file."""
    fixed = _MUST_STAY - ({"reference"} if "history" in changed else set())
    return [name for name in changed if name in fixed] if (places >= 0).any() else ["meters"]
