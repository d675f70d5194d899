"""The result folder. Every file in it appears whole or not at all."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridsense_bench.core.folders import locked, write_file
from gridsense_bench.results.record import Record
from gridsense_env.core.errors import DataError, listing

FORMAT_VERSION = 3  # each format added fields to the one before, all with a default
_MARKER = "format.json"
_WOULD_REPLACE = (
    *("results.csv", "summary.csv", "aggregate.csv", "experiment.json", "report.html"),
    *("scenarios.md", "scenarios.tex", "ranking.png", "regret.png"),
)


@dataclass(frozen=True)
class Store:
    folder: Path

    def run_path(self, key: str, seed: int) -> Path:
        return self.folder / "runs" / key / f"{seed}.npz"

    def save_run(self, key: str, seed: int, content: bytes) -> None:
        write_file(self.run_path(key, seed), content)

    def load_run(self, key: str, seed: int) -> Record | None:
        """None if the run is absent, or if its checksums show damage, as after a power cut."""
        try:
            return Record.from_bytes(self.run_path(key, seed).read_bytes())
        except (OSError, KeyError, ValueError):
            return None

    def seeds_by_age(self, key: str) -> list[int]:
        files = [file for file in self.run_path(key, 0).parent.glob("*.npz") if file.stem.isdigit()]
        return [seed for _, seed in sorted((f.stat().st_mtime_ns, int(f.stem)) for f in files)]

    def set_aside(self, key: str) -> None:
        """Keep a key's runs out of sight, in place of those that were set aside before."""
        runs = self.run_path(key, 0).parent
        _move(runs, runs.with_suffix(".stale"))

    def bring_back(self, key: str) -> bool:
        runs = self.run_path(key, 0).parent
        if found := runs.with_suffix(".stale").is_dir():
            _move(runs.with_suffix(".stale"), runs)
        return found

    def write(self, name: str, content: str | bytes) -> None:
        encoded = content.encode(errors="replace") if isinstance(content, str) else content
        write_file(self.folder / name, encoded)

    def mark_format(self) -> None:
        self.write(_MARKER, json.dumps({"format": FORMAT_VERSION}) + "\n")


def _move(folder: Path, to: Path) -> None:
    shutil.rmtree(to, ignore_errors=True)
    try:
        folder.rename(to)
    except OSError as error:
        raise DataError(f"Cannot move {folder}: {error.strerror}. Choose another --out.") from error


def existing_store(folder: Path) -> Store:
    """A result folder, for reading only."""
    marker = folder / _MARKER
    if not marker.is_file():
        raise DataError(
            f"{folder} is not a result folder: it has no {_MARKER}. "
            "Give the folder that `gridsense bench --out` wrote."
        )
    try:
        version = json.loads(marker.read_bytes())["format"]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(
            f'{marker} is damaged. It should hold {{"format": {FORMAT_VERSION}}}.'
        ) from error
    if version not in range(1, FORMAT_VERSION + 1):
        raise DataError(
            f"{folder} has format {version!r}, and this GridSense reads formats up to "
            f"{FORMAT_VERSION}. Upgrade GridSense, or use another folder."
        )
    return Store(folder)


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """A result folder, made if need be, that no other process writes to meanwhile."""
    if not (folder / _MARKER).exists():
        foreign = [name for name in _WOULD_REPLACE if (folder / name).exists()]
        if foreign:
            raise DataError(
                f"{folder} is not a result folder, and its {listing(foreign)} would be "
                "overwritten. Choose another folder with --out."
            )
    with locked(folder):
        if not (folder / _MARKER).exists():
            Store(folder).mark_format()
        yield existing_store(folder)
