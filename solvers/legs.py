"""A stretch of time without a change, with what every method needs to know about it."""

import math
from dataclasses import replace

import numpy as np

from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.model.dynamics import Dynamics, Timeline
from mastereq.model.starts import Density, Point, Stationary
from mastereq.solvers.distribution import Distribution, Marker, accumulate, with_sliver
from mastereq.solvers.path import GrowthPath, trace
from mastereq.solvers.reach import depth_for, reach_of, reach_within, time_to_fall
from mastereq.solvers.steady import steady_state
from mastereq.solvers.tracks import Run, follow

# The domain covers this multiple of the time asked for, since interpolation looks a little ahead.
MARGIN = 1.25
_SLOW = 0.2  # share of the unloaded speed
_STIFF = 1.5  # an obstacle that is pushed to less than this multiple of its position
MAX_JUMPS = 6  # followed at once; weaker ones are left to the mesh


class Leg:
    """Constant dynamics for `duration` seconds, from a start whose reach is known."""

    def __init__(
        self, dynamics: Dynamics, begin: float, duration: float, reach: Floats, tolerance: float
    ) -> None:
        self.dynamics, self.begin, self.duration = dynamics, begin, duration
        self.start_reach, self.tolerance = reach, tolerance
        self.depth = depth_for(tolerance)
        self.negligible = math.exp(-self.depth)
        self._paths: dict[float, GrowthPath] = {}

    def path_from(self, length: float) -> GrowthPath:
        if length not in self._paths:
            past = self.start_reach[-1] if length == 0 else 0.0
            self._paths[length] = trace(self.dynamics, length, 2 * self.duration, past)
        return self._paths[length]

    def reach(self, elapsed: float) -> Floats:
        return reach_within(self.dynamics, self.path_from(0.0), self.start_reach, elapsed)

    def cap(self, elapsed: float) -> float:
        """Where a method's domain can end."""
        return float(self.reach(MARGIN * elapsed)[self.depth])

    def fresh_reach(self, length: float, elapsed: float) -> Floats:
        """The reach of microtubules that start at one length."""
        start = np.full_like(self.start_reach, length)
        return reach_within(self.dynamics, self.path_from(0.0), start, elapsed)

    def split_at_retreat(self) -> list["Leg"]:
        """This leg, cut where the last microtubule is back from beyond the stall length.

        From then on the domain is smaller, and the method of characteristics applies again.
        """
        top = float(self.start_reach[self.depth])
        if self.path_from(0.0).covers(top) or not self.duration:
            return [self]
        # Catastrophes are frequent where growth is slow, so that stretch is soon empty.
        path = self.path_from(0.0)
        fast = path.speeds[:, 0] > _SLOW * path.speeds.max(initial=0.0)
        floor = float(path.lengths[:-1][fast].max(initial=0.0))
        floor = max(floor, float(self.fresh_reach(0.0, self.duration)[self.depth // 3]))
        wait = time_to_fall(self.dynamics, float(self.reach(self.duration)[-1]), floor, self.depth)
        if not wait < 0.9 * self.duration:
            return [self]
        later = np.minimum(self.reach(wait), self.fresh_reach(floor, wait))
        return [
            Leg(self.dynamics, self.begin, wait, self.start_reach, self.tolerance),
            Leg(self.dynamics, self.begin + wait, self.duration - wait, later, self.tolerance),
        ]

    def admit(self, start: Distribution) -> Distribution:
        """The start as these dynamics see it.

        Masses that this leg's ends do not hold start to move, and those that they catch stop.
        """
        dynamics, states = self.dynamics, self.dynamics.states
        unit = np.eye(states.count)
        is_growing = np.arange(states.count) < states.ages
        forward = math.isfinite(dynamics.wall) and dynamics.growth_speed(dynamics.wall) >= 0
        moving = list(start.markers)
        at_origin, at_wall = start.at_origin, np.zeros(states.count)
        if (start.at_wall * is_growing).any():
            moving.append(Marker(start.wall, False, start.at_wall * is_growing, True))
        if released := start.at_wall[states.shrinking]:
            if start.wall == dynamics.wall and math.isfinite(dynamics.release_rate):
                at_wall[states.shrinking] = released
            else:
                moving.append(Marker(start.wall, True, released * unit[states.shrinking], True))

        markers = []
        for marker in moving:
            blocked = marker.shrinking or dynamics.growth_speed(0.0) <= 0
            if marker.position <= 0 and blocked:
                at_origin += marker.weights.sum() * marker.is_mass
            elif marker.position >= dynamics.wall and forward and not marker.shrinking:
                at_wall += marker.weights * marker.is_mass
            else:
                markers.append(marker)
        if at_origin > 0 and math.isinf(dynamics.nucleation_rate):
            markers.append(Marker(0.0, False, at_origin * unit[0], True))
            at_origin = 0.0
        return replace(
            start, at_origin=at_origin, at_wall=at_wall, wall=dynamics.wall, markers=tuple(markers)
        )

    def runs(self, start: Distribution, duration: float) -> list[list[Run]]:
        """The runs of each marker of an admitted start, and of the jumps that it sets off."""
        dynamics, states = self.dynamics, self.dynamics.states
        unit = np.eye(states.count)
        up, down = unit[0], unit[states.shrinking]
        jumps = [marker for marker in start.markers if not marker.is_mass]
        for mass in start.masses:
            if mass.position > 0:
                other = (up if mass.shrinking else down) * mass.weights.sum()
                jumps.append(Marker(mass.position, not mass.shrinking, other, False))
        spread = start.cumulative[:, -1].sum()
        if dynamics.nucleation_rate and (spread or start.at_origin):
            jumps.append(Marker(0.0, False, up, False))
        top = self.start_reach[self.depth]
        if start.at_wall.any() or (spread and top >= dynamics.wall):
            jumps.append(Marker(dynamics.wall, True, down, False))
        # A stiff obstacle is all but a wall: what it holds leaves as a narrow pulse.
        for kink in dynamics.load.kinks:
            if spread and kink < top < _STIFF * kink:
                jumps.append(Marker(kink, True, down, False))
        jumps.sort(key=lambda jump: -jump.weights.sum())
        return [
            follow(dynamics, marker, self.path_from, duration, self.tolerance / 100)
            for marker in start.masses + jumps[:MAX_JUMPS]
        ]

    def frame(
        self,
        time: float,
        tracks: list[list[Run]],
        mesh: Distribution,
        carried: float,
    ) -> Distribution:
        """A method's answer, completed with the markers.

        `mesh.wall` is where the method's domain ended, and `carried` the weight that it still held
        as moving point masses. The rest of their weight is taken back out of its other parts.
        """
        dynamics, ages = self.dynamics, self.dynamics.states.ages
        markers = tuple(
            run.at(time) for runs in tracks for run in runs if run.begin < time < run.end
        )
        excess = sum(marker.weights.sum() for marker in markers if marker.is_mass) - carried
        knots, cumulative, at_wall = mesh.knots, mesh.cumulative, mesh.at_wall
        breaks = [*mesh.breaks, *dynamics.load.kinks, *(marker.position for marker in markers)]
        if mesh.wall < dynamics.wall and at_wall.any():
            held, at_wall = at_wall.copy(), np.zeros_like(at_wall)
            if (growing := held[:ages].sum()) > 0:
                taken = min(max(excess, 0.0), growing)
                held[:ages] *= 1 - taken / growing
                excess -= taken
            breaks.append(knots[-1])
            knots, cumulative = with_sliver(knots, cumulative, held)
        rest = cumulative[:, -1].sum() + mesh.at_origin + at_wall.sum()
        share = 1 - excess / rest if rest > abs(excess) else 1.0
        cumulative, at_origin, at_wall = cumulative * share, mesh.at_origin * share, at_wall * share
        inside = np.array(sorted({place for place in breaks if knots[0] < place < knots[-1]}))
        return Distribution(
            knots, cumulative, mesh.degree, at_origin, at_wall, dynamics.wall, inside, markers
        )


def clear_of_arrivals(times: Floats, tracks: list[list[Run]]) -> Floats:
    """Times within rounding of a run's end moved just past it, so that all agree it is over."""
    for end in (run.end for runs in tracks for run in runs if math.isfinite(run.end)):
        times = np.where(np.abs(times - end) < 1e-12 * end, end * (1 + 1e-12), times)
    return times


def plan(
    timeline: Timeline, end: float, tolerance: float, skip_steady: bool = False
) -> tuple[Distribution, list[Leg], float]:
    """The first distribution, the legs up to the time `end`, and how far lengths get by then.

    With `skip_steady` the legs of a stationary start begin only at the first change.
    """
    start = _first_distribution(timeline)
    reach, furthest = reach_of(start), 0.0
    legs: list[Leg] = []
    epochs = list(timeline.epochs)
    if (
        skip_steady
        and isinstance(timeline.start, Stationary)
        and epochs[0].dynamics == timeline.before
    ):
        if epochs[0].end >= end:
            return start, [Leg(timeline.before, end, 0.0, reach, tolerance)], float(reach[-1])
        furthest = reach[-1] * (epochs.pop(0).end > 0)
    for epoch in epochs:
        if epoch.begin >= end and legs:
            break
        wall = epoch.dynamics.wall
        if reach[depth_for(tolerance)] > wall:
            raise InputError(f"initial: the earlier result reaches beyond the wall at {wall:g} um")
        duration = min(epoch.end, end) - epoch.begin
        leg = Leg(epoch.dynamics, epoch.begin, duration, np.minimum(reach, wall), tolerance)
        for part in leg.split_at_retreat():
            reach = part.reach(part.duration) if part.duration else reach
            furthest = max(furthest if part.begin > 0 else 0.0, reach[-1])
            legs.append(part)
    if isinstance(timeline.start, Point):
        start = legs[0].admit(start)
    return start, legs, float(furthest)


def _first_distribution(timeline: Timeline) -> Distribution:
    start, states = timeline.start, timeline.before.states
    empty = Distribution.empty(states)
    if isinstance(start, Point):
        shrinking = start.state == "shrinking"
        weights = np.eye(states.count)[states.shrinking if shrinking else 0]
        return replace(empty, markers=(Marker(start.length, shrinking, weights, True),))
    if isinstance(start, Density):
        masses = np.zeros((states.count, len(start.edges) - 1))
        masses[[0, states.shrinking]] = start.probabilities()
        edges = np.array(start.edges)
        ends = (edges[0], edges[-1])
        jumps = tuple(
            Marker(end, bool(state), np.eye(states.count)[state], False)
            for end in ends
            for state in (0, states.shrinking)
        )
        return replace(empty, knots=edges, cumulative=accumulate(masses), markers=jumps)
    return steady_state(timeline.before)
