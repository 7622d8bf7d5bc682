"""The model's distribution at the samples' times, and the range that its CDF may lie in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from mastereq.arrays import Floats
from mastereq.model.scenario import Scenario
from mastereq.model.spec import LARGEST, SMALLEST
from mastereq.tasks.solving import solve_quietly, stationary

_FRAMES_PER_SOLVE = 6  # every frame is computed at all their lengths, so more would waste work


def as_edges(lengths: Floats) -> Floats:
    """Any lengths, as edges that the solver takes. The first is 0."""
    return np.union1d(0.0, lengths[lengths > SMALLEST].clip(max=LARGEST))


def model_at(
    scenario: Scenario, times: Floats, edges: Floats | None, tolerance: float
) -> xr.Dataset:
    """The model at rising times, or in the steady state if the only time is inf.

    A missed tolerance raises no warning here: it is in `error_estimate`, which the test allows for.
    """
    if math.isinf(times[0]):
        return stationary(scenario, edges=edges).expand_dims("time")
    return solve_quietly(scenario.replace(times=times, tolerance=tolerance), edges)[0]


def model_frames(
    scenario: Scenario, times: Sequence[float], lengths: Sequence[Floats], tolerance: float
) -> Iterator[xr.Dataset]:
    """The model at each sorted time (inf: the steady state), with its `lengths` among the edges."""
    finite = sum(map(math.isfinite, times))
    for first in [*range(0, finite, _FRAMES_PER_SOLVE), *range(finite, len(times))]:
        chunk = slice(first, min(first + _FRAMES_PER_SOLVE, finite) if first < finite else None)
        edges = as_edges(np.concatenate(lengths[chunk]))
        result = model_at(scenario, np.array(times[chunk]), edges, tolerance)
        yield from (result.isel(time=index) for index in range(result.sizes["time"]))


def cdf_at(model: xr.Dataset, lengths: Floats) -> Floats:
    """The CDF at lengths that were among the edges, or are negative."""
    return np.interp(lengths, model["edge"].values, model["cdf"].values, left=0.0)


def held_at_ends(model: xr.Dataset) -> dict[str, Floats]:
    """The point masses at length 0 and at the wall."""
    wall = model["q_plus"].values + model["q_minus"].values
    return {"origin": model["nucleating"].values, "wall": wall}


@dataclass(frozen=True)
class Band:
    """The least and the most that a correct code's CDF may be at one time, at the model's edges."""

    model: xr.Dataset
    low: Floats
    high: Floats
    least_held: dict[str, float]  # at each end
    tail: float = 0.0  # the share that may lie beyond all the model's lengths

    @classmethod
    def exactly(cls, model: xr.Dataset) -> "Band":
        """For a code that is exact."""
        held = {end: float(mass) for end, mass in held_at_ends(model).items()}
        return cls(model, model["cdf"].values, model["cdf"].values, held)

    def least(self, lengths: Floats) -> Floats:
        return np.interp(lengths, self.model["edge"].values, self.low, left=0.0)

    def most(self, lengths: Floats) -> Floats:
        return np.interp(lengths, self.model["edge"].values, self.high, left=0.0)
