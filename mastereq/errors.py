"""The errors and warnings that callers are meant to catch."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the key, file or line."""


class NoSteadyStateError(InputError):
    """The scenario has no steady state, or more than one."""


class LostWorkerError(RuntimeError):
    """A sweep lost the processes that were computing it. The message says what to do."""


class AccuracyWarning(UserWarning):
    """A result misses its tolerance. Its `error_estimate` says by how much."""


class DataWarning(UserWarning):
    """Something in the data was skipped or assumed."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a name that is not known: the near one, or else all of them."""
    names = list(known)
    near = get_close_matches(name, names, n=1)
    return f"did you mean {near[0]!r}?" if near else "choose from " + ", ".join(names)
