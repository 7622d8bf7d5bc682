"""A close look at a user's formulas and functions, for features that a coarse mesh would step over.

Detail is counted along length and along time, so that a sine has about 10 per radian and a bump of
1% about 20 in all. A cell or a step that spans `ENOUGH` of it samples all that matters.
"""

from typing import NamedTuple

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics

ENOUGH = 15.0
_ALONG, _ACROSS = np.linspace(0, 1, 2049), np.linspace(0, 1, 7)
_FAINTEST = 1e-4  # relative size of a feature that counts as one unit of detail
_NOISE = 1e-8  # relative size of a fourth difference that may be rounding, or a table's error


class Survey(NamedTuple):
    """The detail up to each length and each time."""

    lengths: Floats
    by_length: Floats
    times: Floats
    by_time: Floats

    def continued(self, further: "Survey") -> "Survey":
        """With a survey that goes further, and is so much coarser that it may miss what we saw."""
        new = further.lengths > self.lengths[-1]
        offset = self.by_length[-1] - np.interp(self.lengths[-1], *further[:2])
        return Survey(
            np.append(self.lengths, further.lengths[new]),
            np.append(self.by_length, further.by_length[new] + offset),
            further.times,
            further.by_time,
        )


def survey(dynamics: Dynamics, top: float, begin: float, end: float) -> Survey:
    """Of the lengths up to `top`, between two times."""
    lenient, lengths, times = dynamics.lenient, top * _ALONG, begin + (end - begin) * _ALONG
    by_length: Floats = np.zeros(len(_ALONG))
    by_time = by_length
    few_times = begin + (end - begin) * (_ACROSS if dynamics.varies_with_time else np.zeros(1))
    if dynamics.varies_with_length:
        values = np.concatenate(lenient.coefficients(lengths, few_times[:, None]))
        # A kink is a border of the mesh, so it is no feature here.
        beside = np.abs(lengths[2:-2] - dynamics.kinks(few_times)[..., None]) <= 2.5 * lengths[1]
        by_length = _detail(values, beside.any(axis=0))
    if dynamics.varies_with_time:
        ends = dynamics.ends(times)
        values = np.concatenate(lenient.coefficients(top * _ACROSS[:, None], times))
        leaving = np.diagonal(ends.wall_rates, axis1=1, axis2=2).T
        rows = np.vstack([*values, *leaving, ends.nucleation_rate, dynamics.wall_at(times)])
        by_time = _detail(rows[None], np.False_)
    return Survey(lengths, by_length, times, by_time)


def _detail(values: Floats, ignored: np.ndarray | np.bool_) -> Floats:
    """Cumulative, along the last of three axes."""
    values = np.where(np.isfinite(values), values, 0.0)
    sizes = np.abs(values[..., 2:-2]) + 0.1 * np.abs(values).mean(axis=2, keepdims=True) + 1e-300
    rough = np.where(ignored, 0.0, np.abs(np.diff(values, 4)) / sizes - _NOISE).max(axis=(0, 1))
    return np.pad((np.clip(rough, 0, 1) / _FAINTEST) ** 0.25, 2, "edge").cumsum()
