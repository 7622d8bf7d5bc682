"""`first_passage`: the time until a catastrophe, a length, the wall or length 0 is first reached.

The distribution is that of the master equation with the event made final, so it has the same
tolerance as `solve`.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, InputError
from mastereq.io.results import labelled, record, time_axis
from mastereq.model.dynamics import Dynamics, Timeline
from mastereq.model.loads import ForceProfile, Load, Wall, wall_of
from mastereq.model.scenario import Change, Resume, Scenario, with_options
from mastereq.model.spec import Measure, choice
from mastereq.model.starts import Density, Point, Stationary
from mastereq.model.timescales import with_times
from mastereq.solvers.passage import passage_down, passage_up
from mastereq.solvers.path import trace
from mastereq.solvers.survival import survival
from mastereq.tasks.solving import solve

_COUNT = 201  # default times
_DOUBLINGS = 14
# The CDF is integrated over stretches that each end this many times earlier than the last.
_STRETCH, _STRETCH_TIMES = 32, 496


class _Goal(Wall):
    """A wall that keeps what reaches it, in front of which another load's force acts."""

    kind: ClassVar[str] = "goal"
    inner: Load

    def force_at(self, length: Floats) -> Floats:
        return self.inner.force_at(length)

    @property
    def uniform(self) -> bool:
        return self.inner.uniform

    @property
    def monotone(self) -> bool:
        return self.inner.monotone

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(kink for kink in self.inner.kinks if kink < self.position)

    def length_at(self, force: float) -> float | None:
        return self.inner.length_at(force)


@dataclass(frozen=True)
class Passage:
    """A scenario in which the event is final. `kind` is "catastrophe", "up" or "down"."""

    scenario: Scenario
    kind: str
    name: str

    @classmethod
    def to(cls, scenario: Scenario, to: Any) -> "Passage":
        if isinstance(to, str) and to.strip()[:1].isalpha():
            to = choice(to, ("catastrophe", "wall", "zero"), "to")
        if isinstance(scenario.initial, Stationary):  # it is the steady state of the real process
            scenario = scenario.replace(initial=Resume(scenario.replace(changes=()), 0.0))
        if to == "catastrophe":
            return cls._to_catastrophe(scenario)
        wall = wall_of(scenario.load)
        if to == "wall" and math.isinf(wall):
            raise InputError('to: this scenario has no wall; give a length, such as "5 um"')
        goal = (
            {"wall": wall, "zero": 0.0}[to]
            if to in ("wall", "zero")
            else Measure(units.LENGTH).check(to, "to")
        )
        name = {wall: "reach the wall", 0.0: "shrink back to zero"}.get(goal, f"reach {goal:g} µm")
        if goal > wall:
            raise InputError(f"to: {goal:g} um is beyond the wall at {wall:g} um")
        start = scenario.initial
        if goal == 0 or (isinstance(start, Point) and goal < start.length):
            return cls(_fixed(_lowered(scenario, goal), nucleation_rate=0.0), "down", name)
        if goal < wall and (
            isinstance(start, Resume) or (isinstance(start, Density) and start.edges[-1] > goal)
        ):
            raise InputError(f"initial: must be a point, or a density that ends below {goal:g} um")
        load = _Goal(position=goal, catastrophe_rate=0.0, inner=scenario.load)
        speeds = [
            own.speed_under(load.force_at(np.array([goal])))[0] for _, own in scenario.schedule()
        ]
        if (np.diff(np.less(speeds, 0).astype(int)) > 0).any():
            raise InputError(
                f"change: first passages to {goal:g} um need growth there to go "
                "on, and a change stalls it"
            )
        return cls(scenario.replace(load=load), "up", name)

    @classmethod
    def _to_catastrophe(cls, scenario: Scenario) -> "Passage":
        start = scenario.initial
        if (
            isinstance(start, Resume)
            or getattr(start, "state", "") == "shrinking"
            or any(getattr(start, "shrinking", ()))
        ):
            raise InputError(
                "initial: the time to catastrophe needs a start in which all are growing"
            )
        if any(
            Dynamics.of(own, scenario.load).growth_speed(0.0) <= 0 for _, own in scenario.schedule()
        ):
            raise InputError(
                "on_rate: the time to catastrophe needs a positive growth speed at length 0"
            )
        final = {"rescue_rate": 0.0, "nucleation_rate": 0.0}
        pauses = any(own.pause for _, own in scenario.schedule())
        return cls(
            _fixed(scenario, **final, **{"from_shrinking": 0.0} if pauses else {}),
            "catastrophe",
            "the first catastrophe",
        )

    def cdf(self, times: Floats) -> tuple[Floats, Floats]:
        """The probability that it has happened by each of the sorted times, and its error."""
        if (
            self.kind == "catastrophe"
            and (alive := survival(Timeline.of(self.scenario), times)) is not None
        ):
            return 1 - alive, np.full(len(times), 1e-9)
        result = solve(self.scenario, times=times, bins=1)
        cdf = result["nucleating"].values
        if self.kind == "up":
            cdf = result["q_plus"].values + result["q_minus"].values
        elif self.kind == "catastrophe":
            cdf = (
                cdf
                + result["q_minus"].values
                + result["p_minus"].values[:, 0] * float(result["edge"][1])
            )
        # Only the CDF's error is reported, but the solver holds these sums to the tolerance too.
        error = np.maximum(result["error_estimate"].values, self.scenario.solver.tolerance)
        return np.minimum(np.maximum.accumulate(cdf), 1.0), error

    def moments(self) -> tuple[float, float, float]:
        """The probability that it happens, the mean time if it does, and that mean's error."""
        start, epochs = self.scenario.initial, Timeline.of(self.scenario).epochs
        found = None
        if isinstance(start, Point) and len(epochs) == 1:
            found = self._exact(epochs[0].dynamics, start.length, start.state == "shrinking")
        return (*found, 1e-7 * found[1]) if found else self._integrated(epochs[-1].dynamics)

    def _exact(
        self, dynamics: Dynamics, start: float, shrinking: bool
    ) -> tuple[float, float] | None:
        """None for a start from which growth does not lead on."""
        if self.kind == "up" and start == dynamics.wall:
            return (1.0, 0.0) if not shrinking else None
        path = trace(dynamics, 0.0, 1.0, past=dynamics.wall if self.kind == "up" else start)
        if start > path.end or dynamics.growth_speed(0.0) <= 0:
            return (1.0, 0.0) if self.kind == "down" and start == 0 else None
        if self.kind != "up":
            return passage_down(dynamics, start, shrinking, self.kind == "catastrophe")
        return (
            passage_up(dynamics, start, shrinking, path.end)
            if path.end >= dynamics.wall
            else (0.0, math.nan)
        )

    def _outlook(self, last: Dynamics) -> tuple[bool, float]:
        """After the last change: whether the event is certain, and the longest wait on the way."""
        states = last.states
        fresh = [
            self._exact(last, 0.0, shrinking)
            for shrinking in ((False, True) if self.kind == "up" else (False,))
        ]
        leaving = -np.diag(last.fixed_rates)
        trapped = states.pauses and not leaving[states.paused]
        certain = not trapped and all(one and one[0] > 1 - 1e-9 for one in fresh)
        rates = [*leaving[states.paused :], last.nucleation_rate]
        if math.isfinite(last.wall):
            rates += [last.release_rate, last.wall_catastrophe_rate]
        waits = [1 / rate for rate in rates if rate > 0]
        return certain, max([0.0, *waits, *(one[1] for one in fresh if one and one[1] < 1e12)])

    def _integrated(self, last: Dynamics) -> tuple[float, float, float]:
        """From the distribution itself, followed until it has stopped rising."""
        tolerance = self.scenario.solver.tolerance
        # A CDF that is flat is only slow if the event is certain, or a long wait is not over.
        certain, wait = self._outlook(last)
        last_change = max([change.at for change in self.scenario.changes], default=0)
        usual = max(with_times(self.scenario.replace(times=None)).output.times or ()) / 2
        end = max(usual, 2 * (last_change + 2 * wait))
        for _ in range(_DOUBLINGS):
            half, whole = self.cdf(np.array([end / 2, end]))[0]
            if whole - half < 10 * tolerance and (whole > 1 - 2 * tolerance or not certain):
                if whole <= tolerance:
                    return float(whole), math.nan, math.nan
                mean, error = self._mean(end, whole)
                return 1.0 if certain else float(whole), mean, error + (whole - half) * end / 10
            end *= 2
        warnings.warn(
            f"the first passage was still going on after {end / 2:g} s, so its mean is not known",
            AccuracyWarning,
            stacklevel=4,
        )
        return 1.0 if certain else math.nan, math.nan, math.nan

    def _mean(self, end: float, whole: float) -> tuple[float, float]:
        """The mean and its error, if the CDF has reached its limit `whole` at the time `end`."""
        mean, error, early = 0.0, 0.0, 1.0
        # Early times are dear, so they are only visited while they can change the mean.
        while end * early > 3e-4 * mean and end > 1e-9:
            times = np.linspace(end / _STRETCH, end, _STRETCH_TIMES + 1)
            cdf = self.cdf(times)[0] / whole
            fine, coarse = (np.trapezoid(1 - cdf[::k], times[::k]) for k in (1, 2))
            # A jump lies somewhere in its interval.
            error += abs(fine - coarse) + np.diff(cdf).max() * (times[1] - times[0]) / 2
            mean, end, early = mean + fine, times[0], cdf[0]
        return float(mean + end * (1 - early / 2)), float(error + end * early / 2)


def _fixed(scenario: Scenario, **values: float) -> Scenario:
    """The scenario with these values for all time."""
    changes = [Change(change.at, dict(change.values) | values) for change in scenario.changes]
    return scenario.replace(changes=changes, **values)


def _lowered(scenario: Scenario, by: float) -> Scenario:
    """The scenario with lengths counted from `by`."""
    load, start = scenario.load, scenario.initial
    if not by or not isinstance(start, Point):
        return scenario
    if isinstance(load, Wall):
        load = load.replace(position=load.position - by)
    elif not load.uniform:
        kinks = [kink - by for kink in load.kinks if kink > by]
        load = ForceProfile(lambda x: scenario.load.force_at(x + by), kinks)
    return scenario.replace(load=load, initial=start.replace(length=start.length - by))


def first_passage(
    scenario: Scenario,
    to: Any = "catastrophe",
    *,
    times: Any = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """The time until "catastrophe", "wall", "zero" or a length is first reached.

    >>> from mastereq import Microtubule
    >>> scenario = Scenario(Microtubule(growth_speed=0.06, catastrophe=0.02, rescue_rate=0.03))
    >>> round(float(first_passage(scenario, "zero").mean_time), 3)
    85.714

    The result has `cdf` over time, `never`, the probability that it never happens, and
    `mean_time`, the mean if it does. The default times cover the distribution; the scenario's own
    output times are not used.
    """
    scenario = with_options(with_options(scenario).replace(times=times), tolerance=tolerance)
    passage = Passage.to(scenario, to)
    probability, mean, error = passage.moments()
    if times is None:
        scenario = scenario.replace(times=np.linspace(0, _span(passage, probability, mean), _COUNT))
    when = np.array(scenario.output.times)
    cdf, errors = passage.cdf(when)
    return xr.Dataset(
        {
            "cdf": labelled("time", cdf, "1", "probability that it has happened"),
            "error_estimate": labelled("time", errors, "1", "estimated largest error of the CDF"),
            "never": labelled((), 1 - probability, "1", "probability that it never happens"),
            "mean_time": labelled((), mean, "s", "mean time, if it happens"),
            "mean_time_error": labelled((), error, "s", "estimated error of the mean time"),
        },
        {"time": time_axis(when)},
        record(scenario, "first_passage", "master equation", event=passage.name),
    )


def _span(passage: Passage, probability: float, mean: float) -> float:
    """A round time by which 99% of the passages are over, or else the scenario's own scale."""
    if not 0 < mean < 1e12:
        return max(with_times(passage.scenario).output.times or ())
    trials = mean * np.array([1.2, 2, 3, 5, 8])
    over = passage.cdf(trials)[0] >= 0.99 * probability
    return float(f"{trials[over.argmax() if over.any() else -1]:.2g}")
