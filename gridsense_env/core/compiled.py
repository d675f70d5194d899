"""The decorators of the few hot loops.

numba would optimise a kernel, wrap it for Python and C and make its machine code, and then do so
again inside each kernel that calls it. Here only a kernel that Python calls pays for that.
"""

import gc
import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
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


def _compiled(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    usual = {"error_model": "numpy", "fastmath": {"contract"}, "forceinline": True}
    options = {"nopython": True, "no_cfunc_wrapper": True} | usual | options
    compiled = _Kernel(function, targetoptions=options, pipeline_class=_Announced)
    # It fails where neither the package's folder nor the user's cache can be written to.
    with suppress(RuntimeError):
        compiled.enable_caching()
        if function.__module__.partition(".")[0] in PACKAGES:
            # numba's own stamp is of one file, and so misses an edit to a callee in another.
            compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
    return cast(Function, compiled)


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Python calls this. Other kernels call a twin, which is only ever inlined into them."""

    @cached_property
    def _twin(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return CPUDispatcher(self.py_func, targetoptions=options, pipeline_class=_ForInlining)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_


class _Announced(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        _announce()
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and little garbage
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                if not gc.get_freeze_count():  # count them as old, which spares two collections
                    gc.freeze()
                    gc.unfreeze()
                gc.enable()


class _ForInlining(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    """Hands its code to callers as it is. They optimise it, so it needs no machine code."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "private"),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
        super()._optimize_final_module()  # which drops the private functions


@cache
def _announce() -> None:
    """Once, and not in workers. It goes to the terminal even while output is redirected."""
    try:
        FunctionCache(kernel)
        rest = "Later runs start quickly."
    except RuntimeError:
        rest = "To do so only once, set NUMBA_CACHE_DIR to a folder that you can write to."
    if multiprocessing.parent_process() is None:
        print(f"GridSense is compiling, which takes some seconds. {rest}", file=sys.__stderr__)


@cache
def _stamp(module: str) -> str:
    """A hash of a module's source, and of the modules whose compiled code it has imported."""
    names = vars(sys.modules[module])
    compiled = (one for one in names.values() if is_jitted(one) or isinstance(one, _Intrinsic))
    others = sorted({one.__module__ for one in compiled} - {module})
    return digest(files_digest([Path(names["__file__"])]), *map(_stamp, others))
