"""Agents handed over in Python: a class, or anything else that builds an agent when called."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from gridsense_bench.contenders.base import AgentCode, Factory, first_line, may_read_history
from gridsense_bench.core.fingerprints import describe, object_digest, portable_pickle
from gridsense_env.core.digests import digest, files_digest
from gridsense_env.core.modules import installed_code, is_own_module


def object_source(name: str, factory: Factory) -> AgentCode:
    what = f"Agent {name!r}"
    description, own_modules = describe(what, factory)
    module = getattr(factory, "__module__", None) or ""
    package = module.partition(".")[0]
    from_library = module not in own_modules and not package.startswith("gridsense_")
    library = installed_code(package) if package and from_library else []
    return AgentCode(
        open=partial(_open, portable_pickle(what, factory)),
        digest=digest(object_digest(what, factory), files_digest(library)),
        knows=str(getattr(factory, "knows", "")),
        about=first_line(factory.__doc__) if isinstance(factory, type) else "",
        reads_history=may_read_history(description),
        tuning_grid=dict(getattr(factory, "tuning_grid", {})),
    )


@contextmanager
def _open(pickled: bytes) -> Iterator[Factory]:
    """Unpickling sets a class's attributes again, but would leave those that a run has added."""
    factory = pickle.loads(pickled)
    own = [kind for kind in getattr(factory, "__mro__", ()) if is_own_module(kind.__module__)]
    before = [set(vars(kind)) for kind in own]
    try:
        yield factory
    finally:
        for kind, names in zip(own, before, strict=True):
            for name in vars(kind).keys() - names:
                delattr(kind, name)
