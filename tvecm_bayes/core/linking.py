"""Turn each kernel into machine code once, together with all that it calls.

Left alone, Numba gives every function a Python wrapper, optimises it and generates its machine
code, and repeats the last two inside every caller. That was most of the wait for a first fit.
Here a function that compiled code calls is only translated, into a *fragment* of LLVM code.
"""

import dis
import gc
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

from numba import types
from numba.core import codegen, compiler, registry, utils
from numba.core.typing import signature, templates

from tvecm_bayes.core.progress import compiling

_TARGET = registry.cpu_target
_DEFAULT_FLAGS = compiler.Flags().values()


class _Flags(compiler.Flags):
    """Numba compares its flags for every overload that it tries, and reads them slowly."""

    def values(self) -> dict[str, Any]:
        return {**_DEFAULT_FLAGS, **self._values}


class _Fragment(codegen.JITCodeLibrary):
    """A function's own code, and a list of the libraries that it calls."""

    attributes: tuple[str, ...] = ()

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN") and not function.is_declaration:
                function.attributes.update(self.attributes)
        super().add_ir_module(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _Whole(codegen.JITCodeLibrary):
    """A function that Python calls, with private copies of its fragments."""

    def add_linking_library(self, library: Any) -> None:
        if library not in self._linking_libraries:
            super().add_linking_library(library)
            if isinstance(library, _Fragment):
                for each in library._linking_libraries:
                    self.add_linking_library(each)

    def finalize(self) -> None:
        self._exported = {function.name for function in self.get_defined_functions()}
        # LLVM takes from Numba's own libraries only what has been asked for so far.
        self._linking_libraries.sort(key=lambda library: not isinstance(library, _Fragment))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name.startswith("_ZN") and function.name not in self._exported:
                function.linkage = "internal"  # so that it goes once it is inlined
        super()._optimize_final_module()


class _Pipeline(compiler.Compiler):
    def __init__(self, *given: Any) -> None:
        *before, arguments, return_type, flags, local_types = given
        if any(isinstance(each, types.NumPyRandomGeneratorType) for each in arguments):
            flags.nrt = True  # or each call from Python would leak a reference to the generator
        super().__init__(*before, arguments, return_type, flags, local_types)

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # The compiler makes millions of objects that last, and each collection visits them all.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            with compiling():
                return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class Kernel(registry.CPUDispatcher):
    """A function that is compiled whole for Python, and as a fragment for compiled callers."""

    def __init__(self, function: Callable[..., Any], local_types: Any, options: Any) -> None:
        super().__init__(function, local_types, options, pipeline_class=_Pipeline)

    @cached_property
    def _numba_type_(self) -> Any:
        return fragment_type(self.py_func, self.targetoptions)


def fragment_type(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return the Numba type under which calls of a function compile it as a fragment."""
    parameters = utils.pysignature(function)

    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        context, flags = _TARGET.target_context, _Flags()
        # Numba compiles its own functions anew for each set of flags, so these vary little.
        _TARGET.options.parse_as_flags(flags, options | {"forceinline": False, "nogil": False})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _Fragment(context.codegen(), function.__qualname__)
        if options.get("forceinline"):
            library.attributes = ("alwaysinline",)
        elif _has_loop(function):  # one huge function takes far longer to compile, and is no faster
            library.attributes = ("noinline",)
        result = compiler.compile_extra(
            _TARGET.typing_context, context, function, arguments, None, flags, {}, library
        )
        context.insert_user_function(library, result.fndesc, [library])
        return result

    class Template(templates.AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            folded = templates.fold_arguments(
                parameters,
                arguments,
                keywords,
                lambda index, parameter, given: given,
                lambda index, parameter, default: types.Omitted(default),
                lambda index, parameter, rest: types.StarArgTuple(rest),
            )
            result = translated(tuple(folded))
            return signature(result.signature.return_type, *folded).replace(pysig=parameters)

        def get_impl_key(self, call: Any) -> Any:
            return translated(call.args).library

    return types.Function(Template)


def _has_loop(function: Callable[..., Any]) -> bool:
    return any(step.opname == "JUMP_BACKWARD" for step in dis.get_instructions(function))
