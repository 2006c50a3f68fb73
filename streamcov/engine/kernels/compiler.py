"""How numba turns kernels into machine code. Only this file uses numba's private parts.

Left to itself, numba optimises every function and makes machine code of it, and does both again
for each caller that inlines it. Here a kernel stays LLVM bitcode until a loop needs it.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numba
from llvmlite import binding as llvm
from numba.core import caching, codegen, compiler, config
from numba.core.typing.templates import AttributeTemplate

from streamcov.engine.kernels import cache
from streamcov.engine.kernels.progress import Progress

__all__ = ["AttributeTemplate", "KernelCompiler", "LoopCompiler", "SharedKernelCompiler"]

_progress = Progress()


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy the new code, so that there is less of it to copy into its callers."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._pass_builder())

    def _pass_builder(self) -> Any:
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_unrolling = False  # it doubles the time to compile, and gains no speed
        return llvm.create_pass_builder(self._codegen._tm, options)

    def _hide_callees(self) -> None:
        """Make the functions that were linked in private, so that no name can clash with them."""
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal


class _Bitcode(_Library):
    """A kernel's code and its callees', for inlining. It is neither optimised nor run."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Self:
        """This library itself, since numba only asks for its code generator to call `set_env`."""
        return self

    def set_env(self, *_: Any) -> None:
        """Do nothing, where numba would write an address into the machine code."""

    def dump(self) -> Any:
        self._hide_callees()
        return self.name, self._final_module.as_bitcode()

    @classmethod
    def load(cls, generator: Any, dumped: Any) -> Any:
        library = cls(generator, dumped[0])
        library._final_module, library._finalized = llvm.parse_bitcode(dumped[1]), True
        return library


class _MachineCode(_Library):
    """A loop's code, with all its kernels inlined and optimised together."""

    def _optimize_final_module(self) -> None:
        self._hide_callees()
        builder = self._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)

    def dump(self) -> Any:
        return self.serialize_using_object_code()

    @classmethod
    def load(cls, generator: Any, dumped: Any) -> Any:
        return generator.unserialize_library(dumped)


class KernelCompiler:
    """A `pipeline_class` for numba that compiles a function to bitcode."""

    library: type[_Bitcode | _MachineCode] = _Bitcode

    def __init__(self, typing: Any, target: Any, _: None, types: Any, *settings: Any) -> None:
        """numba gives its two contexts, no library, the argument types, and then its options."""
        self.typing, self.target, self.types, self.settings = typing, target, types, settings

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        _progress.count()
        library = self.library(self.target.codegen(), function.__qualname__)
        library.enable_object_caching()
        pipeline = compiler.Compiler(self.typing, self.target, library, self.types, *self.settings)
        return pipeline.compile_extra(function)


class SharedKernelCompiler(KernelCompiler):
    """A `pipeline_class` that keeps its results on disk.

    numba's own cache misses a change in another file, and takes half a second to open.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        if not (folder := _folder_for(function)):
            _progress.warn_of_no_cache()
            return super().compile_extra(function)
        machine = self.target.codegen().magic_tuple(), sys.version, numba.__version__
        path = cache.path_for(folder, function, self.types, machine, config.BOUNDSCHECK)
        if saved := cache.load(path):
            return self._restored(*saved)
        result = super().compile_extra(function)
        result.fndesc.typemap = result.fndesc.calltypes = None  # as in numba's own cache
        cache.save(
            path, (result.library.dump(), result.fndesc, result.environment, result.signature)
        )
        return result

    def _restored(self, dumped: Any, description: Any, environment: Any, signature: Any) -> Any:
        library = self.library.load(self.target.codegen(), dumped)
        entry = self.target.get_executable(library, description, environment)
        self.target.insert_user_function(entry, description, [library])
        return compiler.compile_result(
            typing_context=self.typing,
            target_context=self.target,
            entry_point=entry,
            library=library,
            fndesc=description,
            environment=environment,
            signature=signature,
            objectmode=False,
            lifted=(),
            reload_init=[],
        )


class LoopCompiler(SharedKernelCompiler):
    """A `pipeline_class` that compiles a function to machine code, and keeps that on disk."""

    library = _MachineCode


def _folder_for(function: Callable[..., Any]) -> Path | None:
    """Return the folder in which numba would cache a function, or None if none is writable."""
    try:
        return Path(caching.CompileResultCacheImpl(function).locator.get_cache_path())
    except RuntimeError:
        return None
