"""The simulator's own tables of the model.

While a microtubule grows, the time and the hazard ∫ω_c dt that it takes to get from one length to
another depend on those lengths alone. Both are tabulated along each branch, a stretch of lengths
in which v₊ keeps its sign. Nothing here is shared with the solvers, which the simulator checks.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mastereq.arrays import Floats, Integers
from mastereq.errors import InputError
from mastereq.model.dynamics import Dynamics, Timeline

# v₊ and ω_c change by at most this share within a cell. The kernel corrects for the change to
# first order, which leaves lengths good to about 1e-8.
_CHANGE = 4e-3
_GAP = 1e-8  # relative distance from a stall length at which a branch ends
_MAX_KNOTS = 1_000_000
_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5


@dataclass(frozen=True)
class Branch:
    """Knots in the direction of travel. A branch that `arrives` ends at the wall or at 0."""

    lengths: Floats
    times: Floats
    hazards: Floats
    speed_bends: Floats  # per cell, (right − left) / (right + left)
    rate_bends: Floats
    arrives: bool
    final_rate: float


class Tables(NamedTuple):
    """A timeline as the arrays that the compiled loops read."""

    epochs: Floats  # begin, end, v₋, wall, nucleation rate, release rate, v₊(0), v₊(wall), steps
    rates: Floats  # [epoch, free or at the wall, to, from]; free leaves out the catastrophe steps
    older: Integers  # [epoch, age]: the state after a catastrophe step
    spans: Integers  # [epoch]: its first branch; one more entry at the end
    branches: Floats  # lowest length, direction, first knot, last knot, arrives, final rate
    knots: Floats  # rows: direction × length, time, hazard, speed bend, rate bend


def furthest(dynamics: Dynamics, start: float, duration: float) -> float:
    """A length that no microtubule from `start` or below passes within `duration`."""
    if dynamics.load.uniform:
        gain = max(float(dynamics.growth_speed(start)), 0.0) * duration
        return min(start + 1.01 * gain + 1e-9, dynamics.wall)
    stride = 1e-3
    while True:
        x = np.linspace(start, start + stride, 257)
        speeds = dynamics.growth_speed(x)
        least = np.diff(x) / np.maximum(np.maximum(speeds[1:], speeds[:-1]), 1e-200)
        over = (speeds[1:] <= 0) | (np.cumsum(least) > 1.5 * duration) | (speeds[0] <= 0)
        if over.any() or start > 1e15:
            return float(x[1 + over.argmax()])
        start, stride, duration = x[-1], 2 * stride, duration - least.sum() / 1.5


def branches(dynamics: Dynamics, top: float) -> list[tuple[float, Branch | None]]:
    """Each branch from 0 to `top`, after its lowest length. None stands for v₊ = 0."""
    kinks = [kink for kink in dynamics.load.kinks if kink < top]
    corners = [0.0, *kinks, top]
    count = 2 if dynamics.load.uniform else 1025
    grid = np.unique([np.linspace(a, b, count) for a, b in pairwise(corners)])
    signs = np.sign(dynamics.growth_speed(grid))
    turns = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = grid[turns], grid[turns + 1]
    for _ in range(64 if len(turns) else 0):
        middle = (low + high) / 2
        same = np.sign(dynamics.growth_speed(middle)) == signs[turns]
        low, high = np.where(same, middle, low), np.where(same, high, middle)

    found: list[tuple[float, Branch | None]] = []
    for bottom, ceiling in pairwise([0.0, *high, top]):
        sign = np.sign(dynamics.growth_speed((bottom + ceiling) / 2))
        gap = _GAP * min(ceiling, 100 * (ceiling - max(c for c in corners if c < ceiling or not c)))
        gap = max(gap, 1e-13 * ceiling)
        first = bottom + gap * (bottom > 0 or signs[0] == 0)
        last = ceiling - gap * (ceiling < top or signs[-1] == 0)
        if sign == 0 or first >= last:
            found.append((bottom, None))
            continue
        x = np.concatenate([[first], grid[(grid > first) & (grid < last)], [last]])
        arrives = last >= dynamics.wall if sign > 0 else first == 0
        found.append((bottom, _branch(dynamics, x[:: int(sign)], arrives)))
    return found


def _branch(dynamics: Dynamics, x: Floats, arrives: bool) -> Branch:
    while True:
        widths = np.diff(x)
        inside = x[:-1, None] + widths[:, None] * np.array([1e-9, *_GAUSS, 1 - 1e-9])
        speeds = dynamics.growth_speed(inside)
        if (speeds * widths[:, None] <= 0).any() or len(x) > _MAX_KNOTS:
            raise InputError("load: the force varies too finely to tabulate; name its breaks")
        rates = dynamics.microtubule.catastrophe_at(speeds)
        change = np.ptp(speeds, axis=1) / np.abs(speeds).max(axis=1)
        change = np.maximum(change, np.ptp(rates, axis=1) / (rates.max(axis=1) + 1e-12))
        parts = np.ceil(np.clip(change / _CHANGE, 1, 16)).astype(int)
        parts[np.abs(widths) < 1e-13 * x.max()] = 1
        if (parts == 1).all():
            break
        places = np.concatenate([[0], parts.cumsum()])
        x = np.interp(np.arange(places[-1] + 1), places, x)
    spent = widths[:, None] / speeds[:, 1:3] / 2
    times, hazards = (
        np.append(0, gain.sum(axis=1).cumsum()) for gain in (spent, spent * rates[:, 1:3])
    )
    bends = ((v[:, 3] - v[:, 0]) / (v[:, 3] + v[:, 0] + 1e-300) for v in (speeds, rates))
    speed_bends, rate_bends = (np.append(bend, 0) for bend in bends)
    at_rest = float(dynamics.microtubule.catastrophe_at(0.0))
    return Branch(x, times, hazards, speed_bends, rate_bends, arrives, at_rest)


def tabulate(timeline: Timeline, longest_start: float, end: float) -> Tables:
    """The tables for all that can happen until the time `end`."""
    epochs, rates, older, spans, rows = [], [], [], [0], []
    knots, used, top = [np.zeros((5, 0))], 0, longest_start
    for number, epoch in enumerate(timeline.epochs):
        if number and epoch.begin >= end:
            break
        dynamics, own = epoch.dynamics, epoch.dynamics.microtubule
        stop, wall = min(epoch.end, end), dynamics.wall
        top = furthest(dynamics, top, stop - epoch.begin)
        ends = dynamics.growth_speed([0.0, wall if math.isfinite(wall) else 0.0])
        boundaries = (wall, dynamics.nucleation_rate, dynamics.release_rate)
        epochs.append(
            (epoch.begin, stop, own.shrink_speed, *boundaries, *ends, own.catastrophe_steps)
        )
        rates.append((dynamics.fixed_rates, dynamics.wall_rates))
        older.append(dynamics.ageing[:, : dynamics.states.ages].argmax(axis=0))
        for lowest, branch in branches(dynamics, top):
            if branch is None:
                rows.append((lowest, 0, 0, 0, 0, float(own.catastrophe_at(0.0))))
                continue
            sign, size = np.sign(branch.lengths[-1] - branch.lengths[0]), len(branch.lengths)
            rows.append((lowest, sign, used, used + size - 1, branch.arrives, branch.final_rate))
            columns = (branch.times, branch.hazards, branch.speed_bends, branch.rate_bends)
            knots.append(np.array([sign * branch.lengths, *columns]))
            used += size
        spans.append(len(rows))
    return Tables(
        np.array(epochs, dtype=float),
        np.array(rates),
        np.array(older, dtype=np.int64),
        np.array(spans, dtype=np.int64),
        np.array(rows, dtype=float),
        np.ascontiguousarray(np.concatenate(knots, axis=1)),
    )
