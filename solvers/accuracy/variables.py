"""From an observation to the variables of a result."""

import numpy as np

from mastereq.arrays import Floats
from mastereq.solvers.observation import POINT_MASSES, Observation
from mastereq.solvers.tracking.junctions import GROWING, SHRINKING


def proper(seen: Observation) -> tuple[Observation, Floats]:
    """The nearest observation without a negative probability, and per time how far its CDF moved.

    Polynomials leave ripples where the density is near 0. They are evened out at their neighbours'
    expense, so that the total is kept. The last length must be infinite.
    """
    scalars = seen.scalars.copy()
    masses = np.clip([scalars[name] for name in POINT_MASSES], 0, 1)
    masses /= np.maximum(masses.sum(axis=0), 1)
    for name, values in zip(POINT_MASSES, masses, strict=True):
        scalars[name] = values
    spread = np.maximum(1 - masses.sum(axis=0), 0)[:, None]
    spread *= np.abs(seen.below[:, :, -1:]).sum(axis=1) > 0

    raw = seen.below.sum(axis=1)
    complete = raw == raw[:, -1:]
    total = np.clip(np.where(complete, spread, raw), 0, spread)
    # The mean of the closest rising curves from above and from below moves no value far.
    upper = np.maximum.accumulate(total, axis=1)
    lower = np.minimum.accumulate(total[:, ::-1], axis=1)[:, ::-1]
    total = np.maximum.accumulate(np.where(complete, spread, (upper + lower) / 2), axis=1)
    steps = np.maximum.accumulate(np.maximum(seen.steps, 0), axis=1)

    gains = np.maximum(np.diff(seen.below, prepend=0), 0)
    gains[:, GROWING] += 1e-300
    gains *= (np.diff(total, prepend=0) / gains.sum(axis=1))[:, None]
    moved = np.abs(total - raw + steps - seen.steps).max(axis=1)
    return Observation(gains.cumsum(axis=2), steps, np.clip(seen.shares, 0, 1), scalars), moved


def variables(seen: Observation, edges: Floats, phases: tuple[str, ...]) -> dict[str, Floats]:
    """From a proper observation at the edges and then at infinity."""
    densities = np.maximum(np.diff(seen.below[:, :, :-1]), 0) / np.diff(edges)
    names = (*POINT_MASSES, "front_length", "mean_force")
    paused = densities[:, phases.index("paused")] if "paused" in phases else 0 * densities[:, 0]
    cdf = seen.below.sum(axis=1) + seen.steps
    return {name: seen.scalars[name].copy() for name in names} | {
        "cdf": np.minimum(np.where(cdf == cdf[:, -1:], 1.0, cdf), 1.0)[:, :-1],
        "density": densities.sum(axis=1),
        "p_plus": densities[:, GROWING],
        "p_minus": densities[:, SHRINKING],
        "p_paused": paused,
        "phase_density": densities,
        "phase_share": seen.shares,
        "growing": seen.shares[:, GROWING],
        "mean_length": np.maximum(seen.scalars["mean_length"], 0),
        "std_length": np.sqrt(np.maximum(seen.scalars["variance"], 0)),
    }
