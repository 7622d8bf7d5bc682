"""The time until a first passage, from the master equation with that event made final."""

import math
from dataclasses import dataclass, field

import numpy as np

from mastereq import progress
from mastereq.arrays import Floats
from mastereq.solvers.characteristics.march import March
from mastereq.solvers.characteristics.slab import SLAB, STAGES
from mastereq.solvers.characteristics.stepping import Slab
from mastereq.solvers.method import OutOfWorkError
from mastereq.solvers.polynomials import modes_at
from mastereq.solvers.tracking.junctions import SHRINKING
from mastereq.solvers.tracking.tracker import Tracker

_OVER = 1e-3  # share of the tolerance: with less left, or less still passing, it is over
_WAITS = 10.0  # a flat CDF is trusted only after this many of the longest mean wait
_RECEDING = 1.5  # growth of the mean length over an epoch, if the rest are leaving for good
_JUST_AFTER = 1 + 1e-11  # a jump at a time, but for rounding, has happened by that time


@dataclass
class Curve:
    """The CDF of the time, as a polynomial in each slab. `over` if it has reached its limit."""

    begins: list[float] = field(default_factory=list)
    modes: list[Floats] = field(default_factory=list)
    end: float = 0.0
    last: float = 0.0
    over: bool = False
    unseen: float = 0.0
    """An error that another pass can share."""

    def __call__(self, times: Floats) -> Floats:
        """NaN past the end, unless it is over."""
        begins = np.append(self.begins, self.end)
        slab = np.minimum(begins.searchsorted(times * _JUST_AFTER, "right"), len(self.begins)) - 1
        fractions = np.clip((times - begins[slab]) / np.diff(begins)[slab], 0, 1)
        values = (modes_at(fractions, STAGES + 1) * np.array(self.modes)[slab]).sum(axis=1)
        return np.where(self.over | (times <= self.end), values, np.nan)

    @property
    def mean(self) -> float:
        """Of the times, among the passages so far."""
        means = np.array(self.modes)[:, 0]
        return float(
            (self.last - means) @ np.diff([*self.begins, self.end]) / (self.last or np.nan)
        )

    def add(self, slab: Slab, remaining: float, by_shrinking: bool) -> None:
        """`remaining` is the share that had not passed when the slab's layout began."""
        outcome, rules = slab.outcome, slab.layout.rules
        if by_shrinking:
            own = slab.tracker.members[SHRINKING]
            first = (slab.amounts[:, :, 0].sum(axis=0) + slab.masses.sum(axis=0)) @ own
            slopes = (
                outcome.amount_slopes[..., 0].sum(axis=1) + outcome.mass_slopes.sum(axis=1)
            ) @ own
        else:
            first = slab.masses[rules.catches].sum()
            slopes = outcome.mass_slopes[:, rules.catches].sum(axis=(1, 2))
        modes = remaining * (SLAB.integrals @ slopes)
        modes[0] += 1 - remaining * (1 - first)
        self.begins.append(slab.begin)
        self.modes.append(modes)
        self.end, self.last = slab.end, float(modes.sum())


def passage_curve(march: March, by_shrinking: bool, changing_until: float) -> Curve:
    """Follow the passages from time 0 until they are over, or the epochs or the work run out.

    After the time `changing_until`, each epoch only continues the last for several times as long.
    """
    curve, least = Curve(), _OVER * march.problem.tolerance
    before, length_before = 0.0, math.inf
    try:
        for tracker, slabs in march.epochs():
            for slab in slabs:
                if slab.begin >= 0:
                    curve.add(slab, march.remaining, by_shrinking)
                    curve.unseen = max(
                        curve.unseen, march.lost + march.remaining * march.local_error
                    )
                    progress.report("following the passages", curve.last, 1.0)
                    if curve.last > 1 - least:
                        curve.over = True
                        return curve
            if tracker.begin >= changing_until:
                state = march.state
                length = state.amounts[:, :, 0].sum(axis=1) @ state.knots[1:] + sum(
                    marker.position * marker.masses.sum() for marker in state.markers
                )
                waited = tracker.end > changing_until + _WAITS * _longest_wait(tracker, state.knots)
                flat = waited and curve.last - before < least
                # If the rest stay, a rare passage may yet take them, and long steps are cheap.
                curve.over = flat
                if flat and (
                    length > _RECEDING * length_before or tracker.dynamics.varies_with_time
                ):
                    return curve
                length_before = length
            before = curve.last
    except OutOfWorkError:
        curve.over = False
    return curve


def _longest_wait(tracker: Tracker, lengths: Floats) -> float:
    """The longest mean stay in a state or at an end, of those that end at all."""
    ends, rates = tracker.ends(tracker.end), tracker.dynamics.rates(lengths, tracker.end)
    leaving = [-np.diagonal(one, axis1=1, axis2=2).min(axis=0) for one in (rates, ends.wall_rates)]
    everything = np.concatenate([*leaving, ends.nucleation_rate, ends.release_rate])
    return float(1 / everything.min(where=everything > 0, initial=np.inf))
