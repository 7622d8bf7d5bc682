"""A scenario, with its changes and the runs that it resumes, cut into epochs of smooth dynamics."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from mastereq.model.changes import Stage
from mastereq.model.clocks import IN_THE_END, in_the_end, time_breaks
from mastereq.model.dynamics import Dynamics
from mastereq.model.loads import Load
from mastereq.model.microtubule import Microtubule
from mastereq.model.parts import during
from mastereq.model.scenario import Resume, Scenario
from mastereq.model.starts import Start, Stationary
from mastereq.model.states import States


@dataclass(frozen=True)
class Epoch:
    """A stretch of time in which the dynamics are smooth in time.

    The times that `dynamics` takes are those of `begin` and `end`. An epoch is `resumed` if it is
    the first of a scenario that goes on from another. Its wall must then clear every microtubule,
    whereas a wall that a change moves inwards shortens those beyond it.
    """

    begin: float
    end: float
    dynamics: Dynamics
    resumed: bool = False


@dataclass(frozen=True)
class Timeline:
    """A scenario as one start and the epochs that follow it, all with the same states.

    A scenario that resumes another has that one's epochs first, at negative times. `before` is
    the dynamics whose steady state a stationary start means: that of time 0, before any change or
    step at that time. The last epoch never ends.
    """

    start: Start
    before: Dynamics
    epochs: tuple[Epoch, ...] = field(repr=False)

    @classmethod
    def of(cls, scenario: Scenario) -> "Timeline":
        states, legs = States.of(scenario), []
        origin, end, span = 0.0, math.inf, math.inf
        while True:
            start = scenario.initial
            legs.append(list(_epochs(scenario, states, origin, span, end)))
            if not isinstance(start, Resume):
                before = _frozen(scenario.stages()[0], states)
                break
            if math.isinf(start.time):
                last = start.scenario.stages()[-1]
                start, before = Stationary(), _settled(last.microtubule, last.load, states)
                break
            scenario, span, end, origin = start.scenario, start.time, origin, origin - start.time
        return cls(start, before, tuple(epoch for leg in reversed(legs) for epoch in leg))

    @cached_property
    def settled(self) -> Dynamics:
        """The dynamics that hold in the end, or a `NoSteadyStateError` if they never settle."""
        last = self.epochs[-1].dynamics
        return _settled(last.microtubule, last.load, last.states) if last.varies_with_time else last


def _frozen(stage: Stage, states: States) -> Dynamics:
    microtubule, load = during(stage.microtubule, 0.0, 0.0), during(stage.load, 0.0, 0.0)
    return Dynamics(microtubule, load, states, span=(0.0, 0.0))


def _settled(microtubule: Microtubule, load: Load, states: States) -> Dynamics:
    return Dynamics(*in_the_end(microtubule, load), states, span=(IN_THE_END, IN_THE_END))


def _epochs(
    scenario: Scenario, states: States, origin: float, span: float, end: float
) -> Iterator[Epoch]:
    """The epochs of one leg, whose clock runs from 0 to `span` between `origin` and `end`."""
    stages, resumed = scenario.stages(), isinstance(scenario.initial, Resume)
    for stage, until in zip(stages, [*(one.at for one in stages[1:]), math.inf], strict=True):
        until = min(until, span)
        cuts = [stage.at, *(time for time in time_breaks(stage) if stage.at < time < until), until]
        for first, last in pairwise(cuts):
            begin, stop = origin + first, end if last == span else min(origin + last, end)
            if stop > begin and last > first:
                parts = during(stage.microtubule, first, last), during(stage.load, first, last)
                yield Epoch(begin, stop, Dynamics(*parts, states, origin, (first, last)), resumed)
                resumed = False
