"""The compiler's set-up: its flags and its on-disk cache."""

import contextlib
import functools
import hashlib
import inspect
import logging
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_FLAGS: dict[str, Any] = {
    "fastmath": {"contract"},  # never the flags that assume away NaN or infinity
    "error_model": "numpy",
    "_nrt": False,  # nothing is allocated, so nothing needs its references counted
}


def kernel(function: Function) -> Function:
    """Compile `function` into the kernels that call it."""
    return cast(
        Function, register_jitable(**_FLAGS, no_cfunc_wrapper=True, forceinline=True)(function)
    )


def compiled(function: Function) -> Function:
    """A loop that Python calls. It is compiled at its first call, and lets other threads run."""
    dispatcher = numba.njit(**_FLAGS, no_cfunc_wrapper=True, nogil=True)(_named_for_cache(function))
    _enable_cache(dispatcher)
    return cast(Function, dispatcher)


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
    dispatcher = numba.njit(**_FLAGS, no_cfunc_wrapper=True)(_named_for_cache(function))
    outlook = "to do so only once, set NUMBA_CACHE_DIR to a writable folder"
    if _enable_cache(dispatcher):
        outlook = "later runs of this kind of model start at once"
    with (
        global_compiler_lock,
        _no_unrolling(),
        event.install_listener("numba:compile", _Announcer(outlook)),
    ):
        return cast(Function, dispatcher.compile(tuple(map(numba.typeof, arguments))))


def callback(function: Callable[[Any, int, int], int]) -> Callable[[int, Hashable], int]:
    """A function of a pinned tuple and two integers, which a kernel can call by its address.

    What is returned gives that address. It takes the pinned tuple, and a key that differs whenever
    the tuple's type does, since finding the type takes longer than a small batch.
    """
    made: dict[Hashable, CFunc] = {}
    _named_for_cache(function)

    def address(pinned: int, variant: Hashable) -> int:
        if variant not in made:
            signature = (numba.typeof(pinned), numba.int64, numba.int64), numba.int64
            code = CFunc(function, signature, {}, _FLAGS)
            _enable_cache(code)
            code.compile()
            made[variant] = code
        return cast(int, made[variant].address)

    return address


def _named_for_cache(function: Function) -> Function:
    """numba notices a change only in the function's own file, so the name covers its callees'."""
    function.__qualname__ = f"{function.__name__}_{_digest(Path(inspect.getfile(function)).parent)}"
    return function


@functools.cache
def _digest(folder: Path) -> str:
    """Of the folder's sources, the engine's kernels, and the module with the statuses."""
    kernels = Path(__file__).parent
    paths = {*folder.glob("*.py"), *kernels.rglob("*.py"), kernels.parent / "results.py"}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


def _enable_cache(compiler: Any) -> bool:
    """False if there is no folder to write to."""
    try:
        compiler.enable_caching()
    except RuntimeError:
        return False
    cache, load, save = (
        compiler._cache,
        compiler._cache.load_overload,
        compiler._cache.save_overload,
    )

    def load_unless_damaged(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # a file that was cut short can fail in any way
            with contextlib.suppress(OSError):
                cache.flush()
            return None

    def save_if_possible(*arguments: Any) -> None:
        with contextlib.suppress(Exception):  # as on a full disk; the next start compiles again
            save(*arguments)

    cache.load_overload, cache.save_overload = load_unless_damaged, save_if_possible
    return True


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


def cell(kind: type = int) -> NDArray[Any]:
    """A number that kernels can change, as `cell[0]`. It starts at zero."""
    return np.zeros(1, kind)
