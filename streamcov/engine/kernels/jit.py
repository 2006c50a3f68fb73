"""The compiler's set-up: its flags and its on-disk cache."""

import contextlib
import hashlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_FLAGS: dict[str, Any] = {
    "fastmath": {"contract"},  # never the flags that assume away NaN or infinity
    "error_model": "numpy",
    "_nrt": False,  # nothing is allocated, so nothing needs its references counted
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile `function` into the kernels that call it."""
    return cast(Function, register_jitable(**_FLAGS, forceinline=True)(function))


@intrinsic
def release_gil(typing_context: Any) -> Any:
    """numba's own `nogil` would do this at every call, which slows a single arrival."""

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
    """Machine code for `function`, from the cache if possible.

    The result checks no types, which would take longer than an update. It must only be called
    with arguments of the same types, ranks and layouts as these.
    """
    # numba would not notice a change in another file, so the cache's name covers every kernel.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
    dispatcher = numba.njit(**_FLAGS)(function)
    try:
        dispatcher.enable_caching()
        outlook = "later runs of this kind of model start at once"
    except RuntimeError:
        outlook = "to do so only once, set NUMBA_CACHE_DIR to a writable folder"
    with (
        global_compiler_lock,
        _no_unrolling(),
        event.install_listener("numba:compile", _Announcer(outlook)),
    ):
        return cast(Function, dispatcher.compile(tuple(map(numba.typeof, arguments))))


@contextlib.contextmanager
def _no_unrolling() -> Iterator[None]:
    """Unrolling the many short loops over features doubles the time to compile, for no speed.

    numba has no option for it, so LLVM's default is changed while the compiler's lock is held.
    """
    default = llvm.create_pipeline_tuning_options

    def without_unrolling(*arguments: Any, **keywords: Any) -> Any:
        options = default(*arguments, **keywords)
        options.loop_unrolling = False
        return options

    llvm.create_pipeline_tuning_options = without_unrolling
    try:
        yield
    finally:
        llvm.create_pipeline_tuning_options = default


class _Announcer(event.Listener):
    """Explains the pause when the cache is empty."""

    def __init__(self, outlook: str) -> None:
        self.outlook, self.announced = outlook, False

    def on_start(self, event: object) -> None:
        if not self.announced:
            log.warning("compiling the engine for this machine; %s", self.outlook)
        self.announced = True

    def on_end(self, event: object) -> None:
        pass


def cell(value: float) -> NDArray[Any]:
    """A number that kernels can change, as `cell[0]`."""
    return np.array([value])
