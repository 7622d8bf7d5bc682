"""The numbers of a result, read off distributions, in a form that can be extrapolated."""

from dataclasses import dataclass

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.model.settings import ON_THE_EDGE
from mastereq.solvers.distribution import Distribution

SCALARS = (
    "q_plus",
    "q_minus",
    "nucleating",
    "front_probability",
    "growing",
    "front_length",
    "mean_length",
    "variance",
    "mean_force",
)
_MASSES, _GROWING, _FRONT, _MEAN, _VARIANCE, _FORCE = slice(0, 4), 4, 5, 6, 7, 8
# The moments are held to this many times the tolerance, relative to their size.
_MOMENT_SHARE = 5.0
_LARGE_FORCE = 20.0  # pN


@dataclass(frozen=True)
class Observation:
    """One row per time.

    `below[:, 0]` is the probability up to each point without the point masses that have their own
    variables, and `below[:, 1]` and `below[:, 2]` are its shrinking and paused parts. `steps` is
    those point masses' share of the CDF.
    """

    below: Floats
    steps: Floats
    scalars: Floats

    @classmethod
    def of(cls, frames: list[Distribution], dynamics: Dynamics, points: Floats) -> "Observation":
        states = dynamics.states
        below, steps = np.zeros((len(frames), 3, len(points))), np.zeros((len(frames), len(points)))
        scalars = np.zeros((len(frames), len(SCALARS)))
        padded = points * ON_THE_EDGE
        for row, frame in enumerate(frames):
            by_state = frame.below(points)
            masses = sorted(frame.masses, key=lambda mass: -mass.weights.sum())
            for mass in masses[1:]:
                by_state[:, padded.searchsorted(mass.position) :] += mass.weights[:, None]
            below[row, 0] = by_state.sum(axis=0)
            below[row, 1 : 2 + states.pauses] = by_state[states.ages :]

            front, weight = (masses[0].position, masses[0].weights.sum()) if masses else (0.0, 0.0)
            steps[row] = frame.at_origin
            steps[row, padded.searchsorted(front) :] += weight
            steps[row, padded.searchsorted(frame.wall) :] += frame.at_wall.sum()

            everything = frame.cumulative[:, -1] + frame.at_wall + sum(m.weights for m in masses)
            lengths, weights = frame.quadrature()
            mean = weights @ lengths
            scalars[row] = (
                frame.at_wall[: states.ages].sum(),
                frame.at_wall[states.shrinking],
                frame.at_origin,
                weight,
                everything[: states.ages].sum(),
                front,
                mean,
                weights @ (lengths - mean) ** 2,
                weights @ dynamics.load.force_at(lengths),
            )
        return cls(below, steps, scalars)

    def __len__(self) -> int:
        return len(self.scalars)

    def __getitem__(self, rows: slice | np.ndarray) -> "Observation":
        return Observation(self.below[rows], self.steps[rows], self.scalars[rows])

    def extrapolated(self, coarser: "Observation", order: int) -> "Observation":
        """Richardson's limit of this and the same times at half the resolution."""
        share = 1 / (2**order - 1)
        pairs = zip(vars(self).values(), vars(coarser).values(), strict=True)
        return Observation(*(fine + share * (fine - coarse) for fine, coarse in pairs))

    def distance(self, other: "Observation", size: float, noise: float) -> Floats:
        """Per time: the largest difference of the CDF, and that of anything held to the tolerance.

        A moment near 0 cannot be held to its own size. It may also be off by what `noise` times
        the tolerance of the probability would add to it at the largest length, `size`.
        """
        cdf = np.abs(self.below[:, 0] - other.below[:, 0] + self.steps - other.steps).max(axis=1)
        gaps = np.abs(self.scalars - other.scalars)
        moments = [_MEAN, _VARIANCE, _FORCE]
        scales = np.abs(self.scalars[:, moments]) * _MOMENT_SHARE * np.array([1, 2, 1])
        scales += noise * np.array([size, size**2, _LARGE_FORCE]) + 1e-300
        others = [
            cdf[:, None],
            gaps[:, _MASSES],
            gaps[:, [_GROWING]] / 2,
            gaps[:, moments] / scales,
        ]
        return np.array([cdf, np.hstack(others).max(axis=1)])


def variables(seen: Observation, edges: Floats) -> dict[str, Floats]:
    """The result variables, from an observation at the edges and then at infinity.

    Rounding, high order and extrapolation can leave a probability slightly below 0, by less than
    the error. It is set to 0 at its neighbours' expense, so that the total is kept.
    """
    values = dict(zip(SCALARS, seen.scalars.T.copy(), strict=True))
    total = seen.below[:, 0, -1:] + seen.scalars[:, _MASSES].sum(axis=1, keepdims=True)
    masses = np.clip(seen.scalars[:, _MASSES], 0, 1)
    masses /= np.maximum(masses.sum(axis=1, keepdims=True), 1)
    values |= dict(zip(SCALARS[_MASSES], masses.T.copy(), strict=True))
    spread = np.maximum(total - masses.sum(axis=1, keepdims=True), 0)

    below = seen.below[:, :, :-1]
    complete = below[:, 0] == seen.below[:, 0, -1:]
    below_all = np.clip(np.where(complete, spread, below[:, 0]), 0, spread)
    # The mean of the closest rising curves from above and from below moves no value far.
    upper = np.maximum.accumulate(below_all, axis=1)
    lower = np.minimum.accumulate(below_all[:, ::-1], axis=1)[:, ::-1]
    below_all = np.where(complete, spread, (upper + lower) / 2)
    below_all = np.maximum.accumulate(below_all, axis=1)

    widths = np.diff(edges)
    density = np.diff(below_all, axis=1) / widths
    shrinking = np.clip(np.diff(below[:, 1], axis=1) / widths, 0, density)
    paused = np.clip(np.diff(below[:, 2], axis=1) / widths, 0, density - shrinking)
    steps = np.maximum.accumulate(np.maximum(seen.steps[:, :-1], 0), axis=1)
    values["std_length"] = np.sqrt(np.maximum(values.pop("variance"), 0))
    return values | {
        "cdf": np.minimum(below_all + steps, 1.0),
        "density": density,
        "p_plus": np.maximum(density - shrinking - paused, 0),
        "p_minus": shrinking,
        "p_paused": paused,
        "growing": np.clip(values["growing"], 0, 1),
        "mean_length": np.maximum(values["mean_length"], 0),
    }
