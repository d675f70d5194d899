"""Opens a .dss master file."""

import importlib.util
import os
import pickle
import re
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridsense_env.core.errors import (
    FeederError,
    GridSenseError,
    TooLargeError,
    notify,
    unknown_name,
)
from gridsense_env.core.files import is_file
from gridsense_env.feeders.network import Network
from gridsense_env.feeders.opendss.engine import missing_extra
from gridsense_env.feeders.opendss.shapes import Shapes

MOST_SECONDS, MOST_MEMORY = 60, 8 * 2**30
REGULATORS = ("follow", "fixed")


def is_dss(path: Path) -> bool:
    """By its name; or, since masters are often saved as .txt, by its New Circuit."""
    if path.suffix.lower() == ".txt" and is_file(path := path.expanduser()):
        with suppress(OSError), path.open("rb") as file:
            return bool(re.search(rb"(?im)^\W*new\s+(object=)?\W?circuit\.", file.read(2**16)))
    return path.suffix.lower() == ".dss"


def read_dss(path: Path, *, regulators: str = "follow", encoding: str | None = None) -> Network:
    """`regulators` "follow" each round's load, or stay "fixed" where the file's own puts them."""
    if not isinstance(regulators, str) or regulators not in REGULATORS:
        raise unknown_name("regulators", regulators, REGULATORS)
    result = _in_child(path, str(encoding or ""), regulators)
    network: Network = result[0]
    slips = tuple(f"{path.name}: {slip}" for slip in result[1])
    notify(slips)  # at once, since they make the feeder's own voltages wrong
    return replace(network, notices=slips + network.notices, _slips=slips, _encoding=encoding)


def read_shapes(network: Network, mode: str | None, round_seconds: float | None) -> Shapes:
    path, encoding = network.input_files[0], network._encoding or ""
    shapes: Shapes = _in_child(path, encoding, "shapes", mode or "", str(round_seconds or 0))
    return shapes


def _in_child(path: Path, *job: str) -> Any:
    if not is_file(path := path.expanduser()):
        found = "this is not a file" if path.exists() else "the file does not exist"
        raise FeederError(f"{path} cannot be used: {found}. Check the path.")
    if importlib.util.find_spec("dss") is None:
        raise missing_extra()
    command = [sys.executable, "-B", "-P", "-m", f"{__package__}.child", str(path), *job]
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        child = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=MOST_SECONDS,
            env=os.environ | settings,
        )
    except subprocess.TimeoutExpired as late:
        raise TooLargeError(
            f"{_place(path, late.stderr)} it takes more than {MOST_SECONDS} s to open, which is "
            "the limit. Remove solves and load shapes that are not needed, or use a part of it."
        ) from None
    if child.returncode:
        raise FeederError(
            f"{_place(path, child.stderr)} OpenDSS crashed, or needs more than "
            f"{MOST_MEMORY >> 30} GB. Check the counts there, such as of phases and windings."
        )
    result = pickle.loads(child.stdout)
    if isinstance(result, GridSenseError):
        kind = TooLargeError if isinstance(result, TooLargeError) else FeederError
        raise kind(f"{_place(path, child.stderr)} {result}")
    return result


def _place(path: Path, progress: bytes | None) -> str:
    last = (progress or b"").decode(errors="replace").strip().rpartition("\n")[2]
    return f"{path} cannot be used" + (f" ({last[:300]}):" if last else ":")
