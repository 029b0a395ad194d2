"""The compiled loops that fill a `FieldTable` from JSON lines or from protobuf messages.

They read memory by address and check no bounds. `at` is always such an address. Each JSON line must end with a
newline, which stops every loop, and eight more bytes must be readable after the last. A function that gives the address
after what it has read gives 0 for anything else, and the line is then left to the reference decoder. So the JSON loop
may refuse what is valid, but must never accept what that decoder would refuse or read differently.

They allocate nothing and call nothing outside this package, so that `flows.compiled`, which alone imports it, can keep
them as object code. Arrays arrive as flat pointers: a table's cell is at `column * rows + row`.
"""

from typing import Any

from llvmlite import binding
from numba import cfunc, types

from streams.inputs.collectors.flows.kernels.json_lines import scan_json
from streams.inputs.collectors.flows.kernels.protobuf import scan_protobuf

_pointer: Any = types.CPointer
_INTEGERS = _pointer(types.int64)
SIGNATURES = {
    "scan_json": (scan_json, types.int64(types.int64, types.int64, types.int64, _INTEGERS, _INTEGERS)),
    "scan_protobuf": (scan_protobuf, types.int64(types.int64, _INTEGERS, types.int64, _INTEGERS)),
}


def object_code(name: str, machine: Any) -> bytes:
    """One of `SIGNATURES` as a C function of that name, for one of llvmlite's target machines."""
    function, signature = SIGNATURES[name]
    built: Any = cfunc(signature, error_model="numpy", forceinline=True)(function)
    module = binding.parse_assembly(built.inspect_llvm().replace(built.native_name, name))
    # With all else private and inlined, the optimiser sees that nothing raises, and drops the calls into Numba.
    for one in (*module.functions, *module.global_variables):
        if not one.is_declaration and one.name != name:
            one.linkage = "internal"
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(module, passes)
    if outside := [one.name for one in module.functions if one.is_declaration and not one.name.startswith("llvm.")]:
        raise RuntimeError(f"{name} calls {', '.join(outside)}, which a process without Numba lacks")
    return bytes(machine.emit_object(module))
