"""Makes a run the same whichever runs its process has played before."""

import random
import sys
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from importlib import machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gridsense_env.core.compiled import kernel
from gridsense_env.core.modules import is_own_module


@contextmanager
def independent(seed: int) -> Iterator[None]:
    """Seed the global generators. Afterwards, undo what an agent commonly does to its process."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    _seed_compiled_code(seed)
    modules, path = set(sys.modules), list(sys.path)
    try:
        with _torch_seeded(seed), np.errstate(), chdir(Path.cwd()):
            yield
    finally:
        sys.path[:] = path
        _forget_own(set(sys.modules) - modules)


@kernel
def _seed_compiled_code(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002


@contextmanager
def _torch_seeded(seed: int) -> Iterator[None]:
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
    hook = _SeedsTorchOnImport(seed)
    sys.meta_path.insert(0, hook)
    try:
        yield
    finally:
        sys.meta_path.remove(hook)


class _SeedsTorchOnImport:
    """torch takes seconds to import, so that is left to the agents that want it."""

    def __init__(self, seed: int) -> None:
        self._seed, self._is_searching = seed, False

    def find_spec(self, name: str, *_: object) -> machinery.ModuleSpec | None:
        if name != "torch" or self._is_searching:
            return None
        self._is_searching = True
        spec = util.find_spec(name)
        self._is_searching = False
        if spec is not None and spec.loader is not None:
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_seed(torch: ModuleType) -> None:
                execute(torch)
                torch.manual_seed(self._seed)

            loader.exec_module = execute_and_seed
        return spec


def _forget_own(modules: set[str]) -> None:
    """Two students can then each have a `helpers.py`, and no run inherits another's globals."""
    own = {name: name.partition(".")[0] for name in modules if is_own_module(name)}
    # A package with a compiled module cannot be loaded twice.
    tops = set(own.values()) - {top for name, top in own.items() if _is_compiled(name)}
    for name in modules:
        if name.partition(".")[0] in tops:
            del sys.modules[name]


def _is_compiled(module: str) -> bool:
    loader = getattr(sys.modules[module], "__loader__", None)
    return isinstance(loader, machinery.ExtensionFileLoader)
