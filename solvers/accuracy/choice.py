"""Which method solves a problem, and which gives a steady state."""

from collections.abc import Callable

from mastereq.model.dynamics import Dynamics, Timeline
from mastereq.model.settings import Solver
from mastereq.model.starts import Density, Point
from mastereq.solvers.characteristics.method import Characteristics
from mastereq.solvers.characteristics.relaxation import relaxed
from mastereq.solvers.direct.steady import STEADY_ERROR, steady_state
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.method import Method
from mastereq.solvers.problem import Problem, first_distribution, trackers_until


def _finite_volumes(problem: Problem, solver: Solver) -> Method:
    # scipy's integrators and findiff take a second to import.
    from mastereq.solvers.finite_volume.method import FiniteVolumes

    return FiniteVolumes(problem, solver)


METHODS: dict[str, Callable[[Problem, Solver], Method]] = {
    "auto": Characteristics,
    "characteristics": Characteristics,
    "finite-volume": _finite_volumes,
}


def method_for(problem: Problem, solver: Solver) -> Method:
    """The method that the settings name."""
    return METHODS[solver.method](problem, solver)


def steady_distribution(dynamics: Dynamics) -> tuple[Distribution, float]:
    """The steady state, and the error of its CDF."""
    return (steady_state(dynamics), STEADY_ERROR) if dynamics.classic else relaxed(dynamics)


def problem_of(timeline: Timeline, end: float, tolerance: float) -> Problem:
    """A timeline up to the time `end`."""
    trackers = trackers_until(timeline.epochs, end)
    if isinstance(timeline.start, Point | Density):
        start = first_distribution(timeline.start, timeline.before.states)
        return Problem(start, 0.0, None, trackers, tolerance)
    return Problem(*steady_distribution(timeline.before), timeline.before, trackers, tolerance)
