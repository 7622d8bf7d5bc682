"""The contract that every method meets, and the limit on its work."""

from typing import Protocol

from mastereq.arrays import Floats
from mastereq.solvers.distribution import Distribution

WORK_LIMIT = 1.5e10
"""Work allowed for one mesh, in two-state lattice updates.

It is a count and not a clock, so the same call always gives the same answer.
"""


class TooCoarseError(ArithmeticError):
    """The mesh is too coarse to give even a rough answer. A finer one may do."""


class Method(Protocol):
    """A method set up for one leg, up to one last time."""

    name: str
    order: int
    top: float
    """Where its domain ends."""
    coarsest: int
    """The cell count to start refining from."""

    def advance(
        self, start: Distribution, times: Floats, cells: int, allowed: float
    ) -> tuple[list[Distribution], float]:
        """The distributions at sorted times since the leg began, and the work that was done.

        The list stops short where the work `allowed` runs out.
        """
        ...
