"""Upwinding at Courant number 1 on a lattice of characteristics: the fast method.

It is second order with an even error expansion, and it smears nothing, so it also resolves the
narrow echoes from a wall. It needs v₊ > 0 wherever there is probability.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mastereq.arrays import Floats, Integers
from mastereq.solvers import boundaries
from mastereq.solvers.distribution import Distribution, accumulate
from mastereq.solvers.kicks import Kicks, aligned_shift, from_point_mass, from_spread, from_waiting
from mastereq.solvers.lattice import Lattice
from mastereq.solvers.legs import MARGIN, Leg, clear_of_arrivals
from mastereq.solvers.sweeps import LEAD_IN, WINDOW, march
from mastereq.solvers.tracks import Run

MIN_CELLS = 64  # a coarser lattice is no quicker, as setting it up then takes the time
MIN_STEPS = 6  # before the first output time, so that interpolation in time never sees the start
MAX_ENTRIES = 2_000_000  # of the nodes' matrices, which bounds the memory
MAX_READINGS = 1_000_000  # cells × times in one pass, for the same reason
# On the coarsest lattice, where most of the probability is, at a tolerance of 1e-4. The error of
# the extrapolation goes as the fourth power of it.
_SWITCHES_PER_STEP = 0.5
# With no obstacle, a distribution that has spread over thousands of runs is smooth on their scale.
# This many steps then do, as long as they are too short for the lattice to scale its rates down.
_DIFFUSIVE_STEPS, _MOST_SWITCHES = 4000, 1.5
_READING_WORK = 500.0  # in updates


@dataclass(frozen=True)
class _Loaded:
    """A start on the lattice. `runs` and `shed` are of the point mass that it is aligned to."""

    shift: float
    runs: list[Run]
    shed: Kicks
    kicks: Kicks


class Characteristics:
    """The method, set up for one leg and for output times from `first` to `last`."""

    name = "characteristics"
    order = 2

    def __init__(self, leg: Leg, first: float, last: float, lowest: float = 0.0) -> None:
        """`lowest` is a length that no microtubule starts below."""
        dynamics = leg.dynamics
        self.leg, self.path = leg, leg.path_from(0.0)
        reach, speed = leg.reach(MARGIN * last), dynamics.microtubule.shrink_speed
        self.top = float(reach[leg.depth])
        self.bottom = max(0.0, lowest - speed * MARGIN * last)
        self.coarsest = MIN_CELLS
        self.applies = bool(self.path.covers(self.top)) and self.bottom < min(
            self.top, self.path.end
        )
        if self.applies:
            self.top = min(self.top, self.path.end)
            ends = np.array([self.bottom, self.top])
            self.trip = float(np.diff(self.path.time_at(ends) + ends / speed)[0])
            bulk = leg.fresh_reach(lowest, last)[1] if leg.start_reach[1] > lowest else reach[1]
            rate = max(self._switching_rate(length) for length in (self.bottom, bulk))
            switches = _SWITCHES_PER_STEP * min(leg.tolerance / 1e-4, 1) ** 0.25
            if dynamics.load.uniform and math.isinf(dynamics.wall):
                diffusive = rate * min(first, self.trip) / _DIFFUSIVE_STEPS
                switches = max(switches, min(diffusive, _MOST_SWITCHES))
            steps = max(MIN_STEPS / first, 4 / (MARGIN - 1) / last, rate / switches)
            self.coarsest = max(MIN_CELLS, math.ceil(min(self.trip * steps, 1e15)))

    @property
    def fits(self) -> bool:
        """Whether the three lattices that an error estimate takes are within the memory limit."""
        return self._fits(4 * self.coarsest)

    def _fits(self, cells: int) -> bool:
        states = self.leg.dynamics.states
        return cells * (states.count + states.pauses) ** 2 <= MAX_ENTRIES

    def _switching_rate(self, length: float) -> float:
        """The rates out of the states, weighted by each one's share of a step."""
        dynamics, states = self.leg.dynamics, self.leg.dynamics.states
        speed = dynamics.growth_speed(length)
        rising = dynamics.microtubule.shrink_speed / (dynamics.microtubule.shrink_speed + speed)
        rates = dynamics.fixed_rates + dynamics.microtubule.catastrophe_at(speed) * dynamics.ageing
        leaving = -np.diag(rates)
        moving = rising * leaving[0] + (1 - rising) * leaving[states.shrinking]
        return float(moving + leaving[states.paused :].sum() / 2)

    def advance(
        self, start: Distribution, times: Floats, cells: int, allowed: float
    ) -> tuple[list[Distribution], float]:
        leg, dynamics, states = self.leg, self.leg.dynamics, self.leg.dynamics.states
        size = states.count + states.pauses
        if not self._fits(cells):
            return [], math.inf
        lattice = Lattice.between(dynamics, self.path, self.bottom, self.top, cells)
        start = leg.admit(start)
        tracks = leg.runs(start, times[-1] * MARGIN + WINDOW * lattice.step)
        times = clear_of_arrivals(times, tracks)
        ends = boundaries.origin(dynamics), boundaries.far_end(dynamics, self.top)
        loaded = self._load(lattice, ends, start, tracks, times[-1] + WINDOW * lattice.step)
        if loaded is None:
            return [], math.inf
        shift, kicks = loaded.shift, loaded.kicks
        tracks = [_blurred(runs, lattice, loaded) for runs in tracks]

        matrices = lattice.matrices()
        end_matrices = np.array([lattice.end_matrix(end, far == 1) for far, end in enumerate(ends)])
        lead = int((kicks.places[:, 1] - kicks.places[:, 0]).max())
        # Two states have their own loop, which is this much quicker than its size suggests.
        weight = 1.0 if size == 2 else size**2 / 2
        frames: list[Distribution] = []
        work = 0.0
        for batch in np.array_split(times, math.ceil(len(times) * cells / MAX_READINGS)):
            readings = _Readings(lattice, shift, batch, lead)
            work += _READING_WORK * len(readings.order)
            values, taken, spent = march(
                np.zeros((2, states.count - 1, cells // 2 + 1)),
                matrices,
                end_matrices,
                cells,
                states.ages,
                kicks.places,
                kicks.amounts,
                readings.table,
                readings.fractions,
                np.array([max(allowed - work, 0) / weight, readings.open_at_once], np.int64),
                leg.negligible,
            )
            work += spent * weight
            complete = readings.split(values, taken)
            for time, (sweeps, read) in zip(batch, complete, strict=False):
                frames.append(self._frame(lattice, tracks, loaded, time, sweeps, read))
            if len(complete) < len(batch):
                break
        return frames, work

    def _load(
        self,
        lattice: Lattice,
        ends: tuple[boundaries.Boundary, boundaries.Boundary],
        start: Distribution,
        tracks: list[list[Run]],
        until: float,
    ) -> _Loaded | None:
        """None if two point masses move: the lattice can be aligned to only one."""
        states = lattice.dynamics.states
        at_wall, at_origin = start.at_wall.copy(), np.zeros(states.count)
        at_origin[states.shrinking] = start.at_origin
        shift, shed, parts = -lattice.arrivals[0], Kicks.joined([]), []
        aligned: list[Run] = []
        masses = sorted(tracks[: len(start.masses)], key=lambda runs: -runs[0].marker.weights.sum())
        for rank, runs in enumerate(masses):
            marker = runs[0].marker
            beyond = marker.position > self.top * (1 + 1e-12) or (
                marker.position >= self.top and runs[0].path
            )
            if rank == 0 and not beyond:
                shift = aligned_shift(lattice, self.path, runs[0])
                aligned = [run for run in runs if run.marker.is_mass]
                shed = from_point_mass(lattice, shift, aligned, until)
            elif beyond or marker.weights.sum() < self.leg.negligible:
                at_wall[0] += marker.weights.sum()
            else:
                return None
        if start.cumulative[:, -1].any():
            parts.append(from_spread(lattice, shift, self.path, start))
        for far, waiting in enumerate((at_origin, at_wall)):
            if waiting.any():
                parts.append(from_waiting(lattice, shift, ends[far], far == 1, waiting))
        return _Loaded(shift, aligned, shed, Kicks.joined([shed, *parts]) if parts else shed)

    def _frame(
        self,
        lattice: Lattice,
        tracks: list[list[Run]],
        loaded: _Loaded,
        time: float,
        sweeps: Integers,
        read: Floats,
    ) -> Distribution:
        """The distribution from one time's readings; `sweeps` is where each cell was read."""
        states, cells = lattice.dynamics.states, len(read) - 1
        totals = read[:-1, 0] + read[:-1, 1] - read[1:, 1]
        shed, carried = loaded.shed, 0.0
        if len(shed.amounts):
            # The point mass has shed more than the kicks so far: the rest is in its own cell.
            kicked = np.clip(shed.places[:, 1], 0, cells)
            due = np.where(shed.places[:, 1] < 0, sweeps[0] // 2 * 2, sweeps[kicked])
            done = (shed.places[:, 0] <= due) & (shed.places[:, 1] <= cells)
            runs = [run for run in loaded.runs if run.begin < time < run.end]
            if runs and not done.all():
                carried = float(runs[0].weights(np.array([time])).sum())
                left = loaded.runs[0].marker.weights.sum() - shed.amounts[done].sum()
                totals[min(kicked[np.argmin(done)], cells - 1)] += left - carried

        masses = np.ascontiguousarray(read[:-1, 3:].T)
        growing = totals - masses[states.ages :].sum(axis=0)
        if states.ages > 1:
            ages = np.maximum(masses[: states.ages], 0.0)
            ages[0] += 1e-300
            masses[: states.ages] = ages / ages.sum(axis=0) * growing
        else:
            masses[0] = growing
        at_wall = read[-1, 3:] if cells == lattice.cells else np.zeros(states.count)
        at_origin = (
            read[0, 2] - read[0, 1] if math.isfinite(lattice.dynamics.nucleation_rate) else 0
        )
        knots = lattice.lengths[: cells + 1]
        mesh = Distribution(knots, accumulate(masses), 3, at_origin, at_wall, self.top)
        if not (rising := np.diff(knots) > 0).all():
            keep = np.append(rising, True)
            mesh = replace(mesh, knots=knots[keep], cumulative=mesh.cumulative[:, keep].copy())
        return self.leg.frame(time, tracks, mesh, carried)


def _blurred(runs: list[Run], lattice: Lattice, loaded: _Loaded) -> list[Run]:
    """A marker's runs, with the blur that the lattice adds to a jump inside a lane.

    The aligned marker is on a lane's border, unless a wait shorter than a step has delayed it.
    """
    dynamics = lattice.dynamics
    waits = (dynamics.nucleation_rate, dynamics.release_rate, dynamics.wall_catastrophe_rate)
    delayed = any(1 < rate * lattice.step < math.inf for rate in waits)
    if loaded.runs and runs[0] is loaded.runs[0] and not delayed:
        return runs
    return [run.blurred(lattice.step) for run in runs]


class _Readings:
    """When to read each cell for each time, sorted as `march` wants it, and the way back."""

    def __init__(self, lattice: Lattice, shift: float, times: Floats, lead: int) -> None:
        clock = (times[:, None] - shift - lattice.arrivals) / lattice.step
        levels = np.floor(clock).astype(np.int64)
        # Rounding must not put neighbours more than a level apart.
        drops = np.clip(levels[:, :-1] - levels[:, 1:], 0, 1)
        levels[:, 1:] = levels[:, :1] - drops.cumsum(axis=1)
        level = np.ones_like(levels)
        level[:, :-1] -= drops
        cell = np.broadcast_to(np.arange(lattice.cells + 1), levels.shape)
        # Cells that nothing has reached need no reading.
        wanted = (2 * levels + WINDOW + lead >= 0) | (cell < 2)
        self.counts = wanted.sum(axis=1)
        first = (cell + 2 * levels - LEAD_IN)[wanted]
        self.base = first + LEAD_IN + level[wanted]
        self.order = np.argsort(first, kind="stable")

        rising = np.append(np.diff(lattice.arrivals) / lattice.step, 1.0).clip(1e-12, 1)
        cell, first = cell[wanted][self.order], first[self.order]
        self.table = np.empty((len(first), 5), dtype=np.int64)
        self.table[:, 0], self.table[:, 1] = first, cell
        self.table[:, 2] = level[wanted][self.order]
        # A node matters until its own cell has been read for the last time, and a little longer
        # for the windows of its neighbours.
        self.table[:, 3] = np.minimum.accumulate(cell[::-1])[::-1] - 2 * WINDOW
        self.table[:, 4] = np.maximum.accumulate(cell[::-1])[::-1] + 2 * WINDOW
        self.fractions = np.column_stack([(clock - levels)[wanted][self.order], rising[cell]])
        self.open_at_once = (first.searchsorted(first + WINDOW) - np.arange(len(first))).max()

    def split(self, values: Floats, taken: int) -> list[tuple[Integers, Floats]]:
        """For each time that is complete: the sweep at which each cell was read, and the values."""
        rank = np.empty_like(self.order)
        rank[self.order] = np.arange(len(rank))
        frames = []
        for stop, count in zip(self.counts.cumsum(), self.counts, strict=True):
            own = rank[stop - count : stop]
            if own.max() >= taken:
                break
            frames.append((self.base[stop - count : stop], values[own]))
        return frames
