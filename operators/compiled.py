"""Loads kernels, which are loops written for Numba, as machine code.

Importing Numba and opening its cache take most of a second and 100 MB. So a kernel's object code is kept on disk, and
loaded by llvmlite alone. Only when there is none are `compiler` and the kernel's own module imported, which takes
several seconds. Where nothing can be written, each process compiles it again.
"""

import ctypes
import hashlib
import mmap
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from operators.batch import Array

Signature: TypeAlias = tuple[type, ...]
"""For each argument `int`, `float`, or a NumPy type such as `np.float64` for a pointer to an array of those."""

_CHECKSUM_BYTES = 32
_NUMBERS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_first_byte: Any = ctypes.c_char.from_buffer


class ExecutableMemoryError(RuntimeError):
    """This process may not run code that it has compiled."""


class Kernel:
    """A function in machine code. It takes numbers and contiguous arrays, checks no bounds, and returns an integer."""

    def __init__(self, engine: Any, name: str, signature: Signature) -> None:
        self._engine = engine  # which owns the code
        self._address = engine.get_function_address(name)
        self._types = [_NUMBERS.get(kind, ctypes.c_void_p) for kind in signature]
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64, *self._types)(self._address)
        self._arrays = [(place, np.dtype(kind)) for place, kind in enumerate(signature) if kind not in _NUMBERS]

    def __call__(self, *arguments: float | Array) -> int:
        result: int = self._function(*self._numbers(arguments))
        return result

    def bound(self, *arguments: float | Array) -> Callable[[], int]:
        """The call with these arguments, which is cheaper to repeat. The caller must keep the arrays alive."""
        typed = [kind(number) for kind, number in zip(self._types, self._numbers(arguments), strict=True)]
        return partial(ctypes.CFUNCTYPE(ctypes.c_int64)(self._address), *typed)

    def _numbers(self, arguments: tuple[Any, ...]) -> list[Any]:
        numbers = list(arguments)
        for place, dtype in self._arrays:
            numbers[place] = _address(dtype, arguments[place])
        return numbers


@cache
def kernel(module: str, name: str, signature: Signature, portable: bool = False) -> Kernel:
    """The function `name` of a module. It is compiled again when any source file in that module's folder changes.

    It uses all that this processor can do, unless it is to be `portable`, so that an image can be built with it.
    Raises ExecutableMemoryError.
    """
    _require_executable_memory()
    import llvmlite
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = llvm.get_process_triple()
    cpu, features = ("", "") if portable else (llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    machine = llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
    spec: Any = find_spec(module)
    folder = Path(spec.origin).parent
    sources = [*sorted(folder.glob("*.py")), Path(__file__).with_name("compiler.py")]
    target = f"{module} {signature} {llvmlite.__version__} {triple} {cpu} {features}"
    version = hashlib.sha256(b"".join(map(Path.read_bytes, sources)) + target.encode()).hexdigest()[:16]
    paths = [cache / f"{name}-{version}.o" for cache in _caches(folder)]
    if (code := next(filter(None, map(_read, paths)), None)) is None:
        from operators.compiler import object_code

        code = object_code(getattr(import_module(module), name), signature, machine)
        any(_write(path, code) for path in paths)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return Kernel(engine, name, signature)


def _address(dtype: np.dtype[Any], array: Array) -> int:
    if array.dtype == dtype:
        try:
            return ctypes.addressof(_first_byte(array))  # several times faster than `array.ctypes`
        except (TypeError, ValueError):  # it is read-only, empty or not contiguous
            if array.flags.c_contiguous:
                return array.ctypes.data
    raise TypeError(f"a kernel needs a contiguous array of {dtype}, not {array.dtype} with strides {array.strides}")


def _require_executable_memory() -> None:
    """Try what LLVM will do. It ignores a refusal, and the first call would end in a segmentation fault."""
    if os.name != "posix":
        return
    protect = ctypes.CDLL(None, use_errno=True).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.addressof(ctypes.c_char.from_buffer(page))
        if protect(address, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_EXEC):
            raise ExecutableMemoryError(
                f"executable memory is denied ({os.strerror(ctypes.get_errno())});"
                " under systemd set MemoryDenyWriteExecute=no"
            )


def _caches(folder: Path) -> Iterator[Path]:
    yield folder / "__pycache__"
    with suppress(RuntimeError):  # a user without a home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tomostream")


def _read(path: Path) -> bytes | None:
    """The code in a file, unless that is absent or damaged."""
    with suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(code := data[_CHECKSUM_BYTES:]).digest() == data[:_CHECKSUM_BYTES]:
            return code
    return None


def _write(path: Path, code: bytes) -> bool:
    """Whether it could be done. Processes that write at once write the same, and a torn file fails its checksum."""
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        return bool(path.write_bytes(hashlib.sha256(code).digest() + code))
    return False
