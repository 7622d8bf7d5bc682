"""Laws that every answer must obey, as checks that raise AssertionError.

They work on any dataset in the form of docs/results.md, so they can be pointed at another solver.
A `solver` is a function `(scenario, times=..., edges=...)` that returns such a dataset. Each check
allows for the dataset's own `error_estimate`, and for `tolerance` if that is larger.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.io.results import POINT_MASSES
from mastereq.model.dynamics import Dynamics, Timeline
from mastereq.model.loads import ConstantForce, Elastic, ForceProfile, Free, Load, Wall
from mastereq.model.scenario import Change, Resume, Scenario, changeable
from mastereq.model.spec import Measure, measures
from mastereq.model.starts import Density, Point, Start, Stationary

__all__ = [
    "check_agreement",
    "check_mean_velocity",
    "check_monotone",
    "check_probability",
    "check_rescaling",
    "check_residual",
    "check_stays_put",
    "check_support",
    "check_two_legs",
    "check_zero_flux",
]

Solver = Callable[..., xr.Dataset]


def _require(worst: float, allowed: float, what: str) -> None:
    if not worst <= allowed:  # NaN fails too
        raise AssertionError(f"{what}: off by {worst:.3g}, where {allowed:.3g} is allowed")


def _error(result: xr.Dataset, tolerance: float) -> float:
    stated = float(result["error_estimate"].max()) if "error_estimate" in result else 0.0
    return max(stated, tolerance)


def _rows(result: xr.Dataset, name: str, last: str | None = None) -> Floats:
    """A variable with a row per time, also for a steady state."""
    variable = result[name] if "time" in result[name].dims else result[name].expand_dims("time")
    return variable.transpose("time", *([last] if last else [])).values


def check_probability(result: xr.Dataset, tolerance: float = 1e-10) -> None:
    """Bins and point masses add up to 1, and so does the CDF. The edges must cover all lengths."""
    widths = np.diff(result["edge"].values)
    masses = sum(_rows(result, name) for name in POINT_MASSES)
    total = _rows(result, "density", "x") @ widths + masses
    _require(np.abs(total - 1).max(), tolerance, "bins and point masses do not add up to 1")
    _require(
        np.abs(_rows(result, "cdf", "edge")[:, -1] - 1).max(),
        tolerance,
        "the CDF does not end at 1",
    )
    parts = sum(
        _rows(result, name, "x") for name in ("p_plus", "p_minus", "p_paused") if name in result
    )
    mismatch = np.abs(parts - _rows(result, "density", "x")) @ widths
    _require(mismatch.max(), tolerance, "the states' densities do not add up to the density")


def check_monotone(result: xr.Dataset, tolerance: float = 1e-12) -> None:
    """The CDF rises from 0 to 1. Two values that are each within the error may fall by twice it."""
    cdf, error = _rows(result, "cdf", "edge"), _error(result, tolerance)
    _require((np.maximum.accumulate(cdf, axis=1) - cdf).max(), 2 * error, "the CDF falls")
    _require(np.maximum(-cdf, cdf - 1).max(), error, "the CDF leaves the range from 0 to 1")


def check_support(result: xr.Dataset, scenario: Scenario, tolerance: float = 1e-12) -> None:
    """Nothing lies beyond the wall, nor beyond a microtubule that has grown all the time."""
    times = result["time"].values if "time" in result.coords else np.array([math.inf])
    limits = _leading_edge(scenario, np.atleast_1d(times))
    beyond = result["edge"].values >= limits[:, None] * (1 + 1e-6)
    shortfall = np.where(beyond, 1 - _rows(result, "cdf", "edge"), 0.0)
    _require(
        shortfall.max(), _error(result, tolerance), "there is probability beyond the front or wall"
    )


def _leading_edge(scenario: Scenario, times: Floats) -> Floats:
    from scipy.integrate import solve_ivp

    timeline = Timeline.of(scenario)
    start, limits = timeline.start, np.full(len(times), timeline.epochs[-1].dynamics.wall)
    if not isinstance(start, Point | Density) or np.isinf(times).any():
        return limits
    length = start.length if isinstance(start, Point) else start.edges[-1]
    for epoch in timeline.epochs:
        end = min(epoch.end, times.max())
        if end <= epoch.begin:
            break
        path = solve_ivp(
            lambda _, x, dynamics=epoch.dynamics: np.maximum(dynamics.growth_speed(x), 0),
            (epoch.begin, end),
            [length],
            "LSODA",
            dense_output=True,
            rtol=1e-10,
            atol=1e-12,
        ).sol
        for index in np.flatnonzero((times >= epoch.begin) & (times <= end)):
            limits[index] = min(path(times[index])[0], epoch.dynamics.wall)
        length = min(path(end)[0], epoch.dynamics.wall)
    return limits


def _dynamics_at(scenario: Scenario, times: Floats) -> Dynamics:
    """The one set of parameters that holds over these times."""
    for epoch in Timeline.of(scenario).epochs:
        if epoch.begin <= times.min() and times.max() <= epoch.end:
            return epoch.dynamics
    raise InputError("times: this check needs times with no change between them")


def _bin_speeds(result: xr.Dataset, dynamics: Dynamics) -> tuple[Floats, Floats]:
    """v₊ at each bin's centre, and the most that it differs from that within the bin."""
    speeds, at_edges = (dynamics.growth_speed(result[name].values) for name in ("x", "edge"))
    return speeds, np.maximum(np.abs(at_edges[1:] - speeds), np.abs(at_edges[:-1] - speeds))


def check_zero_flux(steady: xr.Dataset, scenario: Scenario, tolerance: float = 1e-6) -> None:
    """In a steady state v₊p₊ = v₋p₋ in every bin, to `tolerance` of the whole flux."""
    dynamics = _dynamics_at(scenario, np.array([math.inf]))
    widths, growing = np.diff(steady["edge"].values), _rows(steady, "p_plus", "x")[-1]
    speeds, spread = _bin_speeds(steady, dynamics)
    down = dynamics.microtubule.shrink_speed * _rows(steady, "p_minus", "x")[-1]
    excess = np.maximum(np.abs(speeds * growing - down) - spread * growing, 0)
    allowed = _error(steady, tolerance) * (np.abs(speeds).max() + down @ widths)
    _require(excess @ widths, allowed, "the steady state has a net flux")


def check_stays_put(
    solver: Solver, scenario: Scenario, time: float, edges: Any, tolerance: float = 1e-9
) -> None:
    """A start from the steady state is the same after `time`."""
    result = solver(
        scenario.replace(initial=Stationary(), changes=()), times=[0, time], edges=edges
    )
    first, last = _rows(result, "cdf", "edge")
    _require(np.abs(last - first).max(), 2 * _error(result, tolerance), "the steady state drifts")


def check_mean_velocity(result: xr.Dataset, scenario: Scenario, tolerance: float = 1e-3) -> None:
    """d⟨x⟩/dt is the mean velocity, between each two times, to `tolerance` of v₊ + v₋.

    The times must be close enough that the velocity between them lies between its two values.
    """
    times = result["time"].values
    dynamics = _dynamics_at(scenario, times)
    down, widths = dynamics.microtubule.shrink_speed, np.diff(result["edge"].values)
    speeds, spread = _bin_speeds(result, dynamics)
    growing, shrinking = (
        _rows(result, "p_plus", "x") * widths,
        _rows(result, "p_minus", "x") @ widths,
    )
    # The front grows if `growing` has room for it, and shrinks otherwise.
    front = result["front_probability"].values
    rising = result["growing"].values - growing.sum(axis=1) - result["q_plus"].values > front / 2
    on_front = np.where(rising, dynamics.growth_speed(result["front_length"].values), -down)
    velocity = growing @ speeds - down * shrinking + front * on_front

    slopes = np.diff(result["mean_length"].values) / np.diff(times)
    excess = np.abs(slopes - (velocity[1:] + velocity[:-1]) / 2) - np.abs(np.diff(velocity)) / 2
    allowed = tolerance * (np.abs(speeds).max() + down) + (growing @ spread).max()
    _require(excess.max(), allowed, "d<x>/dt is not the mean velocity")


def check_residual(result: xr.Dataset, scenario: Scenario, tolerance: float = 1e-2) -> None:
    """The master equations hold, to `tolerance` of their largest term, by finite differences.

    It needs at least five equally spaced times and equal bins, in a region without jumps: behind
    the front and away from echoes. The catastrophe must have one step, as ages are not reported.
    """
    from findiff import Diff

    times, x = result["time"].values, result["x"].values
    dynamics = _dynamics_at(scenario, times)
    states = dynamics.states
    if states.ages > 1:
        raise InputError("catastrophe_steps: the residual needs a catastrophe of one step")
    for name, axis in (("times", times), ("edges", x)):
        if len(axis) < 5 or not np.allclose(np.diff(axis), axis[1] - axis[0], rtol=1e-6, atol=0):
            raise InputError(f"{name}: the residual needs at least five, equally spaced")
    p = np.array(
        [_rows(result, name, "x") for name in ("p_plus", "p_minus", "p_paused")[: states.count]]
    )
    inner = np.s_[:, 2:-2, 2:-2]  # where the stencils are centred
    change = _centred(Diff(1, times[1] - times[0], acc=4), p, 1)[inner]
    transport = _centred(Diff(2, x[1] - x[0], acc=4), dynamics.velocities(x)[:, None] * p, 2)[inner]
    rates = dynamics.fixed_rates[..., None] + dynamics.ageing[
        ..., None
    ] * dynamics.catastrophe_rate(x)
    switching = np.einsum("ijx,jtx->itx", rates, p)[inner]
    gross = np.einsum("ijx,jtx->itx", np.abs(rates), p)[inner]
    size = max(np.abs(term).max() for term in (change, transport, gross))
    _require(
        np.abs(change + transport - switching).max(),
        tolerance * size,
        "the equations have a residual",
    )


def _centred(derivative: Any, values: Floats, axis: int) -> Floats:
    """findiff wants room for its one-sided stencils, whose results are not used."""
    padding = [(2, 2) if own == axis else (0, 0) for own in range(values.ndim)]
    return np.take(derivative(np.pad(values, padding)), range(2, values.shape[axis] + 2), axis)


def check_agreement(first: xr.Dataset, second: xr.Dataset, tolerance: float = 1e-9) -> None:
    """Two answers on the same times and edges have the same CDF, within both their errors.

    A simulation's `error_estimate` holds 95% of the time, so twice it is allowed.
    """
    a, b = (_rows(result, "cdf", "edge") for result in (first, second))
    if a.shape != b.shape:
        raise InputError("the two results are not on the same times and edges")
    allowed = sum(
        _error(one, tolerance) * (2 if "samples" in one.attrs else 1) for one in (first, second)
    )
    _require(np.abs(a - b).max(), allowed, "the CDFs differ")


def check_two_legs(
    solver: Solver,
    scenario: Scenario,
    pause: float,
    end: float,
    edges: Any,
    tolerance: float = 1e-9,
) -> None:
    """Solving until `pause`, and from that result on until `end`, is solving until `end`."""
    whole = solver(scenario, times=[end], edges=edges)
    half = solver(scenario, times=[pause], edges=edges)
    later = [Change(c.at - pause, c.values) for c in scenario.changes if c.at > pause]
    own = [one for at, one in scenario.schedule() if at <= pause][-1]
    rest = scenario.replace(microtubule=own, initial=half, changes=later)
    check_agreement(whole, solver(rest, times=[end - pause], edges=edges), tolerance)


def check_rescaling(
    solver: Solver,
    scenario: Scenario,
    times: Any,
    edges: Any,
    length: float = 3.0,
    time: float = 0.5,
    tolerance: float = 1e-9,
) -> None:
    """Multiplying every length by `length` and every time by `time` leaves the CDF as it is."""
    plain = solver(scenario, times=times, edges=edges)
    stretched = solver(
        _rescaled(scenario, length, time),
        times=np.multiply(times, time),
        edges=np.multiply(edges, length),
    )
    check_agreement(plain, stretched, tolerance)


def _rescaled(scenario: Scenario, length: float, time: float) -> Scenario:
    def scaled(values: Any, known: dict[str, Measure]) -> dict[str, float]:
        # Forces stay, so the energy k_BT goes with the length.
        return {
            key: value * length ** (powers[0] + powers[3]) * time ** powers[1]
            for key, value in values
            if isinstance(value, float) and (powers := known[key].dimension.powers)
        }

    own, keys = scenario.microtubule, changeable()
    new: dict[str, Any] = scaled([*own, *(own.pause or ())], keys)
    if callable(law := own.catastrophe):
        new["catastrophe"] = lambda speed: law(speed * time / length) / time
    load: Load = scenario.load
    if isinstance(load, Free | ConstantForce | Wall | Elastic):
        load = load.replace(**scaled(load, measures(type(load))))
    else:
        breaks = [kink * length for kink in load.kinks]
        load = ForceProfile(lambda x: scenario.load.force_at(x / length), breaks)
    start: Start = scenario.initial
    if isinstance(start, Point):
        start = start.replace(length=start.length * length)
    elif isinstance(start, Density):
        start = start.replace(edges=np.multiply(start.edges, length))
    elif isinstance(start, Resume):
        start = Resume(_rescaled(start.scenario, length, time), start.time * time)
    changes = [
        Change(
            change.at * time,
            scaled(change.values, keys) | {k: v for k, v in change.values if isinstance(v, int)},
        )
        for change in scenario.changes
    ]
    return scenario.replace(
        microtubule=own.replace(**new), load=load, initial=start, changes=changes
    )
