"""The lattice at given times.

At each vertex Φ is known with its slopes −A and B and its twist ∂²Φ/∂u∂w = S, which fix a bicubic
in each cell. No stencil reaches across a line, so a jump or an echo's edge spoils nothing.
"""

import numpy as np

from mastereq.arrays import Floats, Integers
from mastereq.compiled import compiled, subroutine
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.frames import Frames
from mastereq.solvers.lattice.lanes import Lanes
from mastereq.solvers.lattice.sweep import Column, Table
from mastereq.solvers.polynomials import CELL
from mastereq.solvers.tracking.tracker import MARKER, ORIGIN, WALL

_ARRIVED = 1 - 1e-11  # share of the front's way to the wall that is all of it, but for rounding
_VALUE, _BY_U, _BY_W, _TWIST = range(4)


def frames_at(
    times: Floats, dynamics: Dynamics, lanes: Lanes, column: Column, table: Table
) -> tuple[Frames, Floats]:
    """The frames, and what has been lost by each time beyond the last lane."""
    path, lines, full_age = lanes.path, lanes.lines, float(column.age[-1])
    knots = _knots(times, dynamics, lanes, np.minimum(times, full_age))
    widths = np.diff(knots)[..., None]
    lengths = knots[:, :-1, None] + widths * CELL.points
    u, w = (
        times[:, None, None] - path.time_at(lengths),
        times[:, None, None] + lengths / lanes.shrink_speed,
    )
    rows = np.clip(lines.searchsorted(u[..., 1], "right") - 1, 0, len(table.cdf) - 2)
    offsets = np.clip(lines.searchsorted(w[..., 1], "right") - 1 - rows, 0, lanes.across)
    fluxes = _fluxes(table, column, lines, rows, offsets, u, w)
    amounts = (fluxes / np.abs(dynamics.speeds(lengths)) * widths) @ CELL.to_modes.T

    arrived = times >= full_age * _ARRIVED
    at_far_end = (
        _waiting(table.waiting[:, 1], lines, np.maximum(times - full_age, 0)) * arrived[:, None]
    )
    masses = np.zeros((len(times), 3, 2))
    masses[:, 0] = _waiting(table.waiting[:, 0], lines, times)
    masses[:, 1] = at_far_end * lanes.walled
    masses[:, 2, 0] = np.exp(-path.hazard(times)) * ~arrived
    positions = np.column_stack([0 * times, knots[:, -1], knots[:, -1]])
    kinds = np.array([ORIGIN, WALL, MARKER])
    frames = Frames(
        times, knots, amounts.transpose(1, 2, 0, 3), kinds, positions, masses, np.zeros(3)
    )
    return frames, np.abs(at_far_end).sum(axis=1) * (not lanes.walled)


def _knots(times: Floats, dynamics: Dynamics, lanes: Lanes, ages: Floats) -> Floats:
    """[time, knot]: where each time crosses a line or a kink. The top repeats to fill the rows."""
    lines, tops = lanes.lines, lanes.path.position(ages)[:, None]
    tops[ages >= lanes.path.times[-1] * _ARRIVED] = lanes.path.end
    now = lines.searchsorted(times)
    below = np.arange(1, (now - lines.searchsorted(times - ages)).max() + 1)
    above = np.arange((lines.searchsorted(times + tops[:, 0] / lanes.shrink_speed) - now).max())
    rising = lanes.path.position(times[:, None] - lines[np.maximum(now[:, None] - below, 0)])
    falling = lanes.shrink_speed * (
        lines[np.minimum(now[:, None] + above, len(lines) - 1)] - times[:, None]
    )
    fixed = np.append(dynamics.kinks(), [0, np.inf]) + 0 * tops
    return np.sort(np.minimum(np.hstack([rising, falling, fixed]), tops))


def _waiting(waiting: Floats, lines: Floats, u: Floats) -> Floats:
    """[time, the two Q], by the cubic through their values and slopes on two lines."""
    row = np.minimum(lines.searchsorted(u, "right") - 1, len(waiting) - 2)
    width = (lines[row + 1] - lines[row])[:, None]
    s = (u - lines[row])[:, None] / np.maximum(width, 1e-300)
    (first, leaving), (last, arriving) = (
        waiting[row].transpose(1, 0, 2),
        waiting[row + 1].transpose(1, 0, 2),
    )
    rise = last - first
    return first + s * (
        rise + (1 - s) * ((1 - s) * (width * leaving - rise) - s * (width * arriving - rise))
    )


@compiled
def _fluxes(
    table: Table,
    column: Column,
    lines: Floats,
    rows: Integers,
    offsets: Integers,
    u: Floats,
    w: Floats,
) -> Floats:
    """A and B as [phase, time, piece, point], for pieces that each lie in one cell."""
    fluxes, corners = np.zeros((2, u.shape[0], u.shape[1], u.shape[2])), np.empty((2, 2, 4))
    for time in range(u.shape[0]):
        for piece in range(u.shape[1]):
            i, j = rows[time, piece], rows[time, piece] + offsets[time, piece]
            tall, wide = lines[i + 1] - lines[i], lines[j + 1] - lines[j]
            if tall == 0 or wide == 0:
                continue
            _corners(corners, table, column, i, j, tall, wide)
            for point in range(u.shape[2]):
                s, r = (
                    (u[time, piece, point] - lines[i]) / tall,
                    (w[time, piece, point] - lines[j]) / wide,
                )
                for n in range(4):
                    a, b = n // 2, n % 2
                    of_s, slope_of_s, by_s, slope_by_s = _hermite(s, a)
                    of_r, slope_of_r, by_r, slope_by_r = _hermite(r, b)
                    value, by_u = corners[a, b, _VALUE], corners[a, b, _BY_U]
                    by_w, twist = corners[a, b, _BY_W], corners[a, b, _TWIST]
                    along_u = slope_of_s * (value * of_r + by_w * by_r) + slope_by_s * (
                        by_u * of_r + twist * by_r
                    )
                    along_w = slope_of_r * (value * of_s + by_u * by_s) + slope_by_r * (
                        by_w * of_s + twist * by_s
                    )
                    fluxes[0, time, piece, point] -= along_u / tall
                    fluxes[1, time, piece, point] += along_w / wide
    return fluxes


@subroutine
def _hermite(s: float, side: int) -> tuple[float, float, float, float]:
    """The cubics with the value 1, and with the slope 1, at one side; each with its derivative."""
    near, sign = (s, 1.0) if side else (1 - s, -1.0)
    return (
        near**2 * (3 - 2 * near),
        6 * sign * near * (1 - near),
        sign * near**2 * (near - 1),
        near * (3 * near - 2),
    )


@subroutine
def _corners(
    corners: Floats, table: Table, column: Column, i: int, j: int, tall: float, wide: float
) -> None:
    """Φ and its derivatives, in units of the cell, at the corners of the cell [i, j].

    An end cuts its cells in half. The corner outside is then that of the cubic through the rest.
    """
    outside = -1
    for n in range(4):
        a, b = n // 2, n % 2
        k = j + b - i - a
        if not 0 <= k < len(column.age):
            outside = n
            continue
        growing, shrinking = table.growing[i + a, k], table.shrinking[i + a, k]
        corners[a, b, _VALUE] = table.cdf[i + a, k]
        corners[a, b, _BY_U], corners[a, b, _BY_W] = -growing * tall, shrinking * wide
        corners[a, b, _TWIST] = (
            (column.catastrophe[k] * growing - column.rescue[k] * shrinking) * tall * wide
        )
    if outside >= 0:
        a, b = outside // 2, outside % 2
        own, same_u, same_w, opposite = (
            corners[a, b],
            corners[a, 1 - b],
            corners[1 - a, b],
            corners[1 - a, 1 - b],
        )
        own[_TWIST] = same_u[_TWIST] + same_w[_TWIST] - opposite[_TWIST]
        own[_BY_U] = same_u[_BY_U] + (b - 0.5) * (own[_TWIST] + same_u[_TWIST])
        own[_BY_W] = same_w[_BY_W] + (a - 0.5) * (own[_TWIST] + same_w[_TWIST])
        own[_VALUE] = (
            same_u[_VALUE]
            + same_w[_VALUE]
            - opposite[_VALUE]
            - (own[_TWIST] + opposite[_TWIST]) / 2
        )
