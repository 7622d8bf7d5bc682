"""How the simulator's loops are compiled, which call helpers in other files.

They make no arrays, so they count no references, which would take longer than their arithmetic.
"""

from numba.extending import register_jitable

from mastereq.compiled import Function, compiled_with

_SHARED = ("layout", "linking", "lookups", "flights", "integration", "transitions")
_OPTIONS = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


def loop(function: Function) -> Function:
    """`compiled`, for a loop that calls the helpers of the shared files."""
    dispatcher = compiled_with(*_SHARED)(function)
    getattr(dispatcher, "targetoptions", {}).update(_OPTIONS)
    return dispatcher


def inlined(function: Function) -> Function:
    """A helper that is copied into each loop that calls it."""
    return register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def called(function: Function) -> Function:
    """A helper that is too long, or too rarely used, for copies to repay their compiling."""
    return register_jitable(forceinline=False, no_cfunc_wrapper=True, **_OPTIONS)(function)
