"""An agent with its parameters, as written in `name(key=value)` or handed over in Python."""

import functools
import glob
import os
import pickle
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from gridsense_agents.rl.network import FILE_NAME as POLICY
from gridsense_bench.contenders.base import AgentCode
from gridsense_bench.contenders.kinds import find_source
from gridsense_bench.contenders.objects import object_source
from gridsense_bench.contenders.python_code import split_class
from gridsense_bench.core.fingerprints import object_digest
from gridsense_env.core.calls import split_call
from gridsense_env.core.digests import digest, files_digest
from gridsense_env.core.errors import ArgumentError
from gridsense_env.core.files import is_file

_EXAMPLE = "tracking-ucb(discount=0.99)"


@dataclass(frozen=True)
class Contender:
    name: str
    params: Mapping[str, Any]
    source: AgentCode
    folder: Path = Path()  # where relative paths start, in its name and in its parameters
    typed: str = ""  # the name or path that found it, which an object lacks
    label: str = ""  # what tables call it, if not its name. Agents with one label are pooled
    wrappers: tuple["Contender", ...] = ()  # of the env that it plays, innermost first
    told: str = "all"  # the level of knowledge that it is held to

    @property
    def self_contained(self) -> bool:
        """Whether its runs execute no code of the user's."""
        return self.source.self_contained and not self.wrappers

    def digest(self) -> str:
        files: list[Path] = []
        if self.source.built_in:  # it reads what it is given, where a user's agent may write it
            self.with_paths(files.append)
        return digest(
            self.source.digest,
            object_digest(f"A parameter of {self.name}", sorted(self.params.items())),
            files_digest(filter(is_file, [*files, *(file / POLICY for file in files)])),
            *(wrapper.digest() for wrapper in self.wrappers),
        )

    def with_paths(self, change: Callable[[Path], object]) -> dict[str, Any]:
        """The parameters, with `change` applied to each text that names a file or a folder."""

        def changed(value: Any) -> Any:
            if type(value) in (list, tuple):
                return type(value)(map(changed, value))
            if type(value) is dict:
                return {key: changed(item) for key, item in value.items()}
            path = _named_path(value, self.folder) if isinstance(value, str) and value else None
            return value if path is None else change(path)

        return {key: changed(value) for key, value in self.params.items()}

    def arguments(self) -> dict[str, Any]:
        """The parameters for one run: a copy, which the agent is free to change."""
        params = self.params if self.folder == Path() else self.with_paths(str)
        return dict(pickle.loads(cloudpickle.dumps(params)))


def _named_path(text: str, folder: Path) -> Path | None:
    """A bare word, as in mode="fast", is not taken for a folder that happens to share it."""
    for path in (folder / text, Path(os.path.expanduser(text))):  # noqa: PTH111
        if is_file(path) or is_file(path / POLICY) or ("/" in text[1:] and os.path.isdir(path)):  # noqa: PTH112
            return path
    return None


def contenders(agent: object, folder: Path = Path(), *, name: str = "") -> list[Contender]:
    """What one entry of a list of agents stands for: several, if it is a pattern of files.

    A relative path starts from `folder`. `name` replaces the name that tables would show.
    """
    if isinstance(agent, Contender):
        return [agent]
    if isinstance(agent, str | Path):
        typed, params = split_call(str(agent).strip(), "agent", _EXAMPLE)
        matches = _expand(typed, folder)
        shown = name if len(matches) == 1 else ""
        return [
            Contender(shown or match, params, find_source(match, folder), folder, match)
            for match in matches
        ]
    params = {}
    if isinstance(agent, functools.partial) and not agent.args:
        params, agent = agent.keywords, agent.func
    if hasattr(agent, "policy") and hasattr(agent, "learn") and not callable(agent):
        raise ArgumentError("Pass a Stable-Baselines3 model as gridsense_agents.SB3Agent(model).")
    if not callable(agent):
        raise ArgumentError(
            f"An agent is a name or a class, not {type(agent).__name__} {agent!r:.60}. Each "
            "episode builds its own, so pass MyAgent, or functools.partial(MyAgent, rate=0.1)."
        )
    name = name or getattr(agent, "__name__", type(agent).__name__)
    return [Contender(name, params, object_source(name, agent))]


def _expand(name: str, folder: Path) -> list[str]:
    pattern, class_name = split_class(name)
    if not re.search(r"[*?[]", pattern) or (folder / pattern).exists():
        return [name]
    found = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    files = sorted(Path(file).as_posix() for file in found if not Path(file).name.startswith("_"))
    if not files:
        raise ArgumentError(
            f"Agent {name!r}: no file in {folder.absolute()} matches. Check the pattern."
        )
    return [f"{file}:{class_name}" if class_name else file for file in files]
