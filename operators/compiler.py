"""Turns a kernel into object code. This imports Numba, so only kernels import it, and `compiled` when it must.

A kernel allocates nothing, raises nothing and calls only functions that are decorated here. Arrays arrive as flat
pointers. An address is an integer, which `as_floats` and its kin turn into a pointer.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from llvmlite import binding
from numba import cfunc, from_dtype, njit, types
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])
Pointer: TypeAlias = Any

_INTERNAL: Any = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_pointer: Any = types.CPointer


def inlined(function: Function) -> Function:
    """Compiled into its callers, and not callable from Python."""
    return cast(Function, njit(forceinline=True, fastmath=False, **_INTERNAL)(function))


def vectorised(function: Function) -> Function:
    """For a loop whose sums may be taken in any order, so that the processor can work on several numbers at once."""
    return cast(Function, njit(forceinline=False, fastmath={"reassoc", "contract", "nsz"}, **_INTERNAL)(function))


def _caster(item: Any) -> Any:
    def cast(context: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return _pointer(item)(types.int64), generate

    return intrinsic(cast)


as_bytes, as_codes, as_integers, as_floats = map(_caster, (types.uint8, types.int32, types.int64, types.float64))


def _sqrt(context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [arguments[0].type]), arguments)

    return types.float64(types.float64), generate


sqrt: Any = intrinsic(_sqrt)
"""The processor's own square root. For that of `math`, Numba calls the C library."""


def object_code(function: Callable[..., int], signature: tuple[type, ...], machine: Any) -> bytes:
    """A C function of the same name, for one of llvmlite's target machines."""
    name, numbers, item = function.__name__, {int: types.int64, float: types.float64}, cast(Any, from_dtype)
    arguments = [numbers.get(kind) or _pointer(item(np.dtype(kind))) for kind in signature]
    built: Any = cfunc(types.int64(*arguments), error_model="numpy", forceinline=True)(function)
    module = binding.parse_assembly(built.inspect_llvm().replace(built.native_name, name))
    # With all else private, the optimiser sees that nothing raises, and drops the calls into Numba.
    for one in (*module.functions, *module.global_variables):
        if not one.is_declaration and one.name != name:
            one.linkage = "internal"
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    if outside := [one.name for one in module.functions if one.is_declaration and not one.name.startswith("llvm.")]:
        raise RuntimeError(f"{name} calls {', '.join(outside)}, which a process without Numba lacks")
    return bytes(machine.emit_object(module))
