"""Checks that two ways to an answer agree."""

import inspect
from collections.abc import Callable

import numpy as np
import xarray as xr

from mastereq.errors import InputError
from mastereq.model.changes import Change
from mastereq.model.parts import varying_in
from mastereq.model.scenario import Scenario
from mastereq.model.settings import as_edges
from mastereq.model.starts import Stationary
from mastereq.units import Quantities, Times
from mastereq.validation.alterations import rescaled
from mastereq.validation.checks.forms import (
    SMEARING,
    error_of,
    in_seconds,
    needing,
    require,
    rows,
)

Solver = Callable[..., xr.Dataset]
"""Takes `(scenario, times=..., edges=...)`, and returns the distribution at those edges."""


def _solved(solver: Solver, scenario: Scenario, times: Times, edges: Quantities) -> xr.Dataset:
    try:
        inspect.signature(solver).bind(scenario, times=times, edges=edges)
    except TypeError:
        raise InputError(
            "solver: this check calls it as (scenario, times=..., edges=...); "
            "for one that takes a number of cells, use check_convergence"
        ) from None
    result = solver(scenario, times=times, edges=edges)
    needing(result, "cdf")
    return result


def _require_no_clock(scenario: Scenario, why: str) -> None:
    for stage in scenario.stages():
        varying = varying_in(stage.microtubule) | varying_in(stage.load)
        keys = [key for key, value in varying.items() if "time" in value.variables]
        for key in keys or ["load"] * stage.load.moves:
            raise InputError(f"{key}: varies with time, so this check does not apply: {why}")


def check_agreement(first: xr.Dataset, second: xr.Dataset, tolerance: float = 1e-9) -> None:
    """Two answers on the same times and edges have the same CDF, within both their errors.

    A simulation's `error_estimate` holds 95% of the time, so twice it is allowed.
    """
    a, b = (rows(result, "cdf", "edge") for result in (first, second))
    if a.shape != b.shape:
        raise InputError("the two results are not on the same times and edges")
    allowed = sum(
        error_of(one, tolerance) * (2 if "samples" in one.attrs else 1) for one in (first, second)
    )
    fronts = {bool(one.get("front_probability", np.zeros(1)).any()) for one in (first, second)}
    require(np.abs(a - b).max(), allowed, "the CDFs differ", SMEARING * (len(fronts) > 1))


def check_stays_put(
    solver: Solver, scenario: Scenario, time: float, edges: Quantities, tolerance: float = 1e-9
) -> None:
    """A start from the steady state has the same CDF at `edges` after `time`, in s."""
    steady = scenario.replace(initial=Stationary(), changes=())
    _require_no_clock(steady, "no state stays put")
    result = _solved(solver, steady, [0, time], edges)
    first, last = rows(result, "cdf", "edge")
    require(np.abs(last - first).max(), 2 * error_of(result, tolerance), "the steady state drifts")


def check_two_legs(
    solver: Solver,
    scenario: Scenario,
    pause: float,
    end: float,
    edges: Quantities,
    tolerance: float = 1e-9,
) -> None:
    """Solving until `pause`, and from that result on until `end`, is solving until `end`, in s."""
    _require_no_clock(scenario, "the second leg's clock starts at 0 again")
    whole = _solved(solver, scenario, [end], edges)
    half = _solved(solver, scenario, [pause], edges)
    if "scenario" not in half.attrs:
        raise InputError(
            "result: this check needs the record that mastereq's own results have, since the "
            "second leg starts from it"
        )
    # A change at the very time of the pause may move the wall inwards, so it stays a change.
    stage = [
        one for n, one in enumerate(scenario.stages(as_written=True)) if one.at < pause or not n
    ][-1]
    rest = scenario.replace(
        microtubule=stage.microtubule,
        load=stage.load,
        parameters=stage.parameters,
        initial=half,
        changes=[Change(one.at - pause, one.values) for one in scenario.changes if one.at >= pause],
    )
    check_agreement(whole, _solved(solver, rest, [end - pause], edges), tolerance)


def check_rescaling(
    solver: Solver,
    scenario: Scenario,
    times: Times,
    edges: Quantities,
    length: float = 3.0,
    time: float = 0.5,
    tolerance: float = 1e-9,
) -> None:
    """Multiplying every length by `length` and every time by `time` leaves the CDF as it is.

    That includes those in tables, functions, parameters, states and changes.
    """
    when, where = in_seconds(times), as_edges(edges)
    plain = _solved(solver, scenario, when, where)
    stretched = _solved(solver, rescaled(scenario, length, time), when * time, where * length)
    check_agreement(plain, stretched, tolerance)
