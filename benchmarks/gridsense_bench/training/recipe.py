"""What a training run is asked to do, checked before anything is built."""

from dataclasses import dataclass, field
from typing import Any

from gridsense_bench.training.vec_env import ActionWrapper
from gridsense_env.core.checks import number, whole_number
from gridsense_env.core.errors import ArgumentError, unknown_name
from gridsense_env.scenarios import resolve_scenario
from gridsense_env.wrappers import MaskAction, ScoreAction, SubsetAction

ALGORITHMS = ("ppo", "a2c", "dqn", "sac", "recurrent-ppo")
PER_METER, MLP = "per-meter", "mlp"
WRAPPERS: dict[str, ActionWrapper] = {
    "score": ScoreAction,
    "subset": SubsetAction,
    "mask": MaskAction,
}
_NEEDED_WRAPPER = {"dqn": "subset", "sac": "score"}


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """With the number of steps, it decides the result. `settings` are arguments of the env."""

    scenarios: list[str]
    algo: str = "ppo"
    policy: str = PER_METER
    use_filter: bool = True
    seed: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    wrapper: str | None = None
    gamma: float | None = None  # None, here and below, leaves the choice to `models`
    learning_rate: float | None = None
    start: str | None = None  # a policy file
    rough: list[str] | None = None  # scenarios to train on in their rough forms

    def __post_init__(self) -> None:
        if self.algo not in ALGORITHMS:
            raise unknown_name("algorithm", self.algo, ALGORITHMS)
        if self.policy not in (PER_METER, MLP):
            raise unknown_name("policy", self.policy, (PER_METER, MLP))
        whole_number("seed", self.seed, 0, 2**32 - 1)
        if self.policy == PER_METER and self.algo != "ppo":
            raise ArgumentError(f"The per-meter policy is for PPO. Give {self.algo} --policy mlp.")
        if self.policy == MLP and len(self.scenarios) > 1:
            raise ArgumentError(
                "An MLP is tied to one feeder and budget. Give one --scenario, or train on "
                "several with --algo ppo --policy per-meter."
            )
        if self.policy == MLP and not self.use_filter:
            raise ArgumentError("An MLP has no filter. Leave out --no-filter.")
        if self.policy == MLP and (self.start or self.rough):
            raise ArgumentError("--start and --rough are for the per-meter policy. Leave them out.")
        if self.gamma is not None:
            number("gamma", self.gamma, 0, 1)
        if self.learning_rate is not None:
            number("learning_rate", self.learning_rate, 0, 1, above=True)
        if self.wrapper is not None:
            self._check_wrapper(self.wrapper)

    @property
    def action_wrapper(self) -> ActionWrapper | None:
        return WRAPPERS.get(self.wrapper or _NEEDED_WRAPPER.get(self.algo, ""))

    def _check_wrapper(self, name: str) -> None:
        if name not in WRAPPERS:
            raise unknown_name("wrapper", name, WRAPPERS)
        if self.policy == PER_METER:
            raise ArgumentError("The per-meter policy needs no --wrapper. Give --policy mlp.")
        if name != (needed := _NEEDED_WRAPPER.get(self.algo, name)):
            raise ArgumentError(f"{self.algo} acts only through --wrapper {needed}, not {name}.")


def recipe_for(
    settings: dict[str, Any],
    *,
    algo: str,
    policy: str | None,
    wrapper: str | None = None,
    **rest: Any,
) -> Recipe:
    """From the command's options, with its defaults for the scenario and the policy."""
    settings = dict(settings)
    if settings.pop("split", "train") != "train":
        raise ArgumentError(
            "Training uses the train split, so that the test split stays unseen. Leave out split."
        )
    given = settings.pop("scenario", None)
    scenarios = given if isinstance(given, list) and given else [given]
    return Recipe(
        scenarios=list(dict.fromkeys(resolve_scenario(one, settings).name for one in scenarios)),
        algo=algo,
        policy=policy or (PER_METER if algo == "ppo" and not wrapper else MLP),
        wrapper=wrapper and wrapper.lower().removesuffix("action"),  # the class's name will do
        settings=settings,
        **rest,
    )
