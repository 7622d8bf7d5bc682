"""Which method solves a problem, and which gives a steady state."""

from collections.abc import Callable, Iterator

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.model.settings import Solver
from mastereq.model.starts import Density, Point
from mastereq.model.timeline import Timeline
from mastereq.solvers.direct.steady import STEADY_ERROR, steady_state
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.lattice.method import Lattice
from mastereq.solvers.method import Method
from mastereq.solvers.problem import Problem, first_distribution, trackers_until


def _general(problem: Problem, solver: Solver, times: Floats) -> Method:
    from mastereq.solvers.characteristics.method import Characteristics

    return Characteristics(problem, solver)


def _finite_volumes(problem: Problem, solver: Solver, times: Floats) -> Method:
    from mastereq.solvers.finite_volume.method import FiniteVolumes

    return FiniteVolumes(problem, solver)


METHODS: dict[str, list[Callable[[Problem, Solver, Floats], Method | None]]] = {
    "auto": [Lattice.of, _general],
    "characteristics": [Lattice.of, _general],
    "finite-volume": [_finite_volumes],
}
"""For each setting, what makes its methods, or gives None where one does not apply.

The later ones are imported only when they are needed.
"""


def methods_for(problem: Problem, solver: Solver, times: Floats) -> Iterator[Method]:
    """The methods that apply, the quickest first."""
    return filter(None, (make(problem, solver, times) for make in METHODS[solver.method]))


def steady_distribution(dynamics: Dynamics) -> tuple[Distribution, float]:
    """The steady state, and the error of its CDF."""
    if dynamics.classic:
        return steady_state(dynamics), STEADY_ERROR
    from mastereq.solvers.characteristics.relaxation import relaxed

    return relaxed(dynamics)


def problem_of(timeline: Timeline, end: float, tolerance: float) -> Problem:
    """A timeline up to the time `end`."""
    trackers = trackers_until(timeline.epochs, end)
    if isinstance(timeline.start, Point | Density):
        start = first_distribution(timeline.start, timeline.before.states)
        return Problem(start, 0.0, None, trackers, tolerance)
    return Problem(*steady_distribution(timeline.before), timeline.before, trackers, tolerance)
