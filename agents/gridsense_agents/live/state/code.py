"""A digest of an agent's code, so that a state is only put back into the code that saved it."""

import functools
import hashlib
from collections.abc import Collection
from pathlib import Path

from gridsense_env.core.code_walk import CodeWalk
from gridsense_env.core.digests import files_digest
from gridsense_env.core.modules import PACKAGES, code_files


def code_digest(classes: Collection[type], release: str) -> str:
    walk = CodeWalk([kind.__module__ for kind in classes])
    kinds = sorted(
        {base for kind in classes for base in kind.__mro__}, key=lambda k: k.__qualname__
    )
    words = [word for kind in kinds for word in walk.words(kind)]
    if any(map(is_ours, kinds)):
        words += [release, _our_source()]
    return hashlib.sha256("\n".join(words).encode(errors="replace")).hexdigest()


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in PACKAGES


@functools.cache
def _our_source() -> str:
    return files_digest(code_files(Path(__file__).parents[2]))
