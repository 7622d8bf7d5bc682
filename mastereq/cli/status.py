"""How a command ends: its exit status, and what it says about a failure."""

import os
import sys
import traceback
from contextlib import suppress
from enum import IntEnum

from mastereq.errors import InputError, LostWorkerError


class Status(IntEnum):
    """The exit statuses. The last two are what a shell reports for SIGINT and SIGPIPE."""

    DONE = 0
    DIFFERENT = 1
    BAD_INPUT = 2
    FAILED = 3
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def report(error: BaseException) -> Status:
    """Say what went wrong, in one line unless it is a fault of ours, and return its status."""
    if _from_ctrl_c(error):
        return Status.INTERRUPTED
    if isinstance(error, BrokenPipeError):
        return Status.CLOSED_PIPE
    with suppress(OSError):  # standard error may be full or closed too
        if isinstance(error, InputError | LostWorkerError | OSError):
            print(f"error: {error}", file=sys.stderr)
        elif isinstance(error, MemoryError):
            print("error: out of memory; ask for fewer samples, times or bins", file=sys.stderr)
        else:
            traceback.print_exception(error)
            print("error: this is a fault in mastereq; please report the above", file=sys.stderr)
    return Status.BAD_INPUT if isinstance(error, InputError) else Status.FAILED


def _from_ctrl_c(error: BaseException | None) -> bool:
    """Ctrl-C inside an import or a compiled library may come out as another error."""
    chain: list[BaseException] = []
    while error and error not in chain:
        chain.append(error)
        error = error.__cause__ or error.__context__
    return any(isinstance(link, KeyboardInterrupt) for link in chain)


def leave(status: int) -> None:
    """End the process with `status`."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python would try again on its way out, complain, and change the status.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if status == Status.INTERRUPTED:
        os._exit(status)  # without waiting for a thread that still compiles
    sys.exit(int(status))
