"""The per-meter network as a Stable-Baselines3 policy, with a critic beside it."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.distributions import CategoricalDistribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import create_mlp
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn
from torch.distributions import Categorical

from gridsense_agents.rl.features.formats import VIEWS
from gridsense_agents.rl.features.meters import COLUMN
from gridsense_agents.rl.features.task import ADVICE_SCALE, TASK_COLUMN
from gridsense_agents.rl.network import PolicyNetwork
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.files import write_atomically

_NEVER = -1e9  # a logit; −∞ would make the entropy's gradient NaN
_QUOTA_WORTH = 3.0  # a critic's first guess at the worth of a whole quota to spare


class PerMeterPolicy(ActorCriticPolicy):
    """Picks one row of a (meters, features) observation. No weight depends on how many there are.

    `use_filter` records whether the env's features had the filter, so that play has the same.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        *,
        hidden: Sequence[int] = (32, 32),
        use_filter: bool = True,
        **options: Any,
    ) -> None:
        shape = observation_space.shape or ()
        if len(shape) != 2 or shape[1] not in VIEWS:
            raise ArgumentError(
                "PerMeterPolicy needs a row of features for each meter, and this env gives "
                f"{observation_space.shape}. Train it on gridsense_bench.training.PerMeterVecEnv."
            )
        self.hidden, self.use_filter = list(hidden), use_filter
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        _, inputs = self.observation_space.shape or ()
        relu: Any = partial(nn.ReLU, inplace=True)
        self.scorer = nn.Sequential(*create_mlp(inputs, 1, self.hidden, relu))
        self._has_task = VIEWS[inputs].format >= 3
        self.critic = nn.Sequential(*create_mlp((2 + self._has_task) * inputs, 1, [64, 64]))
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"hidden": self.hidden, "use_filter": self.use_filter}
        return super()._get_constructor_parameters() | own

    @torch.no_grad()
    def start_from(self, network: PolicyNetwork | None) -> None:
        """Score as `network` does, whose layers may be narrower. Without one, stay near 0.

        Unless it has seen the feature `advice`, the last two units of each layer add that.
        """
        layers = [layer for layer in self.scorer if isinstance(layer, nn.Linear)]
        for layer, (weights, biases) in zip(
            layers, network.layers if network else (), strict=False
        ):
            layer.weight[: len(biases)] = 0
            layer.weight[: len(biases), : len(weights)] = torch.as_tensor(weights.T)
            layer.bias[: len(biases)] = torch.as_tensor(biases)
        if network is None or network.view.format < 3:
            first, *middle, last = layers
            signs = torch.tensor([1.0, -1.0])  # x = relu(x) − relu(−x)
            for layer in (first, *middle):
                layer.weight[-2:] = layer.bias[-2:] = 0
            first.weight[-2:, TASK_COLUMN["advice"]] = signs
            for layer in middle:
                layer.weight[-2:, -2:] = torch.eye(2)
            last.weight[0, -2:] = ADVICE_SCALE * signs

    def scores(self, features: Tensor) -> Tensor:
        available = features[..., COLUMN["available"]] > 0
        return torch.where(available, self.scorer(features)[..., 0], _NEVER)

    def get_distribution(self, obs: Any) -> CategoricalDistribution:
        choice = CategoricalDistribution(obs.shape[1])
        choice.distribution = Categorical(logits=self.scores(obs), validate_args=False)
        return choice

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        choice = self.get_distribution(obs)
        actions = choice.get_actions(deterministic)
        return actions, self._values(obs, choice), choice.log_prob(actions)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        choice = self.get_distribution(obs)
        return self._values(obs, choice), choice.log_prob(actions), choice.entropy()

    def predict_values(self, obs: Any) -> Tensor:
        return self._values(obs, self.get_distribution(obs))

    def obs_to_tensor(self, observation: Any) -> tuple[Tensor, bool]:
        """Unlike SB3's own, this takes any number of meters."""
        features = torch.as_tensor(np.asarray(observation, np.float32), device=self.device)
        return features.reshape(-1, *features.shape[-2:]), features.ndim == 3

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the policy file that `PPOAgent` and `gridsense bench --agent` read."""
        write_atomically(Path(path), self.to_network().to_bytes(), fix="Choose another path.")

    def to_network(self, **made_by: Any) -> PolicyNetwork:
        layers = tuple(
            (layer.weight.numpy(force=True).T.copy(), layer.bias.numpy(force=True).copy())
            for layer in self.scorer
            if isinstance(layer, nn.Linear)
        )
        return PolicyNetwork(layers, self.use_filter, made_by)

    def _values(self, features: Tensor, choice: CategoricalDistribution) -> Tensor:
        """The critic sees means of the features: over all rows, the likely picks, and the held."""
        weights = [features[..., COLUMN["available"]], choice.distribution.probs.detach()]
        if self._has_task:
            weights.append(features[..., TASK_COLUMN["held"]])
        shares = nn.functional.normalize(torch.stack(weights, dim=1), p=1, dim=2)
        means = shares @ features
        values: Tensor = self.critic(means.flatten(1))
        if self._has_task:
            return values + _QUOTA_WORTH * means[:, :1, TASK_COLUMN["surplus"]]
        return values
