"""`solve` and `stationary`: from a scenario to a labelled distribution."""

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, InputError
from mastereq.io.results import default_edges, distribution_variables, make_result
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.settings import as_edges, check_size
from mastereq.model.timeline import Timeline
from mastereq.model.timescales import with_times
from mastereq.solvers.accuracy.choice import methods_for, problem_of, steady_distribution
from mastereq.solvers.accuracy.refinement import Refinement, reach_of
from mastereq.solvers.accuracy.variables import proper, variables
from mastereq.solvers.direct.steady import STEADY_ERROR
from mastereq.solvers.frames import Frames
from mastereq.solvers.observation import Observation
from mastereq.solvers.tracking.tracker import Tracker
from mastereq.units import Quantities, Quantity


def solve(
    scenario: Scenario,
    *,
    times: Quantities | Mapping[str, Quantity] | None = None,
    edges: Quantities | None = None,
    bins: int | None = None,
    method: str | None = None,
    tolerance: float | None = None,
    integrator: str | None = None,
    order: int | None = None,
    cells: int | None = None,
) -> xr.Dataset:
    """The length distribution over time, with the CDF right to `tolerance`.

    >>> from mastereq import Microtubule, Wall
    >>> scenario = Scenario(Microtubule(on_rate=50, rescue_rate=0.05), Wall("10 um"))
    >>> solve(scenario, times=[200, "10 min"]).mean_length.values.round(2)
    array([4.7 , 5.69])

    The keywords override the scenario's `output` and `solver`. If the tolerance is missed, an
    `AccuracyWarning` says so.

    Args:
        scenario: The microtubule, its load, its start and any changes.
        times: When the distribution is wanted. By default 41 show its way to the long-time state.
        edges: The lengths at which the CDF is given, which are also the bins' edges.
        bins: How many equal bins cover all the probability, if there are no `edges`.
        method: "auto", "characteristics" or "finite-volume".
        tolerance: The largest error of the CDF, 1e-4 by default.
        integrator: "Radau", "BDF" or "LSODA", for finite volumes.
        order: 1, 3 or 5, for finite volumes.
        cells: A fixed number of cells in each segment of the mesh, for a convergence study.
    """
    scenario = with_options(
        scenario,
        times=times,
        bins=bins,
        method=method,
        tolerance=tolerance,
        integrator=integrator,
        order=order,
        cells=cells,
    )
    result, shortfall = solve_quietly(scenario, None if edges is None else as_edges(edges))
    if shortfall:
        warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
    return result


def solve_quietly(scenario: Scenario, edges: Floats | None) -> tuple[xr.Dataset, str]:
    """The result of `solve`, and in place of its warning the text of it, which may be empty."""
    scenario = with_times(scenario)
    solver, when = scenario.solver, np.array(scenario.output.times)
    check_size(len(when), scenario.output.bins + 1 if edges is None else len(edges))

    problem = problem_of(Timeline.of(scenario), when[-1], solver.tolerance)
    grid = _Grid(edges, problem.trackers, scenario.output.bins)
    answer = Refinement(problem, when, grid.lengths_for)
    answer.run(methods_for(problem, solver, when))
    shortfall = _shortfall(answer, when, scenario)
    values = variables(answer.seen, grid.edges, problem.states.phases)
    values["error_estimate"] = np.minimum(answer.errors.cdf, 1)
    parts = distribution_variables(scenario, values, grid.edges, when)
    result = make_result(scenario, "solve", answer.method, *parts, tolerance=solver.tolerance)
    return result, shortfall


def stationary(
    scenario: Scenario, *, edges: Quantities | None = None, bins: int | None = None
) -> xr.Dataset:
    """The steady state that the scenario tends to, after all its changes.

    >>> from mastereq import ConstantForce, Microtubule
    >>> scenario = Scenario(Microtubule(on_rate=50, rescue_rate=0.05), ConstantForce("7 pN"))
    >>> round(float(stationary(scenario).mean_length), 4)
    2.5039

    Args:
        scenario: The microtubule, its load and any changes. Its start does not matter.
        edges: The lengths at which the CDF is given, which are also the bins' edges.
        bins: How many equal bins cover all the probability, if there are no `edges`.

    Raises:
        NoSteadyStateError: If growth is unbounded, the rates never settle, or the start matters.
    """
    scenario = with_options(scenario, bins=bins)
    grid, values = stationary_values(scenario, None if edges is None else as_edges(edges))
    if values["error_estimate"] > scenario.solver.tolerance:
        error = float(values["error_estimate"])
        warnings.warn(
            f"the steady state's CDF is good only to {error:.1e}", AccuracyWarning, stacklevel=2
        )
    parts = distribution_variables(scenario, values, grid, None)
    return make_result(scenario, "stationary", "zero-flux", *parts)


def stationary_values(scenario: Scenario, edges: Floats | None) -> tuple[Floats, dict[str, Floats]]:
    """The edges and variables of `stationary`, for callers that need no dataset."""
    dynamics = Timeline.of(scenario).settled
    steady, error = steady_distribution(dynamics)
    tracker = Tracker(dynamics, 0.0, 1.0)
    frames, grid = [Frames.of(steady, tracker, 0.0)], _Grid(edges, (tracker,), scenario.output.bins)
    lengths = grid.lengths_for(reach_of(frames, STEADY_ERROR))
    seen, moved = proper(Observation.of(frames, (tracker,), lengths))
    values = variables(seen, grid.edges, dynamics.states.phases) | {"error_estimate": error + moved}
    return grid.edges, {name: rows[0] for name, rows in values.items()}


class _Grid:
    """The edges of a result: the user's, or equal bins once it is known how far they go."""

    def __init__(self, edges: Floats | None, trackers: tuple[Tracker, ...], bins: int) -> None:
        self.given, self.trackers, self.bins = edges, trackers, bins
        self.edges = np.zeros(0) if edges is None else edges

    def lengths_for(self, reach: float) -> Floats:
        """The lengths to observe: the edges, and then infinity for the total."""
        if self.given is not None:
            return np.append(self.given, np.inf)
        last = self.trackers[-1]
        self.edges = default_edges(
            reach, max(reach, float(last.dynamics.wall_at(last.end))), self.bins
        )
        # The last bin also takes the tail, which is far below the tolerance.
        return np.append(self.edges[:-1], [np.inf, np.inf])


def _shortfall(answer: Refinement, times: Floats, scenario: Scenario) -> str:
    solver = scenario.solver
    if not np.isfinite(answer.errors.worst).all():
        first = times[~np.isfinite(answer.errors.worst)][0]
        hint = ", or use method 'auto'" if solver.method != "auto" else ""
        raise InputError(
            f"times: {first:g} s is past the work limit for this scenario; "
            f"ask for an earlier time{' or fewer cells' if solver.cells else ''}{hint}"
        )
    missed = answer.errors.worst > solver.tolerance
    if missed.any():
        worst = int(answer.errors.worst.argmax())
        why = f"with cells={solver.cells}" if solver.cells else "within the work limit"
        cdf, anything = answer.errors.cdf[worst], answer.errors.worst[worst]
        found = f"the CDF's error is about {cdf:.1e}"
        if cdf <= solver.tolerance:
            found = f"the CDF meets it, but a point mass or moment is off by about {anything:.1e}"
        return (
            f"the tolerance {solver.tolerance:g} was not met {why} at {missed.sum()} of "
            f"{len(times)} times; at {times[worst]:g} s {found}. See error_estimate."
        )
    return ""
