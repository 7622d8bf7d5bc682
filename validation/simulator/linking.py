"""How the simulator's loops are compiled, which call helpers in other files.

They make no arrays, so they count no references, which would take longer than their arithmetic.
"""

import zlib
from pathlib import Path

from numba.extending import register_jitable

from mastereq.compiled import Function, compiled

_SHARED = ("layout", "linking", "lookups", "flights", "integration", "transitions")
_CHECKSUM = zlib.crc32(b"".join(Path(__file__).with_stem(name).read_bytes() for name in _SHARED))
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def loop(function: Function) -> Function:
    """`compiled`, under a name that changes with the shared files, so that no cache is stale."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    dispatcher = compiled(function)
    getattr(dispatcher, "targetoptions", {}).update(_OPTIONS)
    return dispatcher


def inlined(function: Function) -> Function:
    """A helper that is copied into each loop that calls it."""
    return register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def called(function: Function) -> Function:
    """A helper that is too long, or too rarely used, for copies to repay their compiling."""
    return register_jitable(forceinline=False, no_cfunc_wrapper=True, **_OPTIONS)(function)
