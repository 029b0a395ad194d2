"""Gives the loops of `kernels` as machine code, without importing Numba once they have been compiled.

Importing Numba and opening its cache take as long as reading half a million records, and 100 MB. So the object code
is kept on disk, and loaded by llvmlite alone. Where nothing can be written, each process compiles it again.
"""

import ctypes
import hashlib
import logging
import mmap
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from operators.batch import Array
from streams.errors import UserError

log = logging.getLogger(__name__)

_SOURCES = Path(__file__).with_name("kernels")
_CHECKSUM_BYTES = 32


def compile_for(formats: Collection[str]) -> None:
    """Load the loops that these formats will use, so that a worker does not stop to compile one while it has work."""
    if "goflow2_protobuf" in formats:
        kernel("scan_protobuf")
    if "goflow2" in formats or "pmacct" in formats:
        json_kernel()


@cache
def json_kernel() -> Callable[..., int] | None:
    """None if it cannot be compiled here, since JSON can be read without it."""
    try:
        return kernel("scan_json")
    except Exception as error:
        log.warning("flow records will be read slowly, without their compiled decoder: %s", error)
        return None


@cache
def kernel(name: str) -> Callable[..., int]:
    """One of `kernels.SIGNATURES`. Pass it integers, and contiguous arrays for its pointers.

    The first call on a machine takes several seconds. Raises UserError if this process may not run such code.
    """
    _require_executable_memory()
    import llvmlite
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple = llvm.get_process_triple()
    machine = llvm.Target.from_triple(triple).create_target_machine(opt=3, jit=True)
    source = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.py")))
    version = hashlib.sha256(source + f"{llvmlite.__version__} {triple}".encode()).hexdigest()[:16]
    paths = [folder / f"{name}-{version}.o" for folder in _folders()]
    if (code := next(filter(None, map(_read, paths)), None)) is None:
        from streams.inputs.collectors.flows.kernels import object_code

        code = object_code(name, machine)
        any(_write(path, code) for path in paths)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = ctypes.CFUNCTYPE(ctypes.c_int64)(engine.get_function_address(name))
    function.engine = engine  # which owns the code

    def call(*arguments: int | Array) -> int:
        numbers = (one.ctypes.data if isinstance(one, np.ndarray) else one for one in arguments)
        return int(function(*map(ctypes.c_int64, numbers)))

    return call


def _require_executable_memory() -> None:
    """Try what LLVM will do. It ignores a refusal, and the first call would end in a segmentation fault."""
    protect = ctypes.CDLL(None, use_errno=True).mprotect
    protect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    with mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE) as page:
        address = ctypes.addressof(ctypes.c_char.from_buffer(page))
        if protect(address, mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_EXEC):
            raise UserError(
                f"the flow decoder needs executable memory, which is denied ({os.strerror(ctypes.get_errno())});"
                " under systemd set MemoryDenyWriteExecute=no. Only flow records in JSON can be read without it"
            )


def _folders() -> Iterator[Path]:
    yield _SOURCES / "__pycache__"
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
