"""The moving mesh of the finite volumes: which points it follows, and when that changes.

Every point mass, jump of the density and kink of the force is a border between segments of equal
cells, so the solution is smooth inside each. A phase lasts until two borders meet or one ends.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats
from mastereq.solvers.distribution import Marker
from mastereq.solvers.legs import Leg
from mastereq.solvers.tracks import Run

_SAME = 1e-8  # relative distance within which two borders are one; paths are good to 1e-10
_SHARES = np.unique(np.concatenate([np.linspace(0, 1, 65), np.geomspace(1e-9, 1, 31)]))
# Near a stall length the density goes as the distance to the power ω_c·τ − 1, for the relaxation
# time τ of the approach. Below this value of ω_c·τ that needs a graded mesh.
_SINGULAR_BELOW = 4.0


@dataclass(frozen=True)
class Border:
    """A border that stays at `place`, or follows a run."""

    place: float = 0.0
    run: Run | None = None

    def position(self, time: ArrayLike) -> Floats:
        return self.run.position(time) if self.run else np.full(np.shape(time), self.place)


@dataclass(frozen=True)
class Phase:
    """Borders in rising order, and the point masses' runs with the border that each is on."""

    begin: float
    end: float
    borders: tuple[Border, ...]
    masses: tuple[tuple[int, Run], ...] = ()

    def positions(self, time: float) -> Floats:
        return np.maximum.accumulate([float(border.position(time)) for border in self.borders])


def phases(leg: Leg, tracks: list[list[Run]], cap: float, duration: float) -> Iterator[Phase]:
    """The phases up to `duration`. The mesh ends at the leading edge, until that is at `cap`."""
    edge = min(float(leg.start_reach[leg.depth]), cap)
    leading = None
    if edge < cap and leg.dynamics.growth_speed(edge) > 0:
        path, nothing = leg.path_from(edge), Marker(edge, False, np.zeros(0), False)
        leading = Run(leg.dynamics, nothing, 0.0, float(path.time_at(cap)), path)
    runs = [run for track in tracks for run in track]
    fixed = [Border(place) for place in _fixed_places(leg, cap, duration)]

    times = {0.0, duration}
    for run in runs + [leading] * bool(leading):
        assert run
        times |= {run.begin, run.end}
        if run.path and run.marker.position < cap <= run.path.end * (1 + _SAME):
            times.add(run.begin + float(run.path.time_at(cap)))
    for begin, end in pairwise(_distinct(times, duration)):
        middle = (begin + end) / 2
        top = Border(run=leading) if leading and middle < leading.end else Border(cap)
        moving = [Border(run=run) for run in runs if run.begin < middle < run.end]
        meetings = {begin, end, *_meetings([*fixed, *moving, top], begin, end)}
        for first, last in pairwise(_distinct(meetings, end)):
            yield _phase(leg, first, last, [*fixed, *moving], top)


def _fixed_places(leg: Leg, cap: float, duration: float) -> list[float]:
    dynamics, stall = leg.dynamics, leg.path_from(0.0).stall
    places = [0.0, *dynamics.load.kinks]
    if stall:
        stretch = stall - max(place for place in places if place < stall)
        relaxation = 1e-3 * stretch / abs(float(dynamics.growth_speed(stall - 1e-3 * stretch)))
        if dynamics.microtubule.catastrophe_at(0.0) * relaxation < _SINGULAR_BELOW:
            places += [stall + side * stretch / 40**k for k in (1, 2) for side in (-1, 1)]
        places.append(stall)
    # What regrows from length 0 may stay in a layer far thinner than the domain.
    layer = float(leg.fresh_reach(0.0, duration)[leg.depth])
    if 0 < layer < min(place for place in [*places, cap] if place > 0) / 5:
        places.append(layer)
    return [place for place in places if place < cap]


def _distinct(times: set[float], last: float) -> list[float]:
    """The times up to `last` in order, with those that differ only by rounding taken as one."""
    kept = [last]
    for time in sorted(times, reverse=True):
        if time < kept[-1] * (1 - 1e-13):
            kept.append(time)
    return kept[::-1]


def _meetings(borders: list[Border], begin: float, end: float) -> Iterator[float]:
    from scipy.optimize import brentq

    times = begin + (end - begin) * _SHARES
    places = [border.position(times) for border in borders]
    for (a, at_a), (b, at_b) in combinations(zip(borders, places, strict=True), 2):
        apart = np.abs(at_a - at_b) > _SAME * np.maximum(at_a, at_b)
        when, sides = times[apart], np.sign(at_a - at_b)[apart]
        for i in np.flatnonzero(sides[1:] != sides[:-1]):
            yield brentq(_gap, when[i], when[i + 1], args=(a, b), xtol=1e-300, rtol=1e-14)


def _gap(time: float, a: Border, b: Border) -> float:
    return float(a.position(time) - b.position(time))


def _phase(leg: Leg, begin: float, end: float, candidates: list[Border], top: Border) -> Phase:
    times = begin + (end - begin) * np.array([1e-3, 0.03, 0.5])
    limit = top.position(times)
    borders, places, masses = [top], [limit], []
    for border in candidates:
        place, run = border.position(times), border.run
        same = [np.allclose(place, other, rtol=_SAME, atol=0) for other in places]
        if not any(same):
            if (place - limit).sum() > 0:
                continue
            borders.append(border)
            places.append(place)
            same.append(True)
        if run and run.marker.is_mass:
            # A mass that pushes against the end of the mesh has arrived there.
            pushing = same[0] and not top.run and leg.dynamics.growth_speed(limit[-1]) > 0
            if not (pushing and run.path):
                masses.append((same.index(True), run))
    order = sorted(range(len(borders)), key=lambda i: math.fsum(places[i]))
    return Phase(
        begin,
        end,
        tuple(borders[i] for i in order),
        tuple((order.index(i), run) for i, run in masses),
    )
