"""Advantages for a policy that takes several picks to play a round."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from gridsense_agents.rl.features.task import TASK_COLUMN


class RoundBuffer(RolloutBuffer):
    """γ and λ apply between rounds only. So even at γ = 0, every pick answers for its round.

    With `copies`, each env's error is taken less the mean of those that play its episode. Its
    reward is a lead over them, which the critic can explain only by their states beside its own.
    """

    def __init__(self, *arguments: Any, copies: int = 1, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.copies = copies

    def compute_returns_and_advantage(self, last_values: Tensor, dones: np.ndarray) -> None:
        ends_round = self.observations[:, :, 0, TASK_COLUMN["ends_round"]] > 0
        goes_on = 1 - np.vstack([self.episode_starts[1:], dones])
        discounts = goes_on * np.where(ends_round, self.gamma, 1)
        traces = discounts * np.where(ends_round, self.gae_lambda, 1)
        next_values = np.vstack([self.values[1:], last_values.numpy(force=True).ravel()])
        errors = self.rewards + discounts * next_values - self.values
        if self.copies > 1:
            alike = errors.reshape(self.buffer_size, -1, self.copies)
            errors = (alike - alike.mean(axis=2, keepdims=True)).reshape(errors.shape)
        advantage = np.zeros(self.n_envs)
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + traces[step] * advantage
        self.returns = self.advantages + self.values
