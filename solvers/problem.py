"""What a method is asked: a first distribution, and the epochs that it goes through."""

from dataclasses import dataclass, replace

import numpy as np

from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.model.dynamics import Dynamics, States
from mastereq.model.starts import Density, Point
from mastereq.model.timeline import Epoch
from mastereq.solvers.distribution import Distribution, Marker, project
from mastereq.solvers.polynomials import MODES
from mastereq.solvers.tracking.junctions import GROWING, JUMP_HARM, SHRINKING
from mastereq.solvers.tracking.layout import MAX_JUMPS
from mastereq.solvers.tracking.tracker import SAME_PLACE, Tracker

_ROUNDING = 1e-12  # relative change of a coefficient that is none


@dataclass(frozen=True)
class Problem:
    """`before` is the dynamics that made the start, if any did. `start_error` is in its CDF."""

    start: Distribution
    start_error: float
    before: Dynamics | None
    trackers: tuple[Tracker, ...]
    tolerance: float

    @property
    def states(self) -> States:
        return self.trackers[0].dynamics.states


def trackers_until(epochs: tuple[Epoch, ...], end: float) -> tuple[Tracker, ...]:
    """A tracker for each epoch that begins before `end`, and for the first in any case."""
    return tuple(
        Tracker(epoch.dynamics, epoch.begin, min(epoch.end, max(end, epoch.begin)), epoch.resumed)
        for number, epoch in enumerate(epochs)
        if epoch.begin < end or number == 0
    )


def first_distribution(start: Point | Density, states: States) -> Distribution:
    """A point as a marker, or a histogram with a marker at each of its larger jumps."""
    unit = np.eye(states.count)
    if isinstance(start, Point):
        phase = SHRINKING if start.state == "shrinking" else GROWING
        marker = Marker(start.length, phase, unit[states.shrinking * phase], 1.0)
        return replace(Distribution.empty(states.count, start.length), markers=(marker,))

    edges, probabilities = np.array(start.edges), start.probabilities()
    widths = np.diff(edges)
    jumps = np.abs(np.diff(probabilities / widths, prepend=0, append=0))
    beside = np.pad(probabilities, ((0, 0), (1, 1)))
    # A narrow bin is a pulse, whose whole probability is at stake. Many fine steps are a slope.
    at_stake = np.minimum(jumps * edges[-1], np.maximum(beside[:, 1:], beside[:, :-1]) / JUMP_HARM)
    weights = JUMP_HARM * at_stake
    strongest = np.argsort(-weights, axis=None)[:MAX_JUMPS]
    markers = tuple(
        Marker(edges[edge], int(phase), 0 * unit[0], weights[phase, edge])
        for phase, edge in zip(*np.unravel_index(strongest, weights.shape), strict=True)
    )
    amounts = np.zeros((len(widths), states.count, MODES))
    amounts[:, [0, states.shrinking], 0] = probabilities.T
    if edges[0] > 0:
        edges, amounts = np.append(0, edges), np.concatenate([0 * amounts[:1], amounts])
    return Distribution(edges, amounts, 0.0, 0 * unit[0], markers)


def shock_of(before: Dynamics | None, tracker: Tracker, state: Distribution) -> float:
    """From 0 to 1: by how much the speeds and rates change as an epoch begins."""
    if before is None:
        return 1.0
    time, after = tracker.begin, tracker.dynamics
    top = min(state.top, float(after.wall_at(time)))
    lengths = np.array([0, top, *(min(max(one.position, 0), top) for one in state.markers)])

    def numbers(dynamics: Dynamics) -> Floats:
        parts = dynamics.speeds(lengths, time), dynamics.rates(lengths, time), *dynamics.ends(time)
        return np.minimum(np.concatenate([*parts, dynamics.wall_at(time)], axis=None), 1e300)

    old, new = numbers(before), numbers(after)
    shock = float((np.abs(new - old) / (np.abs(new) + np.abs(old) + 1e-300)).max())
    return min(2 * shock, 1.0) * (shock > _ROUNDING)


def within_wall(state: Distribution, tracker: Tracker, tolerance: float) -> Distribution:
    """The state as an epoch begins whose wall may have moved inwards, shortening what it met."""
    wall = float(tracker.dynamics.wall_at(tracker.begin))
    if state.top <= wall * (1 + SAME_PLACE):
        return state
    beyond = state.between(np.array([wall, state.top]))[0] + state.at_wall
    beyond += sum(marker.masses for marker in state.markers if marker.position > wall)
    if tracker.resumed and beyond.sum() > tolerance / 10:
        raise InputError(f"initial: the earlier result reaches beyond the wall at {wall:g} um")
    knots = np.append(state.knots[state.knots < wall], wall)
    return Distribution(
        knots,
        project(state.knots, state.amounts, knots),
        state.at_origin,
        beyond,
        tuple(marker for marker in state.markers if marker.position <= wall),
    )
