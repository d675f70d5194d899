"""Trains a model, and stops now and then to measure it and to save it."""

import math
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from threadpoolctl import threadpool_limits

from gridsense_bench.training.checkpoint import Progress
from gridsense_bench.training.models import new_model, timesteps_a_round
from gridsense_bench.training.recipe import Recipe
from gridsense_bench.training.run_folder import RunFolder, open_run
from gridsense_bench.training.validation import Validation

Show = Callable[[int, float], None]  # the steps so far, and the latest capture

_STOPS = 8
_LEAST_GAP = 1000  # steps between two stops
_DRAWING_GAP = 30.0  # processor seconds between two figures, which are slow to draw


def train(recipe: Recipe, steps: int, out: Path, *, command: str, show: Show) -> pd.DataFrame:
    """Train until `out` holds a run of at least `steps` rounds. Returns its learning curve."""
    # The networks are too small to gain from threads, and with one the sums keep their order.
    torch.set_num_threads(1)
    with threadpool_limits(1), open_run(out, recipe) as folder:
        progress = folder.resume() or Progress(new_model(recipe))
        model = progress.model
        remaining = math.ceil(steps * timesteps_a_round(model)) - model.num_timesteps
        if remaining > 0:
            if command not in progress.commands:
                progress.commands.append(command)
            model.set_logger(configure(str(out / "tensorboard"), ["tensorboard"]))
            try:
                stops = _Stops(folder, progress, steps, show)
                model.learn(remaining, stops, reset_num_timesteps=False)
            finally:
                model.logger.close()
    return pd.DataFrame(progress.curve)


class _Stops(BaseCallback):
    """Stops between an update and the next rollout, where a checkpoint loses nothing."""

    def __init__(self, folder: RunFolder, progress: Progress, steps: int, show: Show) -> None:
        super().__init__()
        self._folder, self._progress, self._total, self._show = folder, progress, steps, show
        recipe = folder.recipe
        self._validations = {name: Validation(recipe, name) for name in recipe.scenarios}
        self._clock = self._drawn = time.process_time()

    def _on_rollout_start(self) -> None:
        if not self._progress.curve or self._steps() >= self._next_stop():
            self._stop(finished=False)

    def _on_step(self) -> bool:
        self._show_latest()
        return True

    def _on_training_end(self) -> None:
        self._stop(finished=True)
        self._show_latest()

    def _steps(self) -> int:
        return round(self.model.num_timesteps / timesteps_a_round(self.model))

    def _next_stop(self) -> float:
        """Spaced as squares, since the curve is steepest at its start."""
        last: int = self._progress.curve[-1]["steps"]
        passed = math.floor(_STOPS * math.sqrt(last / self._total))
        return max(self._total * ((passed + 1) / _STOPS) ** 2, last + _LEAST_GAP)

    def _stop(self, *, finished: bool) -> None:
        progress, now = self._progress, time.process_time()
        progress.cpu_seconds += now - self._clock
        self._clock = now
        for scenario, validation in self._validations.items():
            capture = validation.capture(self.model.policy)
            self.logger.record(f"{validation.metric}/{scenario}", capture)
            progress.curve.append(
                {
                    "scenario": scenario,
                    "steps": self._steps(),
                    "metric": validation.metric,  # what the next two columns hold
                    "capture": capture,
                    "static": validation.static,
                    "episodes": validation.episodes,
                    "cpu_seconds": round(progress.cpu_seconds, 1),
                }
            )
        self.logger.dump(self.model.num_timesteps)
        if draw := finished or now - self._drawn > _DRAWING_GAP:
            self._drawn = now
        self._folder.save(progress, finished=finished, draw=draw)

    def _show_latest(self) -> None:
        latest = [point["capture"] for point in self._progress.curve[-len(self._validations) :]]
        self._show(self._steps(), sum(latest) / len(latest))
