"""The folder of one training run. Every file in it appears whole or not at all."""

import hashlib
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from gridsense_agents.rl.network import FILE_NAME as POLICY
from gridsense_agents.rl.network import read_network
from gridsense_agents.rl.torch_policy import PerMeterPolicy
from gridsense_bench.contenders.trained import MODEL, RUN
from gridsense_bench.core.folders import locked, write_file
from gridsense_bench.core.settings import plain
from gridsense_bench.training.checkpoint import Progress, load_checkpoint, save_checkpoint
from gridsense_bench.training.curve import curve_png
from gridsense_bench.training.models import first_env_seed
from gridsense_bench.training.recipe import Recipe
from gridsense_env.core.digests import files_digest
from gridsense_env.core.errors import DataError, listing, notify
from gridsense_env.core.files import is_file
from gridsense_env.core.sizes import check_run_fits
from gridsense_env.world import build_world

CHECKPOINT, CURVE, FIGURE = "checkpoint.pkl", "curve.csv", "curve.png"
_LIBRARIES = ("gridsense-env", "numpy", "stable-baselines3", "torch")


@dataclass(frozen=True)
class RunFolder:
    path: Path
    recipe: Recipe
    inputs: dict[str, str]  # the hash of each file that the scenarios are read from

    def resume(self) -> Progress | None:
        if (self.path / CHECKPOINT).exists():
            progress = load_checkpoint(self.path / CHECKPOINT)
            if lost := [name for name, was in progress.written.items() if self._hash(name) != was]:
                notify([f"Writing {listing(lost)} in {self.path} again, from its {CHECKPOINT}."])
                self.save(progress, finished=progress.finished)
            return progress
        if (self.path / RUN).exists() and json.loads((self.path / RUN).read_bytes()).get("steps"):
            raise DataError(
                f"{self.path} holds a trained policy but no {CHECKPOINT}, so its run cannot go on. "
                "Choose another --out."
            )
        return None

    def save(self, progress: Progress, *, finished: bool, draw: bool = True) -> None:
        """The checkpoint comes last, so that it is never ahead of the other files."""
        model, curve = progress.model, pd.DataFrame(progress.curve)
        record = {
            "command": " && ".join(progress.commands),
            "recipe": _described(self.recipe),
            "steps": progress.curve[-1]["steps"],
            "env_seeds": [first_env_seed(self.recipe) + env for env in (0, model.n_envs - 1)],
            "versions": {name: metadata.version(name) for name in _LIBRARIES},
        }
        state = {"inputs": self.inputs, "finished": finished}
        self._write(RUN, json.dumps(record | state, indent=2).encode())
        if isinstance(model.policy, PerMeterPolicy):
            self._write(POLICY, model.policy.to_network(**record).to_bytes())
        model.save(file := io.BytesIO())
        self._write(MODEL, file.getvalue())
        self._write(CURVE, curve.to_csv(index=False).encode())
        if draw:
            self._write(FIGURE, curve_png(curve, f"{self.recipe.algo}, {self.recipe.policy}"))
        progress.finished = finished
        progress.written = {name: self._hash(name) for name in (POLICY, MODEL, CURVE, FIGURE)}
        save_checkpoint(self.path / CHECKPOINT, progress)

    def _hash(self, name: str) -> str:
        return files_digest(filter(is_file, [self.path / name]))

    def _write(self, name: str, content: bytes) -> None:
        write_file(self.path / name, content)


@contextmanager
def open_run(path: Path, recipe: Recipe) -> Iterator[RunFolder]:
    """A folder that is new or holds this same run, locked against other processes."""
    worlds = (build_world(scenario, **recipe.settings) for scenario in recipe.scenarios)
    inputs: dict[str, str] = {}
    for world in worlds:
        check_run_fits(world.problem.horizon, world.problem.budget)
        inputs |= {str(file): files_digest([file]) for file in world.input_files}
    if recipe.start:
        inputs[recipe.start] = hashlib.sha256(
            read_network(Path(recipe.start)).to_bytes()
        ).hexdigest()
    with locked(path):
        _check_is_ours(path, recipe, inputs)
        yield RunFolder(path, recipe, inputs)


def _check_is_ours(path: Path, recipe: Recipe, inputs: dict[str, str]) -> None:
    names = (RUN, POLICY, MODEL, CHECKPOINT, CURVE, FIGURE)
    if not (present := [name for name in names if (path / name).exists()]):
        return
    try:
        run = json.loads((path / RUN).read_bytes())
        saved, inputs_then = dict(run["recipe"]), dict(run.get("inputs", inputs))
    except (OSError, ValueError, KeyError, TypeError):
        raise DataError(
            f"{path} is not a training folder, or its {RUN} is damaged, and its "
            f"{listing(present)} would be overwritten. Choose another --out."
        ) from None
    changes = [
        f"{key} was {saved.get(key)}, not {value}"
        for key, value in _described(recipe).items()
        if saved.get(key) != value
    ]
    if changes:
        raise DataError(
            f"{path} holds another run: its {listing(changes)}. "
            "Give the same options to go on with it, or choose another --out."
        )
    if changed := [file for file, now in inputs.items() if now not in inputs_then.values()]:
        raise DataError(
            f"{listing(changed)} has changed since the run in {path} began. "
            "Put the old data back to go on with it, or choose another --out."
        )


def _described(recipe: Recipe) -> Any:
    return plain(asdict(recipe))
