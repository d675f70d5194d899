"""Trained policies: a folder from `gridsense train`, a policy.npz, or an SB3 model.zip."""

import json
import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from gridsense_agents import Agent
from gridsense_agents.rl.network import FILE_NAME as POLICY
from gridsense_agents.rl.network import PolicyNetwork, read_network
from gridsense_agents.rl.ppo import PPOAgent
from gridsense_agents.rl.sb3_agent import SB3Agent
from gridsense_bench.contenders.base import AgentCode, Factory, already_open
from gridsense_bench.core.fingerprints import object_digest
from gridsense_env.core.errors import ArgumentError, DataError, notify, unknown_name
from gridsense_env.polling.problem import Problem

MODEL, RUN = "model.zip", "training.json"


def trained_source(name: str, folder: Path) -> AgentCode | None:
    path = folder / Path(name).expanduser()
    if name and os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises for too long a name)
        path = _policy_in(path)
    factory: Factory
    if path.suffix == ".npz":
        factory, knows = partial(_per_meter_agent, read_network(path)), PPOAgent.knows
    elif path.suffix == ".zip":
        model = SB3Agent(path)
        factory, knows = partial(_sb3_agent, model), model.knows
    else:
        return None
    return AgentCode(
        open=partial(already_open, factory),
        digest=object_digest(f"Agent {name!r}", factory),
        knows=knows,
        reads_history="history" in knows,
        built_in=True,  # the code is ours, so a misfit is the user's to fix, and not a failed run
        self_contained=path.suffix == ".npz",
    )


def _policy_in(folder: Path) -> Path:
    file = next((folder / name for name in (POLICY, MODEL) if (folder / name).is_file()), None)
    if file is None:
        raise DataError(
            f"{folder} holds no {POLICY} and no {MODEL}. Give a folder that `gridsense train` "
            f"wrote, or for a folder of agents, '{folder}/*.py'."
        )
    with suppress(OSError, ValueError, KeyError, TypeError):  # a folder of the user's own
        run = json.loads((folder / RUN).read_bytes())
        if not run["finished"]:
            notify([f"The training in {folder} is unfinished, at {run['steps']:,} steps."])
    return file


def _per_meter_agent(
    network: PolicyNetwork, problem: Problem, seed: int, **params: object
) -> Agent:
    if params:
        raise ArgumentError(f"A policy file takes no parameters. Leave out {next(iter(params))}.")
    return PPOAgent(problem, seed, policy=network)


def _sb3_agent(model: SB3Agent, problem: Problem, seed: int, **params: Any) -> Agent:
    known = ("deterministic", "normalizer")
    for param in params.keys() - known:
        raise unknown_name("model parameter", param, known)
    return model(problem, seed, **params)
