"""How probability gets onto the lattice: as kicks, each an amount added to a cell after a sweep."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats, Integers
from mastereq.solvers.boundaries import Boundary
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.lattice import Lattice
from mastereq.solvers.path import GrowthPath
from mastereq.solvers.tracks import Run


@dataclass(frozen=True)
class Kicks:
    """Rows of (sweep, cell, state), and an amount for each."""

    places: Integers
    amounts: Floats

    @classmethod
    def of(cls, sweeps: ArrayLike, cells: ArrayLike, states: ArrayLike, amounts: Floats) -> "Kicks":
        places = np.empty((*amounts.shape, 3), dtype=np.int64)
        places[..., 0], places[..., 1], places[..., 2] = sweeps, cells, states
        return cls(places.reshape(-1, 3), amounts.ravel())

    @classmethod
    def joined(cls, parts: list["Kicks"]) -> "Kicks":
        """All of them, in the order of their sweeps."""
        places = np.concatenate([np.zeros((0, 3), np.int64), *(part.places for part in parts)])
        amounts = np.concatenate([np.zeros(0), *(part.amounts for part in parts)])
        order = np.argsort(places[:, 0], kind="stable")
        return cls(places[order], amounts[order])


def aligned_shift(lattice: Lattice, path: GrowthPath, run: Run) -> float:
    """The shift of the lattice's clock that puts a point mass on the characteristic of level 0."""
    if run.path:
        return -float(path.time_at(run.marker.position))
    distance = run.marker.position - lattice.lengths[0]
    return distance / lattice.dynamics.microtubule.shrink_speed - lattice.arrivals[0]


def from_point_mass(lattice: Lattice, shift: float, runs: list[Run], until: float) -> Kicks:
    """What an aligned point mass sheds in each cell, and what is left where it stops."""
    dynamics, states = lattice.dynamics, lattice.dynamics.states
    parts, nodes = [], np.arange(lattice.cells + 1)
    for run in runs:
        if run.path:
            passing = lattice.arrivals + shift
            first = min(int(lattice.lengths.searchsorted(run.marker.position, "right")), nodes[-1])
            # The mass fills the lane that it has just crossed, in the sweep of the node ahead.
            ahead = nodes[first : max(first, passing.searchsorted(until)) + 1]
            sweeps, cells, times = ahead, ahead - 1, passing[ahead]
        else:
            first = max(int(lattice.lengths.searchsorted(run.marker.position)) - 1, 0)
            ahead = nodes[first::-1]
            sweeps, cells = -ahead, ahead
            times = lattice.arrivals[ahead] + shift - ahead * lattice.step
        times = np.maximum(np.concatenate([[run.begin], times]), run.begin)
        weights = run.weights(times)
        totals = weights.sum(axis=0)
        lost = totals[:-1] - totals[1:]
        target = states.shrinking if run.path else 0
        if states.pauses:
            middle = weights[:, :-1] + weights[:, 1:]
            pausing = dynamics.fixed_rates[states.paused] @ middle * np.diff(times)
            switching = dynamics.fixed_rates[target] @ middle * np.diff(times)
            if run.path:
                switching += (dynamics.ageing[target] @ middle) * np.diff(
                    run.path.hazard(times - run.begin)
                )
            paused = lost * pausing / np.maximum(pausing + switching, 1e-300)
            parts.append(Kicks.of(sweeps, cells, states.paused, paused))
            lost = lost - paused
        parts.append(Kicks.of(sweeps, cells, target, lost))
        if ahead[-1] == (lattice.cells if run.path else 0) and run is runs[-1]:
            end = lattice.cells if run.path else -1
            parts.append(Kicks.of(sweeps[-1], end, np.arange(states.count), weights[:, -1]))
    return Kicks.joined(parts)


def from_spread(lattice: Lattice, shift: float, path: GrowthPath, start: Distribution) -> Kicks:
    """The continuous part of a start.

    Time 0 cuts the lattice askew. Each piece keeps its lane, and is shared between its places in
    the sweeps before and after so that on average it is exposed to the rates for the right time.
    """
    states, step = lattice.dynamics.states, lattice.step
    speed = lattice.dynamics.microtubule.shrink_speed
    clock, cells = lattice.arrivals + shift, np.arange(lattice.cells)
    parts = []
    for shrinking in (False, True):
        # The level of the characteristic that passes each node at time 0.
        lanes = -clock / step + np.arange(lattice.cells + 1) * shrinking
        whole = np.arange(np.ceil(lanes.min()), lanes.max())
        if shrinking:
            borders = lattice.lengths[0] + (whole - lanes[0]) * step * speed
        else:
            borders = path.position(-whole * step - shift)
        edges = np.unique(np.concatenate([lattice.lengths, borders]))
        masses = start.between(edges)
        middles = (edges[:-1] + edges[1:]) / 2
        if shrinking:
            lane = lanes[0] + (middles - lattice.lengths[0]) / (step * speed)
        else:
            lane = -(path.time_at(middles) + shift) / step
        place = np.interp(middles, lattice.lengths, np.arange(lattice.cells + 1) - 0.5)
        place = np.clip(place, 0, lattice.cells - 1)
        own = np.array([states.shrinking] if shrinking else range(states.ages))
        lower = np.minimum(place.astype(int), lattice.cells - 2)
        for cell, share in ((lower, 1 + lower - place), (lower + 1, place - lower)):
            sweeps = 2 * np.ceil(lane) + (-cell - 1 if shrinking else cell)
            parts.append(Kicks.of(sweeps, cell, own[:, None], masses[own] * share))
    if states.pauses:
        masses = start.between(lattice.lengths)[states.paused]
        sweep = cells + 1 - (clock[:-1] + clock[1:]) / step
        early = np.floor(sweep)
        parts.append(Kicks.of(early, cells, states.paused, masses * (1 + early - sweep)))
        parts.append(Kicks.of(early + 1, cells, states.paused, masses * (sweep - early)))
    return Kicks.joined(parts)


def from_waiting(
    lattice: Lattice, shift: float, boundary: Boundary, far: bool, waiting: Floats
) -> Kicks:
    """Masses that wait at an end, carried forward exactly to that node's first level."""
    states, node = lattice.dynamics.states, lattice.cells * far
    level = np.ceil(-(lattice.arrivals[node] + shift) / lattice.step)
    stays = boundary.after(max(lattice.arrivals[node] + shift + level * lattice.step, 0.0))[0]
    sweep, left = node + 2 * level, stays @ waiting
    gone = np.array([waiting.sum() - left.sum()])
    return Kicks.joined(
        [
            Kicks.of(sweep, node if far else -1, np.arange(states.count), left),
            Kicks.of(sweep, node - far, states.shrinking if far else 0, gone),
        ]
    )
