"""The decorator of the few hot loops."""

import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import _Intrinsic, is_jitted

from gridsense_env.core.digests import digest, files_digest
from gridsense_env.core.modules import PACKAGES

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the machine code between runs.

    Arithmetic stays IEEE, so that NaN is still NaN; only multiply-adds may fuse.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither makes nor returns an array, and so need not count references to any.

    On small arrays, that counting takes longer than the arithmetic.
    """
    return _compiled(function, _nrt=False)


def summing_kernel(function: Function) -> Function:
    """A lean kernel that may add in any order, so that its sums run in SIMD lanes."""
    return _compiled(function, _nrt=False, fastmath={"contract", "reassoc"})


def _compiled(function: Function, **options: Any) -> Function:
    options = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": True} | options
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written to
        return cast(Function, numba.njit(**options)(function))
    if is_jitted(compiled) and function.__module__.partition(".")[0] in PACKAGES:
        # numba's own stamp is of one file, and so misses an edit to a callee in another.
        compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
    return cast(Function, compiled)


@cache
def _stamp(module: str) -> str:
    """A hash of a module's source, and of the modules whose compiled code it has imported."""
    names = vars(sys.modules[module])
    compiled = (one for one in names.values() if is_jitted(one) or isinstance(one, _Intrinsic))
    others = sorted({one.__module__ for one in compiled} - {module})
    return digest(files_digest([Path(names["__file__"])]), *map(_stamp, others))
