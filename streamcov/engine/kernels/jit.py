"""The compiler's set-up: its flags and its on-disk cache."""

import contextlib
import functools
import hashlib
import logging
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import event
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic, overload, register_jitable
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

log = logging.getLogger(__name__)

_FLAGS: dict[str, Any] = {
    "fastmath": {"contract"},  # never the flags that assume away NaN or infinity
    "error_model": "numpy",
    "_nrt": False,  # nothing is allocated, so nothing needs its references counted
}
_INLINED = {"no_cfunc_wrapper": True, "forceinline": True}
_IMPORT = re.compile(r"^(?:from|import) (streamcov[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` into the kernels that call it."""
    return cast(Function, register_jitable(**_FLAGS, **_INLINED)(function))


def compiled(function: Function) -> Function:
    """Compile a loop that Python calls, at its first call. It lets other threads run."""
    dispatcher = numba.njit(**_FLAGS, no_cfunc_wrapper=True, nogil=True)(_named_for_cache(function))
    _enable_cache(dispatcher)
    return cast(Function, dispatcher)


@intrinsic
def release_gil(typing_context: Any) -> Any:
    """Release the GIL. numba's `nogil` would do so at every call, slowing a single arrival."""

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


def callback(function: Callable[[Any, int, int], int]) -> Callable[[Any], int]:
    """Compile a function of an `in_place` tuple and two integers, for a kernel to call by address.

    What is returned gives that address, for the type of the tuple that it is passed.
    """
    _named_for_cache(function)

    @functools.cache
    def compiled_for(kind: Any) -> CFunc:
        code = CFunc(function, ((kind, numba.int64, numba.int64), numba.int64), {}, _FLAGS)
        _enable_cache(code)
        code.compile()
        return code

    return lambda sample: cast(int, compiled_for(numba.typeof(sample)).address)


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
    overload(function, _FLAGS | _INLINED, strict=False)(
        lambda owner, *_: getattr(owner.python_type, function.__name__)
    )
    return function


def _named_for_cache(function: Function) -> Function:
    """Put a digest of all that `function` can read in its name, which is its key in the cache.

    numba itself notices a change only in the function's own file.
    """
    sources, pending = dict[str, bytes](), [function.__module__]
    while pending:
        if (module := pending.pop()) not in sources:
            sources[module], imported = _source_of(module)
            pending += imported
    digest = hashlib.sha256(b"".join(map(sources.__getitem__, sorted(sources))))
    function.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:12]}"
    return function


@functools.cache
def _source_of(module: str) -> tuple[bytes, list[str]]:
    """Return a loaded module's source, and the names that it imports from this package."""
    if not (path := getattr(sys.modules.get(module), "__file__", None)):
        return b"", []
    source, imported = Path(path).read_bytes(), list[str]()
    for home, names in _IMPORT.findall(source.decode()):
        imported += home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))
    return source, imported


def _enable_cache(compiler: Any) -> bool:
    """Keep the compiled code on disk, and return False if there is no folder to write to."""
    try:
        compiler.enable_caching()
    except RuntimeError:
        return False
    cache = compiler._cache
    load = compiler._cache.load_overload
    save = compiler._cache.save_overload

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
    """Turn off loop unrolling, which doubles the time to compile and gains no speed.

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
    """A listener that explains the pause for compiling when the cache is empty."""

    def __init__(self, outlook: str) -> None:
        self.outlook, self.announced = outlook, False

    def on_start(self, event: object) -> None:
        if not self.announced:
            log.warning("compiling the engine for this machine; %s", self.outlook)
        self.announced = True

    def on_end(self, event: object) -> None:
        pass


def cell(kind: type = int) -> NDArray[Any]:
    """Return a number that kernels can change, as `cell[0]`. It starts at zero."""
    return np.zeros(1, kind)
