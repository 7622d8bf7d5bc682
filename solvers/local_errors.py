"""Errors of the CDF next to jumps, kinks and point masses, which comparing lattices can miss."""

from dataclasses import replace

import numpy as np

from mastereq.arrays import Floats, Integers
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.distribution import Distribution

_NEAR = 3  # cells, or lanes


class LocalErrors:
    """Their largest at the sorted `points`, for `count` times, as the mesh is doubled."""

    def __init__(self, dynamics: Dynamics, points: Floats, count: int) -> None:
        self.dynamics, self.points = dynamics, points
        self._before, self._last = np.zeros((2, count))

    def add_lattice(self, rows: Integers, frames: list[Distribution]) -> None:
        """Take note of the next lattice, whose `frames` are for the times in `rows`."""
        self._before[rows] = self._last[rows]
        kinds = (_seam_error, _gap_error, _echo_error)
        self._last[rows] = [max(kind(frame, self.points) for kind in kinds) for frame in frames]

    def of(self, rows: Integers, frames: list[Distribution], corrections: Floats) -> Floats:
        """One error per time, for the finest `frames` with the extrapolation's `corrections`."""
        dynamics, points = self.dynamics, self.points
        near_markers = [
            max(
                _blur_error(frame, dynamics, points),
                _correction_error(frame, dynamics, points, added),
            )
            for frame, added in zip(frames, corrections, strict=True)
        ]
        # These are the weights with which extrapolation passes on the two lattices' errors.
        return np.maximum(near_markers, (self._before[rows] + 4 * self._last[rows]) / 3)


def _blur_error(frame: Distribution, dynamics: Dynamics, points: Floats) -> float:
    """A bound on the CDF's error at those sorted `points` that lie where a jump is rounded off.

    A jump J of the density, a distance d from the border of a lane w wide, is an error of
    J·d·(1 − d/w). Halving w hardly changes that while d is small, so no comparison of lattices
    shows it. It is at most J·w/4, and extrapolation can add a third. A pulse narrower than a lane
    can be misplaced whole. It is what lies near the jump in excess of what lies on either side.
    """
    error = 0.0
    for marker in frame.markers:
        if marker.is_mass or not marker.blur or len(frame.knots) < 2:
            continue
        place = marker.position
        speed = (
            dynamics.microtubule.shrink_speed if marker.shrinking else dynamics.growth_speed(place)
        )
        lane = marker.blur * abs(float(speed))
        reach = lane + 2 * _cell_width(frame, place)
        low, high = points.searchsorted([place - reach, place + reach])
        if low < high:
            below = frame.below(place + np.array([-4, -2, 0, 2, 4]) * lane).sum(axis=0)
            outer, inner = below[-1] - below[0], below[3] - below[1]
            error = max(error, abs(below[1] - 2 * below[2] + below[3]) / 6, 2 * inner - outer)
    return error


def _seam_error(frame: Distribution, points: Floats) -> float:
    """The CDF's error at those sorted `points` that share a cell with a break.

    They are extrapolated from the knots on their own side. The two sides should meet at the break,
    so the amount by which they miss each other there measures the error.
    """
    knots, error = frame.knots, 0.0
    for place in frame.breaks:
        cell = int(knots.searchsorted(place))
        left, right = knots[cell - 1 : cell + 1]
        inside = points[points.searchsorted(left, "right") : points.searchsorted(right)]
        if len(inside) and place < right:
            sides = frame.below(np.array([np.nextafter(place, 0), place])).sum(axis=0)
            shares = np.minimum(
                (inside - left) / (place - left), (right - inside) / (right - place)
            )
            error = max(error, abs(sides[1] - sides[0]) * shares.max())
    return error


def _gap_error(frame: Distribution, points: Floats) -> float:
    """The CDF's error at those sorted `points` that lie between two breaks with too few knots.

    Interpolation has a lower order there, and its error does not fall steadily with the mesh. With
    fewer than two knots it crosses a break, and can be off by all that the cell holds. Otherwise it
    is compared with interpolation of full order that takes no notice of the breaks.
    """
    knots, error = frame.knots, 0.0
    ends = np.concatenate([knots[:1], frame.breaks, knots[-1:]])
    counts = knots.searchsorted(ends[1:], "right") - knots.searchsorted(ends[:-1])
    for piece in np.flatnonzero(counts <= frame.degree):
        inside = points[slice(*points.searchsorted(ends[piece : piece + 2]))]
        cells = knots.searchsorted(inside, "right") - 1
        between = knots[cells] < inside
        if not between.any():
            continue
        inside, cells = inside[between], cells[between]
        if counts[piece] < 2:
            gaps = frame.cumulative[:, cells + 1] - frame.cumulative[:, cells]
        else:
            gaps = 2 * (frame.below(inside) - replace(frame, breaks=ends[:0]).below(inside))
        error = max(error, float(np.abs(gaps.sum(axis=0)).max()))
    return error


def _correction_error(
    frame: Distribution, dynamics: Dynamics, points: Floats, correction: Floats
) -> float:
    """The CDF's error at those sorted `points` that are near a marker.

    There it depends on where in its lane a point lies, and need not be of second order. So it is
    taken as the whole difference between the last two lattices: thrice the `correction`.
    """
    error = 0.0
    for marker in frame.markers:
        lane = _cell_width(frame, marker.position)
        if marker.shrinking:
            speed = float(dynamics.growth_speed(marker.position))
            lane *= 1 + dynamics.microtubule.shrink_speed / max(speed, 1e-300)
        low, high = points.searchsorted(marker.position + np.array([-_NEAR, _NEAR]) * lane)
        error = max(error, 3 * np.abs(correction[low:high]).max(initial=0.0))
    return error


def _echo_error(frame: Distribution, points: Floats) -> float:
    """The CDF's error at the sorted `points` just behind a point mass that nears a break or an end.

    A node that the mass has just passed is interpolated from later times alone. If those include
    the mass's echo, it can be off by what a cell holds.
    """
    error = 0.0
    for mass in frame.masses:
        forward, reach = -1 if mass.shrinking else 1, _NEAR * _cell_width(frame, mass.position)
        wake = np.sort([mass.position - forward * reach, mass.position])
        low, high = points.searchsorted(wake)
        ahead = forward * (np.append(frame.breaks, [0.0, frame.wall]) - mass.position)
        if low < high and ((ahead > 0) & (ahead < reach)).any():
            error = max(error, np.ptp(frame.below(wake).sum(axis=0)) / _NEAR)
    return error


def _cell_width(frame: Distribution, place: float) -> float:
    cell = min(max(int(frame.knots.searchsorted(place)), 1), len(frame.knots) - 1)
    return float(frame.knots[cell] - frame.knots[cell - 1])
