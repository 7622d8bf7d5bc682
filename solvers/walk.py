"""The way through a problem's epochs and layouts, which the methods with a moving mesh share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from mastereq.arrays import Floats
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.frames import Frames
from mastereq.solvers.method import PRECISION, OutOfWorkError, Pass
from mastereq.solvers.problem import Problem, shock_of, within_wall
from mastereq.solvers.tracking.domain import with_peaks_marked, with_piles_as_masses
from mastereq.solvers.tracking.layout import Cutoffs, Layout, lay_out
from mastereq.solvers.tracking.tracker import Tracker

_LAYOUT_WORK, _BORDER_WORK = 5e5, 5e4  # matrix updates that take as long as making a layout
_ON_ARRIVAL = 1e-11  # relative distance from a layout's end within which a time is that end


class Step(Protocol):
    """The solution over a stretch of one layout."""

    @property
    def layout(self) -> Layout: ...
    @property
    def begin(self) -> float: ...
    @property
    def end(self) -> float: ...
    def frames(self, times: Floats) -> Frames: ...


AnyStep = TypeVar("AnyStep", bound=Step)


class Walk(ABC, Generic[AnyStep]):
    """One pass. A method supplies `through`.

    `lost` adds up the probability that escaped at the top or was too small to follow. `local_error`
    is what the state may be off by in ways that another pass can share. What a goal has caught
    is taken out between layouts, and the rest scaled up to 1: `remaining` is its true share.
    """

    def __init__(self, problem: Problem, budget: float) -> None:
        self.problem, self.budget, self.cutoffs = problem, budget, Cutoffs.of(problem.tolerance)
        self.state, self.remaining, self._expected = problem.start, 1.0, 1.0
        self.work = self.lost = self.local_error = 0.0

    @abstractmethod
    def through(self, tracker: Tracker, layout: Layout) -> Generator[AnyStep, None, float]:
        """The steps from `state` on. It may stop early, sets `state`, and returns the time."""

    def epochs(self) -> Iterator[tuple[Tracker, Iterator[AnyStep]]]:
        """Each epoch with its steps. Once those are used up, `state` is that at its end."""
        before = self.problem.before
        for tracker in self.problem.trackers:
            shock = shock_of(before, tracker, self.state)
            self.state = within_wall(self.state, tracker, self.problem.tolerance)
            yield tracker, self._layouts(tracker, shock)
            before = tracker.dynamics

    def _layouts(self, tracker: Tracker, shock: float) -> Iterator[AnyStep]:
        time = tracker.begin
        if shock:
            self.state = with_peaks_marked(self.state, tracker, shock)
        while time < tracker.end:
            self.state = with_piles_as_masses(self.state, tracker, self.problem.tolerance)
            layout = lay_out(tracker, self.state, time, shock, self.cutoffs)
            self.spend(_LAYOUT_WORK + _BORDER_WORK * len(layout.borders))
            time = yield from self.through(tracker, layout)
            shock = float(layout.turns and time == layout.end)

    def enter(self, total: float) -> None:
        """Take note of the probability that a layout begins with."""
        self.lost += self.remaining * abs(self._expected - total)
        self.remaining, self._expected = self.remaining * self._expected, 1.0

    def leave(self, layout: Layout, masses: Floats, state: Distribution) -> None:
        """Take note of the state that a layout ends with, and of its borders' `masses`."""
        self.state, self._expected = state, 1 - masses[layout.rules.catches].sum()

    def spend(self, work: float) -> None:
        self.work += work
        if self.work > self.budget:
            raise OutOfWorkError

    def collect(self, times: Floats, report: Callable[[float], None]) -> Pass:
        """Walk as far as the last of the sorted times, or as the work allows."""
        problem, batches = self.problem, []
        unseen: list[float] = []

        def note(frames: Frames) -> None:
            batches.append(frames)
            error = PRECISION + problem.start_error + self.local_error + self.lost
            unseen.extend([error] * len(frames.times))

        if times[0] <= problem.trackers[0].begin:
            note(Frames.of(problem.start, problem.trackers[0], times[0]))
        try:
            for tracker, steps in self.epochs():
                while len(unseen) < len(times) and (step := next(steps, None)):
                    # What happens at a layout's end is left for the next step to show.
                    limit = step.end - _ON_ARRIVAL * abs(step.end) * (step.end == step.layout.end)
                    if times[len(unseen)] < limit:
                        due = times[len(unseen) : times.searchsorted(limit)]
                        note(step.frames(np.maximum(due, step.begin)))
                    report(step.end)
                for time in times[len(unseen) : times.searchsorted(tracker.end, "right")]:
                    note(Frames.of(self.state, tracker, time))
                if len(unseen) == len(times):
                    break
        except OutOfWorkError:
            pass  # the driver sees that the last times are missing
        return Pass(batches, np.array(unseen), self.work)
