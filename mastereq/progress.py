"""Progress of long work. The library reports it; the command line chooses to show it."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, float, float], None]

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
    """Show the reports as a bar on a terminal, once the work has taken half a second."""
    if not sys.stderr or not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, begun = bar.add_task(""), time.monotonic()

    def show(what: str, done: float, total: float) -> None:
        bar.update(task, description=what, completed=done, total=total)
        if time.monotonic() - begun > 0.5:
            bar.start()

    try:
        with listening(show):
            yield
    finally:
        if bar.live.is_started:
            bar.stop()
