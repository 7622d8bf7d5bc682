"""`solve` and `stationary`: from a scenario to a labelled distribution."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, InputError
from mastereq.io.results import default_edges, distribution_dataset, record
from mastereq.model.dynamics import Dynamics, Timeline
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.settings import as_edges, check_size
from mastereq.model.timescales import with_times
from mastereq.solvers.legs import plan
from mastereq.solvers.observation import Observation, variables
from mastereq.solvers.reach import reach_of
from mastereq.solvers.refinement import Answer, refine
from mastereq.solvers.steady import STEADY_ERROR, steady_state


def solve(
    scenario: Scenario,
    *,
    times: Any = None,
    edges: Any = None,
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

    Keywords override the scenario's `output` and `solver`. `edges` are the lengths at which the
    CDF is given; by default `bins` equal bins cover all the probability. `cells` fixes the mesh
    for a convergence study. If the tolerance is missed, an `AccuracyWarning` says so.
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

    start, legs, reach = plan(
        Timeline.of(scenario), when[-1], solver.tolerance, solver.method == "auto"
    )
    grid, points = _grid(edges, reach, legs[-1].dynamics.wall, scenario.output.bins)
    answer = refine(start, legs, when, points, solver)
    shortfall = _shortfall(answer, when, scenario)
    values = variables(answer.seen, grid) | {"error_estimate": np.minimum(answer.errors[0], 1)}
    used = sorted({name for names in answer.methods for name in names.split(" + ") if name})
    attrs = record(scenario, "solve", " + ".join(used) or solver.method, tolerance=solver.tolerance)
    return distribution_dataset(scenario, values, grid, when, attrs), shortfall


def stationary(scenario: Scenario, *, edges: Any = None, bins: int | None = None) -> xr.Dataset:
    """The steady state that the scenario tends to, after all its changes.

    >>> from mastereq import ConstantForce, Microtubule
    >>> scenario = Scenario(Microtubule(on_rate=50, rescue_rate=0.05), ConstantForce("7 pN"))
    >>> round(float(stationary(scenario).mean_length), 4)
    2.5039

    Raises `NoSteadyStateError` if growth is unbounded, and gives the critical force.
    """
    scenario = with_options(scenario, bins=bins)
    grid, values = stationary_values(scenario, None if edges is None else as_edges(edges))
    attrs = record(scenario, "stationary", "zero-flux")
    return distribution_dataset(scenario, values, grid, None, attrs)


def stationary_values(scenario: Scenario, edges: Floats | None) -> tuple[Floats, dict[str, Floats]]:
    """The edges and variables of `stationary`, for callers that need no dataset."""
    dynamics = Dynamics.of(scenario.schedule()[-1][1], scenario.load)
    steady = steady_state(dynamics)
    grid, points = _grid(edges, reach_of(steady)[-1], dynamics.wall, scenario.output.bins)
    values = variables(Observation.of([steady], dynamics, points), grid)
    return grid, {name: rows[0] for name, rows in values.items()} | {
        "error_estimate": np.array(STEADY_ERROR)
    }


def _grid(given: Floats | None, reach: float, wall: float, bins: int) -> tuple[Floats, Floats]:
    """The edges, and the points to observe: those and then infinity, for the total."""
    if given is not None:
        return given, np.append(given, np.inf)
    edges = default_edges(reach, wall, bins)
    # The last bin also takes the tail, which is below 1e-12.
    return edges, np.append(edges[:-1], [np.inf, np.inf])


def _shortfall(answer: Answer, times: Floats, scenario: Scenario) -> str:
    solver = scenario.solver
    if not np.isfinite(answer.errors[1]).all():
        first = times[~np.isfinite(answer.errors[1])][0]
        hint = ", or use method 'auto'" if solver.method != "auto" else ""
        raise InputError(
            f"times: {first:g} s is past the work limit for this scenario; "
            f"ask for an earlier time{' or fewer cells' if solver.cells else ''}{hint}"
        )
    missed = answer.errors[1] > solver.tolerance
    if missed.any():
        worst = int(answer.errors[1].argmax())
        why = f"with cells={solver.cells}" if solver.cells else "within the work limit"
        cdf, anything = answer.errors[:, worst]
        found = f"the CDF's error is about {cdf:.1e}"
        if cdf <= solver.tolerance:
            found = f"the CDF meets it, but a point mass or moment is off by about {anything:.1e}"
        return (
            f"the tolerance {solver.tolerance:g} was not met {why} at {missed.sum()} of "
            f"{len(times)} times; at {times[worst]:g} s {found}. See error_estimate."
        )
    return ""
