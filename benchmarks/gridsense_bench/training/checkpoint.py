"""All of a run's state in one pickle, so that a resumed run ends as an unbroken one would."""

import io
import pickle
import random
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from gridsense_bench.core.folders import write_file
from gridsense_env.core.errors import DataError
from gridsense_env.voltages.history import History


@dataclass
class Progress:
    """The model holds its optimiser, its replay buffer, and its envs in mid-episode."""

    model: BaseAlgorithm
    curve: list[dict[str, Any]] = field(default_factory=list)
    commands: list[str] = field(default_factory=list)
    cpu_seconds: float = 0.0
    finished: bool = False
    written: dict[str, str] = field(default_factory=dict)  # the hash of each file made from it


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Logger):  # it holds open files
            return Logger, (None, [])
        if isinstance(value, History):  # up to 200 MB, which it solves again on demand
            given = {name: kept for name, kept in vars(value).items() if name[0] != "_"}
            return partial(History, **given), ()
        if type(value) is np.ndarray and value.dtype == np.float32 and not value.any():
            return np.zeros, (value.shape, value.dtype)  # such as a buffer before its rollout
        return super().reducer_override(value)


def save_checkpoint(path: Path, progress: Progress) -> None:
    generators = random.getstate(), np.random.get_state(), torch.get_rng_state()  # noqa: NPY002
    file = io.BytesIO()
    _Pickler(file, protocol=4).dump((progress, generators))
    write_file(path, file.getvalue())


def load_checkpoint(path: Path) -> Progress:
    """Also sets the global generators, from which Stable-Baselines3 draws."""
    try:
        saved: tuple[Progress, Any] = pickle.loads(path.read_bytes())
        progress, generators = saved
    except Exception as cause:  # unpickling can raise anything
        raise DataError(
            f"{path} is damaged, or was written by other versions of the libraries "
            f"({cause!r:.120}). Install those, or train again with another --out."
        ) from cause
    random.setstate(generators[0])
    np.random.set_state(generators[1])  # noqa: NPY002
    torch.set_rng_state(generators[2])
    return progress
