"""How the hot loops are compiled: by numba, once, with a word to the user while it lasts."""

import os
import sys
import tempfile
import threading
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS["no_cfunc_wrapper"] = True  # nothing is called through a C pointer
_choosing_folder = threading.Lock()


def compiled(function: Function) -> Function:
    """`numba.njit`, cached on disk, free of the GIL, and with numpy's rules for dividing by 0.

    numba renews a cache when the function's own file changes, so a compiled function calls only
    compiled functions of the same file.
    """
    loop: Any = numba.njit(**_OPTIONS)(function)
    if isinstance(loop, CPUDispatcher):  # not so under NUMBA_DISABLE_JIT
        loop.__class__ = _Interruptible
        if folder := _cache_folder():
            with suppress(RuntimeError):  # numba found no folder to use
                loop._cache = _Cache(function, folder)  # type: ignore[attr-defined]
    return loop


def compiled_with(*names: str) -> Callable[[Function], Function]:
    """`compiled`, for a function that uses code or constants of other files in the package.

    The files are named relative to the function's own. Its cache is renewed when they change.
    """

    def decorate(function: Function) -> Function:
        folder = Path(function.__code__.co_filename).parent
        checksum = zlib.crc32(b"".join((folder / f"{name}.py").read_bytes() for name in names))
        function.__qualname__ += f"_{checksum:08x}"
        return compiled(function)

    return decorate


def subroutine(function: Function) -> Function:
    """For a part of a compiled loop that makes no array, and that Python never calls.

    It needs no wrappers and no counting of references, which halves the time to compile it.
    """
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**bare, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """For a small helper of a compiled loop, whose calls would cost more than its work."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


class _Interruptible(CPUDispatcher):
    """A compiled function from which Ctrl-C comes out as KeyboardInterrupt."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        try:
            return CPUDispatcher.__call__(self, *args, **kwargs)
        except SystemError as error:
            # numba runs Python to hand back an array, and does not expect that to raise.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    def compile(self, sig: Any) -> Any:
        """Compile in another thread, since Ctrl-C reaches only the main one.

        Inside LLVM it would wait for seconds, or be lost in a callback and leave broken code.
        """
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or global_compiler_lock.is_locked():
            return super().compile(sig)
        compiler = ThreadPoolExecutor(1, "mastereq-compiler")
        try:
            return compiler.submit(super().compile, sig).result()
        finally:
            compiler.shutdown(wait=False)


class _Cache(FunctionCache):
    """numba's cache in a folder of our choice. It only saves time, so it may never stop a run."""

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        config: Any = numba.config
        with _choosing_folder:
            usual, config.CACHE_DIR = config.CACHE_DIR, folder
            try:
                super().__init__(function)
            finally:
                config.CACHE_DIR = usual

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file that was cut short can make unpickling raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # a full disk, or a broken file that cannot be replaced
            super().save_overload(sig, data)


@cache
def _cache_folder() -> str | None:
    """The first that can be written of NUMBA_CACHE_DIR, the user's cache and a temporary folder.

    Never the install folder: pip would leave the cache behind when it removes the package, and
    Python would take what is left for the package.
    """
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    for folder in filter(None, (chosen, platformdirs.user_cache_dir("mastereq"))):
        with suppress(OSError):
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return _private_folder()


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
        if not self.said and isinstance(started.data.get("dispatcher"), _Interruptible):
            self.said = True
            print("mastereq: compiling the fast loops, on this first run only", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """The end of the wait needs no word."""


event.register("numba:compile", _Notice())
