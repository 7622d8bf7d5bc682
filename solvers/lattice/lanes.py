"""The lattice's coordinates, and where its lines lie.

A growing microtubule keeps u = t − ∫dx/v₊, the time at which it would have left length 0. A
shrinking one keeps w = t + x/v₋, the time at which it would get there. Their difference r is the
time of a round trip to x. One set of lines serves for both u and w, and the strip between two
lines is a lane. So the ends, r = 0 and r = T, pass through vertices.

Without a wall the lanes are equal, and a vertex's rates depend only on how many lanes lie between
its two lines. With one, the lines repeat after T. An echo then stays in the same few lanes for
ever, which are narrow, and a lane of width 0 lets the density jump where a period begins.
"""

import math
from dataclasses import dataclass

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.direct.path import GrowthPath, trace
from mastereq.solvers.direct.steady import log_flux, short_of_stall

# At a tolerance of 1e-4, a lane is at most these shares of the time to a switch, of an echo's
# width, and of its distance from the echoes. The error goes as the fourth power of them.
_OF_SWITCH, _OF_ECHO, _OF_DISTANCE = 0.8, 0.55, 0.45
_FEWEST_LANES = 8
_ENOUGH, _MOST_WIDENING = 1.5e4, 4.0  # vertices, beyond which lanes are wider by up to this factor
_TAIL = 1e-4  # share of the tolerance that may get beyond the last lane, in one attempt
_BULK = 3.0  # the lanes suit the rates where the flux has fallen by less than e to this power
_CLEARANCE = 0.01  # of a lane
_ECHO_WIDTHS = 4.0  # standard deviations that an echo's lanes cover


@dataclass(frozen=True)
class Lanes:
    """`lines` from 0 on, and the number of lanes `across` from length 0 to the far end."""

    path: GrowthPath
    shrink_speed: float
    kinks: Floats  # in order, and then inf
    lines: Floats
    across: int
    walled: bool


def lanes_for(dynamics: Dynamics, end: float, tolerance: float, most: float) -> Lanes | None:
    """The coarsest lanes up to the time `end`; None if they would have over `most` vertices."""
    path = short_of_stall(dynamics) or trace(dynamics, 0.0, 2 * end)
    speed = -float(dynamics.speeds(0.0)[1])
    kinks = np.sort(np.append(dynamics.kinks(), np.inf))
    scale = min(tolerance / 1e-4, 1.0) ** 0.25
    times = np.union1d(path.times[path.times < end], np.linspace(0, min(end, path.times[-1]), 129))
    logs = log_flux(dynamics, path, times)
    fall = np.maximum.accumulate(logs) - logs
    count = min(
        int(np.maximum.accumulate(fall).searchsorted(-math.log(_TAIL * tolerance))), len(times) - 1
    )
    lengths = path.position(times[: count + 1])
    trips = times[: count + 1] + lengths / speed
    if path.stall is not None and times[count] >= path.times[-1]:
        return None  # microtubules pile up at the stall length

    catastrophe, rescue = crossing_rates(dynamics, lengths)
    bulk = np.append(True, fall[:count] < _BULK)
    steepness = np.abs(np.diff(catastrophe) / (np.diff(trips) + 1e-9 * trips[-1]))[bulk[1:]].max(
        initial=0.0
    )
    rate = max((catastrophe + rescue)[bulk].max(), 2 * math.sqrt(steepness), 1e-300)
    width = scale * min(_OF_SWITCH / rate, trips[-1] / _FEWEST_LANES)
    if path.end >= dynamics.wall and times[count] >= path.times[-1]:
        survival = path.hazards[-1] + rescue[0] * trips[-1]
        echoes = min(end / trips[-1] + 1, -math.log(tolerance) / (survival + 1e-300) + 1)
        period = _graded(trips[-1], width, scale, _waits(dynamics), echoes, most**0.5)
        if period is None or len(period) ** 2 * (end / trips[-1] + 1) > most:
            return None
        starts = trips[-1] * np.arange(int(end / trips[-1]) + 2)
        lines = np.minimum(starts[:-1, None] + period, starts[1:, None])
        lines[:, -1] = starts[1:]
        return Lanes(
            path,
            speed,
            kinks,
            np.append(lines, lines[-1, -1] + np.append(period, period[-1])),
            len(period),
            True,
        )

    # What has spread over very many lanes is smooth on their scale. Early times get refined anyway.
    width *= min(max(scale * math.sqrt(end * trips[-1] / _ENOUGH) / width, 1.0), _MOST_WIDENING)
    for kink in kinks[kinks < lengths[-1]]:
        trip = float(path.time_at(kink)) + kink / speed
        width = trip / math.ceil(trip / width)
    # The far end must lie clear of the front, which would else be taken to have got lost there.
    across, rows = math.ceil(trips[-1] / width + _CLEARANCE), math.ceil(end / width) + 1
    if across * rows > most or across * width > path.times[-1] + path.end / speed:
        return None
    return Lanes(path, speed, kinks, width * np.arange(rows + across + 1), across, False)


def crossing_rates(dynamics: Dynamics, lengths: Floats) -> tuple[Floats, Floats]:
    """α and β: catastrophes per unit of w, and rescues per unit of u."""
    (up, down), strengths = dynamics.coefficients(lengths)
    catastrophe, rescue = dynamics.switches[:, [1, 0], [0, 1]].T @ strengths
    return catastrophe * down / (down - up), rescue * up / (up - down)


def _waits(dynamics: Dynamics) -> Floats:
    """The mean waits on one round trip, each of which widens an echo."""
    rates = np.array(
        [dynamics.wall_catastrophe_rate, dynamics.release_rate, dynamics.nucleation_rate]
    )
    return 1 / rates[(rates > 0) & np.isfinite(rates)]


def _graded(
    period: float, widest: float, scale: float, waits: Floats, echoes: float, most: float
) -> Floats | None:
    """One period's lines. Echo n comes n·Σθ late and is √(n·Σθ²) wide, for the waits θ."""
    waits = np.minimum(waits, period) if len(waits) else np.array([period])
    delay, variance, shortest = float(waits.sum()), float(waits @ waits), float(waits.min())
    last = echoes * delay + _ECHO_WIDTHS * math.sqrt(echoes * variance)
    lines = [0.0]
    while lines[-1] < period:
        here = lines[-1]
        echo = _OF_ECHO * math.sqrt(variance * max(min(here, last) / delay / 2, 0.5))
        rise = _OF_ECHO * shortest + _OF_DISTANCE * here
        lines.append(
            here + min(scale * min(echo + _OF_DISTANCE * max(here - last, 0), rise), widest)
        )
        if len(lines) > most:
            return None
    return np.array(lines) * (period / lines[-1])
