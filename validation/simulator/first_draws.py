"""The simulator's starts: rows of (length, state, place, cohort) drawn from the initial state."""

import math
from dataclasses import dataclass

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.balance import (
    effective_rates,
    require_bounded,
    require_moving,
    two_traps,
    unbounded,
)
from mastereq.model.dynamics import Dynamics, Timeline
from mastereq.model.starts import Density, Point
from mastereq.validation.simulator.events import AT_ORIGIN, AT_WALL, FREE
from mastereq.validation.simulator.tables import Branch, branches, furthest

_DEPTH = 40.0  # lengths whose flux is below e^−40 of the largest are never drawn
_STEP = 5e-3  # change of the flux within a cell, in which the density is taken as even


@dataclass(frozen=True)
class Mixture:
    """Rows of (shortest length, longest length, state, place, cohort), each with a weight."""

    parts: Floats
    cumulative: Floats

    @classmethod
    def of(cls, parts: Floats, weights: Floats) -> "Mixture":
        used = weights > 0
        return cls(parts[used], np.cumsum(weights[used] / weights.sum()))

    @property
    def longest(self) -> float:
        return float(self.parts[:, 1].max())

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """A smaller count gives the first rows of a larger one."""
        if len(self.parts) == 1 and self.parts[0, 0] == self.parts[0, 1]:
            return np.repeat(self.parts[:, 1:], count, axis=0)
        which, where = random.random((count, 2)).T
        rows = self.parts[self.cumulative[:-1].searchsorted(which, "right")]
        rows[:, 1] = rows[:, 0] + where * (rows[:, 1] - rows[:, 0])
        return np.ascontiguousarray(rows[:, 1:])


def start_of(timeline: Timeline) -> Mixture:
    """The initial state, ready to draw from."""
    start, shrinking = timeline.start, timeline.before.states.shrinking
    if isinstance(start, Point):
        return _single(start.length, shrinking * (start.state == "shrinking"), FREE, 1)
    if isinstance(start, Density):
        parts = [_cells(np.array(start.edges), state) for state in (0, shrinking)]
        return Mixture.of(np.concatenate(parts), start.probabilities().ravel())
    return _steady(timeline.before)


def _single(length: float, state: int, place: int, cohort: int = 0) -> Mixture:
    return Mixture(np.array([[length, length, state, place, cohort]], dtype=float), np.ones(1))


def _cells(edges: Floats, state: int) -> Floats:
    parts = np.zeros((len(edges) - 1, 5))
    parts[:, 0], parts[:, 1], parts[:, 2] = edges[:-1], edges[1:], state
    return parts


def _steady(dynamics: Dynamics) -> Mixture:
    """As much flux goes down through each length as up, which fixes every state's density."""
    states, own = dynamics.states, dynamics.microtubule
    require_moving(own)
    origin = _single(0.0, states.shrinking, AT_ORIGIN)
    branch = _populated_branch(dynamics) if dynamics.growth_speed(0.0) > 0 else None
    if branch is None:
        return origin
    x, times, hazards = _fine_cells(dynamics, branch)

    rates = dynamics.fixed_rates
    into_pause = np.zeros(states.count)
    if states.pauses and rates[states.paused, states.paused]:
        into_pause = rates[states.paused] / -rates[states.paused, states.paused]
        rates = rates + np.outer(rates[:, states.paused], into_pause)
    fluxes = _fluxes(dynamics, rates, x, times, hazards)
    middle = (fluxes[1:] + fluxes[:-1]) / 2
    weights = np.zeros((states.count, len(x) - 1))
    weights[: states.ages] = middle.T * np.diff(times)
    weights[states.shrinking] = middle.sum(axis=1) * np.diff(x) / own.shrink_speed
    weights[states.paused :] = into_pause @ weights

    place = AT_WALL if branch.arrives else FREE
    waiting = _waiting(dynamics, branch, fluxes[-1]) if x[-1] == branch.lengths[-1] else None
    if _traps(dynamics, branch):
        if dynamics.nucleation_rate == 0:
            raise two_traps()
        return _single(branch.lengths[-1], 0, place)
    if dynamics.nucleation_rate == 0:
        return origin
    parts = [*(_cells(x, state) for state in range(states.count)), origin.parts]
    shares = [*weights, [fluxes[0].sum() / dynamics.nucleation_rate * (x[0] == 0)]]
    if waiting is not None:
        parts += [_single(x[-1], state, place).parts for state in range(states.count)]
        shares.append(waiting)
    return Mixture.of(np.concatenate(parts), np.concatenate(shares))


def _log_flux(dynamics: Dynamics, x: Floats, times: Floats, hazards: Floats) -> Floats:
    """Exact for one age, and good enough to find the populated lengths for several."""
    spans = np.maximum(np.diff(times), 1e-300)
    down, up = effective_rates(dynamics.microtubule, np.diff(hazards) / spans)
    gains = up * np.diff(x) / dynamics.microtubule.shrink_speed - down * spans
    return np.append(0, gains.cumsum())


def _populated_branch(dynamics: Dynamics) -> Branch | None:
    """The branch from 0, as far as it holds any probability."""
    own, load = dynamics.microtubule, dynamics.load
    duration = 1e3
    if load.uniform and math.isinf(dynamics.wall):
        duration = 1.1 * _DEPTH * own.shrink_speed / require_bounded(own, load)
    depth = _DEPTH * (1 if load.monotone else 100)
    while duration < 1e30:
        found = branches(dynamics, min(furthest(dynamics, 0.0, duration), 1e15))
        branch = found[0][1]
        if branch is None or branch.arrives or len(found) > 1:
            return branch
        logs = _log_flux(dynamics, branch.lengths, branch.times, branch.hazards)
        if logs[-1] < logs.max() - depth:
            return branch
        duration *= 8
    raise unbounded(own)


def _fine_cells(dynamics: Dynamics, branch: Branch) -> Floats:
    """Rows of lengths, times and hazards across the populated part of the branch."""
    table = np.array([branch.lengths, branch.times, branch.hazards])
    steps = dynamics.microtubule.catastrophe_steps
    while True:
        logs = _log_flux(dynamics, *table)
        populated = np.flatnonzero(np.maximum(logs[1:], logs[:-1]) > logs.max() - _DEPTH)
        keep = slice(populated[0], populated[-1] + 2)
        table, logs = table[:, keep], logs[keep]
        change = np.abs(np.diff(logs))
        if steps > 1:  # the ages mix over the first few catastrophe lengths
            mixing = table[2] - dynamics.fixed_rates[0, 0] * table[1]
            change += steps**0.5 * np.diff(np.minimum(mixing, 10)) / 2
        depth = logs.max() - np.maximum(logs[1:], logs[:-1])
        parts = np.ceil(np.clip(change / _STEP / (1 + depth), 1, 64)).astype(int)
        parts[depth > _DEPTH] = 1
        if (parts == 1).all():
            return table
        places = np.append(0, parts.cumsum())
        table = np.array([np.interp(np.arange(places[-1] + 1), places, row) for row in table])


def _fluxes(dynamics: Dynamics, rates: Floats, x: Floats, times: Floats, hazards: Floats) -> Floats:
    """The upward flux of each age at each knot, the largest sum being 1."""
    ages = dynamics.states.ages
    if ages == 1:
        logs = _log_flux(dynamics, x, times, hazards)
        return np.exp(logs - logs.max())[:, None]
    from scipy.linalg import expm

    rescues = np.outer(rates[:ages, ages], np.ones(ages)) / dynamics.microtubule.shrink_speed
    terms = (rates[:ages, :ages], times), (dynamics.ageing[:ages, :ages], hazards), (rescues, x)
    generators = sum(matrix * np.diff(amount)[:, None, None] for matrix, amount in terms)
    shares, logs = np.zeros((len(x), ages)), np.zeros(len(x))
    shares[0, 0] = 1
    for cell, transfer in enumerate(expm(generators)):
        flux = np.maximum(transfer @ shares[cell], 1e-300)
        shares[cell + 1], logs[cell + 1] = flux / flux.sum(), logs[cell] + math.log(flux.sum())
    return shares * np.exp(logs - logs.max())[:, None]


def _end_rates(dynamics: Dynamics, branch: Branch) -> Floats:
    if branch.arrives:
        return dynamics.wall_rates
    return dynamics.fixed_rates + branch.final_rate * dynamics.ageing


def _traps(dynamics: Dynamics, branch: Branch) -> bool:
    """Whether a microtubule that gets to the branch's end never starts to shrink."""
    rates, states = _end_rates(dynamics, branch), dynamics.states
    by_pause = states.pauses and rates[states.paused, 0] * rates[states.shrinking, states.paused]
    return not rates[states.shrinking, : states.ages].any() and not by_pause


def _waiting(dynamics: Dynamics, branch: Branch, flux: Floats) -> Floats | None:
    """The mass per state at the wall or stall length that balances the arriving flux."""
    if _traps(dynamics, branch):
        return None
    states, losses = dynamics.states, -_end_rates(dynamics, branch)
    held = list(range(states.ages))
    if branch.arrives and math.isfinite(dynamics.release_rate):
        held.append(states.shrinking)
        losses[states.shrinking, states.shrinking] += dynamics.release_rate
    if states.pauses and losses[states.paused, states.paused]:
        held.append(states.paused)
    waiting = np.zeros(states.count)
    waiting[: states.ages] = flux
    waiting[held] = np.linalg.solve(losses[np.ix_(held, held)], waiting[held])
    return waiting
