"""The contract that every method meets, and the limit on its work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mastereq.arrays import Floats
from mastereq.solvers.frames import Frames
from mastereq.solvers.observation import Errors, Observation

WORK_LIMIT = 4e10
"""Work allowed for all passes together, in updates of a matrix entry.

It is a count and not a clock, so the same call always gives the same answer.
"""
PRECISION = 1e-11
"""Of the paths and the rate laws, as an error of the CDF."""


class OutOfWorkError(Exception):
    """A pass has used up its work or its memory."""


@dataclass(frozen=True)
class Pass:
    """One go through a problem. It stops short of the last times if the work runs out.

    `unseen` is the error at each time that no comparison with another pass would show.
    """

    frames: list[Frames]
    unseen: Floats
    work: float


class Method(Protocol):
    """A way to solve one problem at ever finer levels."""

    name: str
    levels: int
    """How many levels there are."""
    fewest_passes: int
    """An estimate from fewer passes gives an answer, but is not trusted to meet the tolerance."""

    def advance(
        self, level: int, times: Floats, budget: float, report: Callable[[float], None]
    ) -> Pass:
        """The frames at sorted times, within the work `budget`. `report` takes the time reached."""
        ...

    def errors(self, history: list[Observation]) -> Errors:
        """The errors of the last of two or more observations, from one level after another."""
        ...

    def next_cost(self, work: float) -> float:
        """The work that the next level is expected to take, given the last one's."""
        ...
