"""Gives the loops of `kernels` as machine code, and says what to do on a machine that cannot run them."""

import logging
from collections.abc import Collection
from functools import cache

import numpy as np

from operators import compiled
from streams.errors import UserError

log = logging.getLogger(__name__)

_SIGNATURES: dict[str, compiled.Signature] = {
    "scan_json": (int, int, int, np.int64, np.int64),
    "scan_protobuf": (int, np.int64, int, np.int64),
}


def compile_for(formats: Collection[str]) -> None:
    """Load the loops that these formats will use, so that a worker does not stop to compile one while it has work."""
    if "goflow2_protobuf" in formats:
        kernel("scan_protobuf")
    if "goflow2" in formats or "pmacct" in formats:
        json_kernel()


@cache
def json_kernel() -> compiled.Kernel | None:
    """None if it cannot be compiled here, since JSON can be read without it."""
    try:
        return kernel("scan_json")
    except Exception as error:
        log.warning("flow records will be read slowly, without their compiled decoder: %s", error)
        return None


def kernel(name: str) -> compiled.Kernel:
    """The first call on a machine takes several seconds. Raises UserError if this process may not run such code."""
    try:
        return compiled.kernel(f"{__package__}.kernels", name, _SIGNATURES[name], portable=True)
    except compiled.ExecutableMemoryError as error:
        raise UserError(
            f"the flow decoder cannot run, because {error}. Only flow records in JSON can be read without it"
        ) from None
