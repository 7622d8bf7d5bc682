"""Progress of long work. The library reports it; the command line chooses to show it."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

Listener = Callable[[str, float, float], None]

# In seconds. Quick work shows nothing, and a log of long work gains a line a minute.
_BAR_AFTER, _FIRST_LINE_AFTER, _LONGEST_SILENCE = 0.5, 5.0, 60.0

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def report(what: str, done: float, total: float) -> None:
    """Tell whoever listens how far the work has come."""
    if listener := _listener.get():
        listener(what, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send the reports from inside the block to `listener`, or nowhere for None."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the reports on standard error: as a bar on a terminal, and elsewhere as a few lines."""
    if not sys.stderr:
        yield
        return
    with _bar() if sys.stderr.isatty() else _lines() as show, listening(show):
        yield


@contextmanager
def _bar() -> Iterator[Listener]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, begun = bar.add_task(""), time.monotonic()

    def show(what: str, done: float, total: float) -> None:
        bar.update(task, description=what, completed=done, total=total)
        if time.monotonic() - begun > _BAR_AFTER:
            bar.start()

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def _lines() -> Iterator[Listener]:
    """The latest report, ever less often. A thread prints it, so a long step shows life too."""
    latest, finished, begun = "", threading.Event(), time.monotonic()

    def note(what: str, done: float, total: float) -> None:
        nonlocal latest
        latest = f"{what}: {done / total:.0%}" if total else what

    def print_lines() -> None:
        pause = _FIRST_LINE_AFTER
        while not finished.wait(pause):
            if latest:
                with suppress(OSError):
                    print(f"{latest} after {time.monotonic() - begun:.0f} s", file=sys.stderr)
                pause = min(1.5 * pause, _LONGEST_SILENCE)

    printer = threading.Thread(target=print_lines, daemon=True)
    printer.start()
    try:
        yield note
    finally:
        finished.set()
        printer.join()
