"""How the hot loops are compiled: by numba, once, with a word to the user while it lasts."""

import os
import sys
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def compiled(function: Function) -> Function:
    """`numba.njit`, cached on disk, free of the GIL, and with numpy's rules for dividing by 0.

    numba renews a cache when the function's own file changes, so a compiled function calls only
    compiled functions of the same file.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the install folder nor the user's cache folder can be written.
        folder = _private_folder()
    if folder:
        numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
    return numba.njit(cache=bool(folder), **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For a small helper of a compiled loop, whose calls would cost more than its work."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def _private_folder() -> str | None:
    """A temporary folder that only this user can write to: a cache holds code that gets run."""
    try:
        folder = os.path.join(tempfile.gettempdir(), f"mastereq-cache-{os.getuid()}")
        os.makedirs(folder, mode=0o700, exist_ok=True)
        status = os.lstat(folder)
    except (OSError, AttributeError):
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _Notice(event.Listener):
    """Says once that the wait is for the compiler. Loading from the cache raises no event."""

    said = False

    def on_start(self, started: Any) -> None:
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        if not self.said and str(getattr(function, "__module__", "")).startswith("mastereq."):
            self.said = True
            print("mastereq: compiling the fast loops, on this first run only", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """The end of the wait needs no word."""


event.register("numba:compile", _Notice())
