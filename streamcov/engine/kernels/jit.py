"""The decorators that compile kernels and loops, and the flags that they share.

`pinned.py` explains the pinned and `in_place` tuples that some of them take.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

from streamcov.engine.kernels.cache import note_sources
from streamcov.engine.kernels.compiler import KernelCompiler, LoopCompiler, SharedKernelCompiler

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_FLAGS: dict[str, Any] = {
    "fastmath": {"contract"},  # never the flags that assume away NaN or infinity
    "error_model": "numpy",
    "_nrt": False,  # nothing is allocated, so nothing needs its references counted
}
_KERNEL = _FLAGS | {"no_cfunc_wrapper": True, "forceinline": True}
_LOOP = _FLAGS | {"no_cfunc_wrapper": True, "pipeline_class": LoopCompiler}


def kernel(function: Function) -> Function:
    """Compile `function` into the kernels and loops that call it."""
    note_sources(function)
    return cast(Function, register_jitable(**_KERNEL, pipeline_class=KernelCompiler)(function))


def shared_kernel(function: Function) -> Function:
    """Make a `kernel` that is cached by itself, since it is large and many models use it.

    It must not call a `polymorphic` function, whose methods the cache cannot follow.
    """
    note_sources(function)
    jitable = register_jitable(**_KERNEL, pipeline_class=SharedKernelCompiler)
    return cast(Function, jitable(function))


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, at its first call. It lets other threads run."""
    note_sources(function)
    return cast(Function, numba.njit(**_LOOP, nogil=True)(function))


@intrinsic
def release_gil(typing_context: Any) -> Any:
    """Release the GIL in a loop of `compile_for`, where `nogil` would slow a single arrival."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        state = context.get_python_api(builder).save_thread()
        return builder.ptrtoint(state, context.get_value_type(numba.intp))

    return numba.intp(), generate


@intrinsic
def take_gil(typing_context: Any, thread: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        api = context.get_python_api(builder)
        api.restore_thread(builder.inttoptr(arguments[0], api.voidptr))
        return context.get_dummy_value()

    return numba.none(numba.intp), generate


def compile_for(function: Function, *arguments: Any) -> Function:
    """Return machine code for `function`, from the cache if possible.

    The result checks no types, which would take longer than an update. It must only be called
    with arguments of the same types, ranks and layouts as these.
    """
    types = tuple(map(numba.typeof, arguments))
    return cast(Function, numba.njit(**_LOOP)(function).compile(types))


def callback(function: Callable[[Any, int, int], int]) -> Callable[[Any], int]:
    """Compile a function of an `in_place` tuple and two integers, for a kernel to call by address.

    What is returned gives that address, for the type of the tuple that it is passed.
    """
    note_sources(function)

    @functools.cache
    def compiled_for(kind: Any) -> Any:
        signature = numba.int64(kind, numba.int64, numba.int64)
        return numba.cfunc(signature, **_FLAGS, pipeline_class=LoopCompiler)(function)

    return lambda example: cast(int, compiled_for(numba.typeof(example)).address)


def switch(kernels: Mapping[int, Callable[..., Result]]) -> Callable[..., Result]:
    """Return a kernel whose first argument says which of `kernels` gets the others."""
    (code, first), *others = kernels.items()
    if others:
        rest = switch(dict(others))

    def last(which: int, *arguments: Any) -> Result:
        return first(*arguments)

    def choose(which: int, *arguments: Any) -> Result:
        return first(*arguments) if which == code else rest(which, *arguments)

    return kernel(choose if others else last)


def polymorphic(function: Function) -> Function:
    """Make `function` a kernel that calls the method of that name of a pinned tuple."""
    overload(function, _KERNEL | {"pipeline_class": KernelCompiler}, strict=False)(
        lambda owner, *_: getattr(owner.python_type, function.__name__)
    )
    return function


def cell(kind: type = int) -> NDArray[Any]:
    """Return a number that kernels can change, as `cell[0]`. It starts at zero."""
    return np.zeros(1, kind)
