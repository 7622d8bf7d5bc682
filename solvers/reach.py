"""How far the microtubules can get, which spares the user from guessing a domain size.

A reach is an array whose entry m is a length beyond which lies at most about e^−m of the
probability. It is worked out from the model alone, before any method runs.
"""

import math

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.balance import effective_rates
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.path import GrowthPath, trace
from mastereq.solvers.steady import log_flux

DEPTH = 30  # e^−30 is 1e-13
_DEPTHS = np.arange(DEPTH + 1.0)
_TILTS = np.geomspace(1e-3, 1e3, 121)


def depth_for(tolerance: float) -> int:
    """The entry of a reach beyond which lies less than a thousandth of the tolerance."""
    return min(DEPTH, math.ceil(-math.log(1e-3 * min(tolerance, 1e-4))))


def reach_of(start: Distribution) -> Floats:
    """The reach of a distribution that is known."""
    total = start.cumulative.sum(axis=0)
    tail = total[-1] - total
    reach = start.knots[np.searchsorted(-tail, -np.exp(-_DEPTHS))]
    points = [(mass.position, mass.weights.sum()) for mass in start.masses]
    for position, weight in [*points, (start.wall, start.at_wall.sum())]:
        reach = np.where(weight >= np.exp(-_DEPTHS - 1), np.maximum(reach, position), reach)
    return reach


def reach_within(dynamics: Dynamics, path: GrowthPath, reach: Floats, duration: float) -> Floats:
    """The reach over a stretch of time. `path` is the growth path from length 0."""
    starts, depths = np.unique(reach, return_index=True)
    if dynamics.load.uniform:
        rows = np.minimum(starts[:, None] + _uniform_gain(dynamics, duration), dynamics.wall)
    else:
        rows = _loaded_reach(dynamics, path, starts, duration)
    after = reach.copy()
    for depth, row in zip(depths, rows, strict=True):
        after[depth:] = np.maximum(after[depth:], row[: DEPTH + 1 - depth])
    return after


def time_to_fall(dynamics: Dynamics, top: float, floor: float, depth: int) -> float:
    """A time by which all but e^−depth of what starts at `top` has been down to `floor`, or inf.

    This is Chernoff's bound again, at the fastest growth and rarest catastrophes in between.
    """
    from scipy.linalg import expm

    lengths = np.linspace(floor, top, 257)
    rates = dynamics.fixed_rates + dynamics.catastrophe_rate(lengths).min() * dynamics.ageing
    velocities = dynamics.velocities(lengths).max(axis=1)
    distance, fastest = top - floor, np.abs(velocities).max()
    tilts = np.geomspace(
        depth / 100 / distance, max(depth / distance, -rates.min() / fastest) * 100, 25
    )
    tilted = rates + tilts[:, None, None] * np.diag(velocities)
    growth = np.linalg.eigvals(tilted).real.max(axis=1)
    if growth.min() >= -1e-12 * np.abs(tilted).max():
        return math.inf
    best = int(
        np.argmin(
            np.where(growth < 0, (depth + tilts * distance) / np.abs(growth + 1e-300), np.inf)
        )
    )
    exponent, decay = depth + tilts[best] * distance, -growth[best]
    # The eigenvalue gives the decay; the factor in front of it depends on the first state.
    factor = expm((tilted[best] + decay * np.eye(len(rates))) * exponent / decay).sum(axis=0).max()
    return (exponent + math.log(max(factor, 1))) / decay


def _uniform_gain(dynamics: Dynamics, duration: float) -> Floats:
    """Chernoff's bound: P(gain > x) ≤ exp(Λ(κ)·t − κ·x) for any κ, where ⟨e^κx⟩ grows as e^Λt."""
    up_speed, down_speed = float(dynamics.growth_speed(0.0)), dynamics.microtubule.shrink_speed
    if up_speed <= 0:
        return np.zeros(DEPTH + 1)
    down, up = effective_rates(dynamics.microtubule, dynamics.catastrophe_rate(0.0))
    front = up_speed * duration
    # The best κ is near the Gaussian's or, if growth is bounded, near 1/λ.
    tilts = _TILTS * math.sqrt((1 + (down + up) * duration) * DEPTH) / front
    tilts = np.append(tilts, max(down / up_speed - up / down_speed, tilts[0]))
    a, b = tilts * up_speed - down, -tilts * down_speed - up
    root = np.sqrt((a - b) ** 2 + 4 * down * up)
    # The larger eigenvalue of [[a, up], [down, b]], in the form that does not cancel.
    product = tilts * (down_speed * down - up_speed * up - tilts * up_speed * down_speed)
    growth = np.where(a + b > 0, (a + b + root) / 2, -2 * product / (root + np.abs(a + b) + 1e-300))
    gains = (_DEPTHS[:, None] + np.maximum(growth, 0) * duration) / tilts
    return np.minimum(gains.min(axis=1), front)


def _loaded_reach(dynamics: Dynamics, path: GrowthPath, starts: Floats, duration: float) -> Floats:
    """An excursion gets as far as x with about the probability φ(x) / max φ, for the steady φ."""
    depths = _DEPTHS
    if not dynamics.load.monotone:
        # What crosses a barrier may not come back, so every attempt at it counts.
        depths = depths + math.log1p(duration * (1 + dynamics.microtubule.rescue_rate))
    rows = np.repeat(starts[:, None], DEPTH + 1, axis=1)
    on_path = starts < path.end
    if on_path.any():
        rows[on_path] = _along(dynamics, path, path.time_at(starts[on_path]), duration, depths)
    for i in np.flatnonzero(~path.covers(starts) & (dynamics.growth_speed(starts) > 0)):
        own = trace(dynamics, starts[i], duration)
        rows[i] = _along(dynamics, own, np.zeros(1), duration, depths)[0]
    return rows


def _along(
    dynamics: Dynamics, path: GrowthPath, begins: Floats, duration: float, depths: Floats
) -> Floats:
    last = min(begins[-1] + duration, path.times[-1])
    if last <= 0:
        return np.full((len(begins), len(depths)), path.end)
    times = np.concatenate([path.times[path.times < last], np.linspace(0, last, 257), begins])
    times = np.unique(times)
    logs = log_flux(dynamics, path, times)
    ends = np.empty((len(begins), len(depths)))
    for row, first in enumerate(times.searchsorted(begins)):
        fall = np.maximum.accumulate(np.maximum.accumulate(logs[first:]) - logs[first:])
        ends[row] = times[np.minimum(first + fall.searchsorted(depths, "right"), len(times) - 1)]
    return path.position(np.minimum(ends, begins[:, None] + duration))
