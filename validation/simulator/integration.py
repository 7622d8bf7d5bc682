"""A flight through speeds and rates that vary with time: dx/dt = v(x, t) and dH/dt = K(x, t).

Within a cell both are polynomials. Each step is aimed at the next event, which is a switch or the
cell's border, and is taken again if it overshoots, so that the steps are those of Newton's method.
"""

from typing import NamedTuple

import numpy as np

from mastereq.validation.simulator.layout import Fields, Record
from mastereq.validation.simulator.linking import called, inlined
from mastereq.validation.simulator.lookups import border, cell_at, field, own_length, own_time

_LENGTH_ERROR, _HAZARD_ERROR = 1e-7, 1e-6  # of a step's fourth-order estimate; the first relative
_SHORTEST = 1e-3  # µm; the length that the error is relative to, near 0
_CLOSE = 1e-4  # of a step: what is left to an event then takes one Euler step, good to 1e-8
_ROUNDING = 1e-11  # relative overshoot of a border, and the shortest step
_RIDES = 32  # steps per slab in which a microtubule that is caught on a border may get free
_STOP, _SWITCH, _UP, _DOWN = range(4)


class Track(NamedTuple):
    """What a step follows: two channels in a cell. If it `rides`, it stays on the lower border."""

    cell: int
    speed: int
    rate: int
    rides: bool


@inlined
def _border(fields: Fields, slab: Record, cell: int, time: float) -> tuple[float, float]:
    """A border's position and speed."""
    position, slope = border(fields, cell, own_time(slab, time))
    return position, 2 * slope / (slab.stop - slab.begin) if slab.varies else 0.0


@called
def _slopes(fields: Fields, slab: Record, track: Track, x: float, t: float) -> tuple[float, float]:
    cell, tau, xi = track.cell, own_time(slab, t), -1.0
    if track.rides:
        speed = _border(fields, slab, cell, t)[1]
    else:
        if fields.terms[cell, track.speed, 0] > 1 or fields.terms[cell, track.rate, 0] > 1:
            xi = own_length(fields, cell, x, tau)
        speed = field(fields, cell, track.speed, xi, tau)
    return speed, max(field(fields, cell, track.rate, xi, tau), 0.0)


@inlined
def _fifth_order(k1: float, k3: float, k4: float, k5: float, k6: float) -> float:
    return 35 / 384 * k1 + 500 / 1113 * k3 + 125 / 192 * k4 - 2187 / 6784 * k5 + 11 / 84 * k6


@inlined
def _error(k1: float, k3: float, k4: float, k5: float, k6: float, k7: float) -> float:
    early = 71 / 57600 * k1 - 71 / 16695 * k3 + 71 / 1920 * k4
    return abs(early - 17253 / 339200 * k5 + 22 / 525 * k6 - k7 / 40)


@called
def _step(
    fields: Fields, slab: Record, track: Track, x: float, t: float, v1: float, r1: float, h: float
) -> tuple[float, float, float, float, float]:
    """One Dormand–Prince step: the length, the hazard's rise, both slopes, and error/allowed."""
    v2, _ = _slopes(fields, slab, track, x + h * v1 / 5, t + h / 5)
    v3, r3 = _slopes(fields, slab, track, x + h * (3 * v1 + 9 * v2) / 40, t + 0.3 * h)
    mean = 44 / 45 * v1 - 56 / 15 * v2 + 32 / 9 * v3
    v4, r4 = _slopes(fields, slab, track, x + h * mean, t + 0.8 * h)
    mean = 19372 / 6561 * v1 - 25360 / 2187 * v2 + 64448 / 6561 * v3 - 212 / 729 * v4
    v5, r5 = _slopes(fields, slab, track, x + h * mean, t + 8 / 9 * h)
    mean = 9017 / 3168 * v1 - 355 / 33 * v2 + 46732 / 5247 * v3 + 49 / 176 * v4 - 5103 / 18656 * v5
    v6, r6 = _slopes(fields, slab, track, x + h * mean, t + h)
    ahead = x + h * _fifth_order(v1, v3, v4, v5, v6)
    v7, r7 = _slopes(fields, slab, track, ahead, t + h)
    error = h * max(
        _error(v1, v3, v4, v5, v6, v7) / (_LENGTH_ERROR * max(abs(x), abs(ahead), _SHORTEST)),
        _error(r1, r3, r4, r5, r6, r7) / _HAZARD_ERROR,
    )
    return ahead, h * _fifth_order(r1, r3, r4, r5, r6), v7, r7, error


@called
def _gap(
    fields: Fields,
    slab: Record,
    motion: Record,
    track: Track,
    up: bool,
    x: float,
    t: float,
    v: float,
) -> tuple[float, float]:
    """The distance to a border, and the speed of closing in on it; inf if it cannot be met."""
    if up:
        open_end = track.cell == slab.last_cell and not motion.meets_top
    else:
        open_end = track.cell == slab.first_cell and not motion.meets_origin
    if open_end or track.rides:
        return np.inf, 0.0
    position, speed = _border(fields, slab, track.cell + up, t)
    return (position - x, v - speed) if up else (x - position, speed - v)


@inlined
def _overshoot(gap: float, closing: float, slack: float) -> float:
    """How long ago a gap closed."""
    if gap >= -slack:
        return 0.0
    return -gap / closing if closing > 0 else np.inf


@called
def _across(fields: Fields, slab: Record, track: Track, up: bool, x: float, t: float) -> Track:
    """The track beyond a border. If the speed there points back, it is the border itself."""
    beyond = Track(track.cell + (1 if up else -1), track.speed, track.rate, False)
    upper = max(track.cell, beyond.cell)
    drift = _slopes(fields, slab, beyond, x, t)[0] - _border(fields, slab, upper, t)[1]
    if drift < 0 if up else drift > 0:
        return Track(upper, track.speed, track.rate, True)
    return beyond


@called
def integrate(
    fields: Fields,
    slab: Record,
    motion: Record,
    channels: tuple[int, int],
    x: float,
    t: float,
    stop: float,
    hazard: float,
) -> tuple[float, float, bool]:
    """The time and length of the next event, and whether it is the arrival at an end.

    If there is none before `stop`, the time is inf, and the length is that at `stop`.
    """
    track = Track(cell_at(fields, slab, x, own_time(slab, t)), channels[0], channels[1], False)
    v, rate = _slopes(fields, slab, track, x, t)
    longest, close = np.inf, _ROUNDING * max(abs(t), abs(stop))
    while True:
        wait, event = stop - t, _STOP
        if rate > 0 and hazard < rate * wait:
            wait, event = hazard / rate, _SWITCH
        for up in (True, False):
            gap, closing = _gap(fields, slab, motion, track, up, x, t, v)
            if closing > 0 and max(gap, 0.0) < closing * wait:
                wait, event = max(gap / closing, -close), _UP if up else _DOWN

        if wait <= close:
            t, x, hazard = min(t + wait, stop), x + v * wait, hazard - rate * wait
            if event in (_STOP, _SWITCH):
                return np.inf if event == _STOP else t, max(x, 0.0), False
            up = event == _UP
            x = _border(fields, slab, track.cell + up, t)[0]
            if track.cell == (slab.last_cell if up else slab.first_cell):
                return t, x, True
            track = _across(fields, slab, track, up, x, t)
            v, rate = _slopes(fields, slab, track, x, t)
            continue

        h = min(wait, longest, (slab.stop - slab.begin) / _RIDES if track.rides else np.inf)
        ahead, rise, new_v, new_rate, error = _step(fields, slab, track, x, t, v, rate, h)
        if error > 1 and h > close:
            longest = h * max(0.1, 0.9 * error**-0.2)
            continue
        late = _overshoot(hazard - rise, new_rate, 0.0)
        for up in (True, False):
            gap, closing = _gap(fields, slab, motion, track, up, ahead, t + h, new_v)
            late = max(late, _overshoot(gap, closing, _ROUNDING * abs(ahead)))
        if late > max(close, _CLOSE * h) and h > close:
            longest = h - late if late < 0.9 * h else h / 4
            continue
        t, x, hazard, v, rate = t + h, ahead, hazard - rise, new_v, new_rate
        close = max(close, _CLOSE * h) if not track.rides else close
        if longest < np.inf:
            longest = max(longest, h * (4.0 if error < 5e-4 else 0.9 * error**-0.2))
        if track.rides:
            track = Track(track.cell, track.speed, track.rate, False)
            x = _border(fields, slab, track.cell, t)[0]
            v, rate = _slopes(fields, slab, track, x, t)
