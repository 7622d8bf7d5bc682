"""A first passage's distribution to the tolerance: its problem, and its refinement."""

import math
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats
from mastereq.model.dynamics import Coefficients, Dynamics, Ends
from mastereq.model.settings import Solver
from mastereq.model.timeline import Timeline
from mastereq.solvers.accuracy.choice import problem_of
from mastereq.solvers.characteristics.method import Characteristics
from mastereq.solvers.characteristics.passages import Curve, passage_curve
from mastereq.solvers.method import PRECISION, WORK_LIMIT
from mastereq.solvers.tracking.junctions import SHRINKING
from mastereq.solvers.tracking.tracker import Tracker

LONGEST = 1e13
"""Seconds for which passages are followed at most."""
_FIRST_STRETCH, _STRETCH = 1000.0, 8.0  # after the last change: in seconds, and then as a factor
_PROBES = np.array(
    [0.05, 0.25, 0.5, 0.75, 0.95]
)  # shares of each slab at which passes are compared
_BETWEEN = 0.7  # share of the tolerance for those, since the error between them may be larger
_MEAN_SHARE = 5.0  # the mean is held to this many times the tolerance, relative to its size


@dataclass(frozen=True)
class _Final(Dynamics):
    """Dynamics in which a microtubule that has begun to shrink stays as it is."""

    def speeds(self, length: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        speeds = super().speeds(length, time)
        speeds[SHRINKING] = 0.0
        return speeds

    def coefficients(self, length: ArrayLike, time: ArrayLike = 0.0) -> Coefficients:
        coefficients = super().coefficients(length, time)
        coefficients.speeds[SHRINKING] = 0.0
        return coefficients

    @property
    def switches(self) -> Floats:
        return super().switches * (self.states.phase_of != SHRINKING)

    def ends(self, time: ArrayLike = 0.0) -> Ends:
        nucleation, release, rates = super().ends(time)
        return Ends(nucleation, release + math.inf, rates * (self.states.phase_of != SHRINKING))


class Passages(NamedTuple):
    """The last two passes, whose difference is the error."""

    coarse: Curve
    fine: Curve

    def cdf(self, times: Floats) -> tuple[Floats, Floats]:
        """The probability that it has happened by each of the sorted times, and its error."""
        raw = self.fine(times)
        cdf = np.maximum.accumulate(np.clip(raw, 0, 1))
        errors = np.abs(raw - self.coarse(times)) + np.abs(cdf - raw)
        return cdf, errors + self.fine.unseen + PRECISION

    @property
    def mean_error(self) -> float:
        return abs(self.fine.mean - self.coarse.mean) + self.fine.unseen * self.fine.mean


def passages(timeline: Timeline, goal: float | None, solver: Solver, end: float) -> Passages | None:
    """Up to the time `end`. None if the work does not allow two passes.

    `goal` is a length, inf for the wall, or None for the beginning of shrinking.
    """
    problem = problem_of(timeline, end, solver.tolerance)
    *earlier, last = (one if one.end <= 0 else _with_goal(one, goal) for one in problem.trackers)
    cuts = [last.begin, min(2 * last.begin + _FIRST_STRETCH, end)]
    while cuts[-1] < end:
        cuts.append(min(_STRETCH * cuts[-1], end))
    stretches = [
        replace(last, begin=a, end=b, resumed=last.resumed and a == cuts[0])
        for a, b in pairwise(cuts)
    ]
    method = Characteristics(
        replace(problem, trackers=(*earlier, *stretches)), Solver(tolerance=solver.tolerance)
    )

    curves: list[Curve] = []
    spent = 0.0
    for level in range(method.levels):
        march = method.march(level, (WORK_LIMIT - spent) / (1 if curves else 3))
        curve, spent = passage_curve(march, goal is None, last.begin), spent + march.work
        if not curve.begins or (len(curves) > 1 and curve.end < end and not curve.over):
            break
        curves.append(curve)
        if len(curves) > 1 and _agree(Passages(*curves[-2:]), solver.tolerance):
            break
        if len(curves) > 1 and spent + method.next_cost(march.work) > WORK_LIMIT:
            break
    return Passages(*curves[-2:]) if len(curves) > 1 else None


def _with_goal(tracker: Tracker, goal: float | None) -> Tracker:
    if goal is not None:
        return replace(tracker, goal=goal)
    own = tracker.dynamics
    return replace(tracker, dynamics=_Final(*(getattr(own, one.name) for one in fields(own))))


def _agree(both: Passages, tolerance: float) -> bool:
    fine = both.fine
    borders = np.append(fine.begins, fine.end)
    errors = both.cdf((borders[:-1, None] + np.diff(borders)[:, None] * _PROBES).ravel())[1]
    mean_matters = fine.over and fine.last > tolerance
    mean_agrees = not mean_matters or both.mean_error <= _MEAN_SHARE * tolerance * fine.mean
    return mean_agrees and not (errors > _BETWEEN * tolerance).any()
