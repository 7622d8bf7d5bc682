"""`first_passage`: the time until a catastrophe, or until a length is first reached."""

import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, InputError
from mastereq.io.results import labelled, make_result, time_axis
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.spec import Measure, choice
from mastereq.model.starts import Point
from mastereq.model.timeline import Timeline
from mastereq.model.timescales import with_times
from mastereq.solvers.accuracy.passages import LONGEST, Passages, passages
from mastereq.solvers.direct.passage import MOMENT_ERROR, passage_moments
from mastereq.solvers.direct.survival import SURVIVAL_ERROR, survival

_COUNT = 201  # default times
_COVERED = 0.99  # share of the passages that the default times cover
_BESIDE = 1e-8  # relative distance from a length, for a start that is to leave it first


class Moments(NamedTuple):
    """The probability that it happens, the mean time if it does, and that mean's error."""

    probability: float
    mean: float
    error: float


@dataclass(frozen=True)
class Passage:
    """An event in a scenario. `goal` is a length, inf for the wall, or None for a catastrophe."""

    scenario: Scenario
    goal: float | None
    name: str

    @classmethod
    def to(cls, scenario: Scenario, to: units.Quantity) -> "Passage":
        if isinstance(to, str) and to.strip()[:1].isalpha():
            to = choice(to, ("catastrophe", "wall", "zero"), "to")
        start = scenario.initial
        shrinks = getattr(start, "state", "") == "shrinking"
        if to == "catastrophe":
            if shrinks or (not hasattr(start, "state") and any(getattr(start, "shrinking", [1]))):
                raise InputError(
                    "initial: the time to catastrophe needs a start in which all are growing"
                )
            return cls(scenario, None, "the first catastrophe")

        walls = _wall_positions(Timeline.of(scenario))
        if to == "wall" and np.isinf(walls).all():
            raise InputError('to: this scenario has no wall; give a length, such as "5 um"')
        goal = (
            {"wall": math.inf, "zero": 0.0}[to]
            if to in ("wall", "zero")
            else Measure(units.LENGTH).check(to, "to")
        )
        if (walls == goal).all() or to == "wall":
            return cls(scenario, math.inf, "reach the wall")
        if goal >= walls.min():
            raise InputError(f"to: {goal:g} um is beyond the wall at {walls.min():g} um")
        if shrinks and isinstance(start, Point) and start.length == goal:
            scenario = scenario.replace(length=goal * (1 - _BESIDE))
        return cls(scenario, goal, f"reach {goal:g} µm" if goal else "shrink back to zero")

    def follow(self, end: float) -> Passages:
        """The master equation with the event made final, up to a time."""
        found = passages(
            Timeline.of(self.scenario), self.goal, self.scenario.solver, max(end, 1e-9)
        )
        if found is None:
            raise InputError("to: this first passage is past the work limit")
        return found

    def closed_form(self, times: Floats) -> Floats | None:
        """The CDF, if it needs no master equation."""
        alive = survival(Timeline.of(self.scenario), times) if self.goal is None else None
        return None if alive is None else 1 - alive

    def cdf(self, times: Floats, followed: Passages | None = None) -> tuple[Floats, Floats]:
        """The probability that it has happened by each of the sorted times, and its error."""
        if (exact := self.closed_form(times)) is not None:
            return exact, np.full(len(times), SURVIVAL_ERROR)
        # A little further, so that a jump at the last time is seen.
        cdf, errors = (followed or self.follow(times[-1] * (1 + 1e-9))).cdf(times)
        if np.isnan(errors).any():
            first = times[np.isnan(errors)][0]
            raise InputError(f"times: {first:g} s is past the work limit for this first passage")
        return cdf, errors

    def moments(self) -> tuple[Moments, Passages | None]:
        """With the passages, if they had to be followed for it."""
        if exact := passage_moments(Timeline.of(self.scenario), self.goal):
            return Moments(*exact, MOMENT_ERROR * exact[1]), None
        followed = self.follow(LONGEST)
        curve, tolerance = followed.fine, self.scenario.solver.tolerance
        if not curve.over:
            return Moments(math.nan, math.nan, math.nan), followed
        if curve.last <= tolerance:
            return Moments(max(curve.last, 0.0), math.nan, math.nan), followed
        probability = 1.0 if curve.last > 1 - tolerance / 10 else curve.last
        return Moments(probability, curve.mean, followed.mean_error), followed


def _wall_positions(timeline: Timeline) -> Floats:
    """At many times from 0 on."""
    positions = []
    for epoch in (epoch for epoch in timeline.epochs if epoch.end > 0):
        span = min(epoch.end - epoch.begin, 1e4) * epoch.dynamics.varies_with_time
        positions.append(epoch.dynamics.wall_at(epoch.begin + np.linspace(0, span, 257)))
    return np.concatenate(positions)


def first_passage(
    scenario: Scenario,
    to: units.Quantity = "catastrophe",
    *,
    times: units.Quantities | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """The time until something first happens.

    >>> from mastereq import Microtubule
    >>> scenario = Scenario(Microtubule(growth_speed=0.06, catastrophe=0.02, rescue_rate=0.03))
    >>> round(float(first_passage(scenario, "zero").mean_time), 3)
    85.714

    Args:
        scenario: The microtubule, its load, its start and any changes.
        to: "catastrophe", "wall", "zero" or a length.
        times: When the CDF is wanted. By default they cover 99% of the passages; the scenario's
            own output times are not used.
        tolerance: The largest error of the CDF, in place of the scenario's.

    Returns:
        `cdf` over time, `never`, the probability that it never happens, and `mean_time`, the mean
        if it does.
    """
    scenario = with_options(with_options(scenario).replace(times=times), tolerance=tolerance)
    passage = Passage.to(scenario, to)
    moments, followed = passage.moments()
    if times is None:
        if (
            followed is None
            and 0 < moments.mean < LONGEST / 10
            and passage.closed_form(np.ones(1)) is None
        ):
            followed = passage.follow(LONGEST)
        scenario = scenario.replace(times=np.linspace(0, _span(passage, moments, followed), _COUNT))
    when = np.array(scenario.output.times)
    cdf, errors = passage.cdf(when, followed)
    if shortfall := _shortfall(moments, errors, followed, scenario.solver.tolerance):
        warnings.warn(shortfall, AccuracyWarning, stacklevel=2)
    variables = {
        "cdf": labelled("time", cdf, "1", "probability that it has happened"),
        "error_estimate": labelled("time", errors, "1", "estimated largest error of the CDF"),
        "never": labelled((), 1 - moments.probability, "1", "probability that it never happens"),
        "mean_time": labelled((), moments.mean, "s", "mean time, if it happens"),
        "mean_time_error": labelled((), moments.error, "s", "estimated error of the mean time"),
    }
    coords = {"time": time_axis(when)}
    return make_result(
        scenario, "first_passage", "master equation", variables, coords, event=passage.name
    )


def _span(passage: Passage, moments: Moments, followed: Passages | None) -> float:
    """A round time by which 99% of the passages are over, or else the scenario's own scale."""
    if not 0 < moments.mean < LONGEST / 10:
        own = max(with_times(passage.scenario).output.times or ())
        return (
            own
            if followed is None or followed.fine.over
            else min(own, followed.coarse.end, followed.fine.end)
        )
    # By Markov's inequality, at most 1% of the passages take over 100 times the mean.
    trials = np.array([float(f"{one:.2g}") for one in moments.mean * np.geomspace(1.1, 110, 50)])
    cdf = passage.closed_form(trials) if followed is None else followed.fine(trials)
    assert cdf is not None
    over = cdf >= _COVERED * moments.probability + min(
        passage.scenario.solver.tolerance, 1e-3 * moments.probability
    )
    return float(trials[over.argmax() if over.any() else -1])


def _shortfall(
    moments: Moments, errors: Floats, followed: Passages | None, tolerance: float
) -> str:
    if math.isnan(moments.probability) and followed:
        end = followed.fine.end
        return f"the first passage was still going on after {end:g} s, so its mean is not known"
    if errors.max() > tolerance:
        return (
            f"the tolerance {tolerance:g} was not met: the CDF's error is about {errors.max():.1e}"
        )
    if moments.error > max(10 * tolerance, MOMENT_ERROR) * moments.mean:
        return f"the mean time is good only to {moments.error / moments.mean:.1e} of itself"
    return ""
