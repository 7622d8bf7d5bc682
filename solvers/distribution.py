"""The whole state at one time, in the form that every method starts from and ends with."""

from dataclasses import dataclass, field

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import States
from mastereq.solvers.interpolation import interpolate

_NO_BREAKS = np.zeros(0)


@dataclass(frozen=True)
class Marker:
    """A point that moves with one state's velocity: a point mass, or else a jump of the density.

    `weights` has an entry per state. For a jump it only tells how much of the jump is left.
    `blur` is over how many seconds of its way the lattices so far have rounded a jump off.
    """

    position: float
    shrinking: bool
    weights: Floats
    is_mass: bool
    blur: float = 0.0


@dataclass(frozen=True)
class Distribution:
    """A continuous part, the point masses that wait at 0 and at the wall, and the moving markers.

    `cumulative[s, j]` is the continuous probability of state s below `knots[j]`. Between `breaks`
    it is smooth, and as accurate as polynomials of `degree` make it.
    """

    knots: Floats
    cumulative: Floats
    degree: int
    at_origin: float
    at_wall: Floats
    wall: float
    breaks: Floats = field(default_factory=lambda: _NO_BREAKS)
    markers: tuple[Marker, ...] = ()

    @classmethod
    def empty(cls, states: States) -> "Distribution":
        """No probability anywhere."""
        return cls(np.zeros(1), np.zeros((states.count, 1)), 1, 0.0, np.zeros(states.count), np.inf)

    @property
    def masses(self) -> list[Marker]:
        return [marker for marker in self.markers if marker.is_mass]

    def below(self, points: Floats) -> Floats:
        """Each state's continuous probability below each of the sorted points."""
        return interpolate(self.knots, self.cumulative, self.breaks, self.degree, points)

    def between(self, edges: Floats) -> Floats:
        """Each state's continuous probability per cell. The end cells take what lies outside."""
        below = self.below(edges)
        below[:, 0], below[:, -1] = 0.0, self.cumulative[:, -1]
        return np.diff(below)

    def quadrature(self) -> tuple[Floats, Floats]:
        """Lengths and weights that give the mean of any smooth function to fourth order."""
        ends = self.knots
        if len(self.breaks):
            ends = np.sort(np.concatenate([ends, self.breaks]), kind="stable")
        points = np.empty(2 * len(ends) - 1)
        points[::2], points[1::2] = ends, (ends[:-1] + ends[1:]) / 2
        total = self.cumulative.sum(axis=0, keepdims=True)
        below = interpolate(self.knots, total, self.breaks, self.degree, points)[0]
        # Two Gauss points per cell, weighted for the linear density that matches both halves.
        lower, upper = below[1::2] - below[:-1:2], below[2::2] - below[1::2]
        half, tilt = (lower + upper) / 2, (upper - lower) / 3**0.5
        middle, offset = points[1::2], (ends[1:] - ends[:-1]) / 12**0.5
        single = [(0.0, self.at_origin)] + [(m.position, m.weights.sum()) for m in self.masses]
        if np.isfinite(self.wall):
            single.append((self.wall, self.at_wall.sum()))
        places, weights = zip(*single, strict=True)
        return (
            np.concatenate([middle - offset, middle + offset, places]),
            np.concatenate([half - tilt, half + tilt, weights]),
        )


def accumulate(masses: Floats) -> Floats:
    """From probabilities per state and cell to probabilities below each edge."""
    cumulative = np.zeros((masses.shape[0], masses.shape[1] + 1))
    np.cumsum(masses, axis=1, out=cumulative[:, 1:])
    return cumulative


def with_sliver(knots: Floats, cumulative: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Knots and cumulative with one more cell, of next to no width, that holds `masses`."""
    return (
        np.append(knots, knots[-1] * (1 + 1e-9) + 1e-30),
        np.column_stack([cumulative, cumulative[:, -1] + masses]),
    )
