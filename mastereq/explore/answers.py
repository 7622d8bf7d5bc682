"""What the page shows for a scenario, computed in the background for the newest request only."""

import math
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import xarray as xr

from mastereq import progress
from mastereq.analysis.curves import path_of
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.io.readers.lengths import Samples
from mastereq.io.verdicts import when
from mastereq.model.scenario import Scenario
from mastereq.model.timescales import with_times
from mastereq.tasks.solving import solve, stationary
from mastereq.validation.comparison.discreteness import Scheme
from mastereq.validation.comparison.goodness import Outcome, Slack, passes, run_test
from mastereq.validation.simulator.simulation import simulate

HISTORIES = 5
_SEED = 1  # fixed, so that a history changes only because a key did
_LEVEL = 0.01  # as in `compare`

# One thread serves all pages: Python can catch the warnings of only one thread at a time.
_thread = ThreadPoolExecutor(1, "mastereq-explore")


@dataclass(frozen=True)
class Data:
    """The user's lengths, and how far each may be off."""

    samples: Samples
    slack: Slack


@dataclass(frozen=True)
class Request:
    scenario: Scenario
    time: float
    """The end of the histories, and the time of the distribution unless that is `steady`."""
    steady: bool = False
    data: Data | None = None


@dataclass
class Answer:
    """Each part that could be computed, and in `messages` why any other could not."""

    result: xr.Dataset | None = None
    paths: list[tuple[Floats, Floats]] = field(default_factory=list)
    worst: Outcome | None = None
    """The data at the time that fits worst."""
    verdict: str = ""
    messages: list[str] = field(default_factory=list)


def answer(request: Request) -> Answer:
    """Everything that the page shows. Bad input and warnings become its messages."""
    found = Answer()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for part in (_solve, _simulate, _test):
            progress.report("exploring", 0, 1)  # a stale request ends here
            try:
                part(request, found)
            except InputError as error:
                found.messages.append(str(error))
    found.messages = list(dict.fromkeys([*found.messages, *(str(w.message) for w in caught)]))
    return found


def _solve(request: Request, found: Answer) -> None:
    scenario = request.scenario
    found.result = stationary(scenario) if request.steady else solve(scenario, times=[request.time])


def _simulate(request: Request, found: Answer) -> None:
    sample = simulate(
        request.scenario, HISTORIES, seed=_SEED, times=[request.time], bins=1, histories=HISTORIES
    )
    found.paths = [path_of(sample.isel(history=index)) for index in range(HISTORIES)]


def _test(request: Request, found: Answer) -> None:
    """The test of `compare`, without its search for a cause, which takes seconds."""
    if request.data is None:
        return
    frames, slack = request.data.samples.frames, request.data.slack
    outcomes = run_test(request.scenario, frames, slack, Scheme(0.0, 0.0))
    worst = found.worst = min(outcomes, key=lambda outcome: outcome.p_value)
    word = "consistent" if passes(outcomes, _LEVEL) else "NOT consistent"
    found.verdict = (
        f"The data are {word} at level {_LEVEL:g}. The least p is {worst.p_value:.2g}, "
        f"{when(worst.frame.time)}, where the CDFs differ by {abs(worst.gap):.2g}."
    )


def first_request(scenario: Scenario, data: Data | None) -> Request:
    """At the last time of the data, or else of the scenario."""
    horizon = max(with_times(scenario).output.times or ()) or 1.0
    last = data.samples.frames[-1].time if data else horizon
    return Request(scenario, last if 0 < last < math.inf else horizon, math.isinf(last), data)


class _StaleError(BaseException):
    """Ends the work on a request that has a successor. No handler of errors may swallow it."""


class Newest:
    """Answers one page's requests. One that has a successor is not begun, or is broken off."""

    def __init__(self, deliver: Callable[[Request, Answer], None]) -> None:
        self.deliver = deliver
        self.request: Request | None = None

    def ask(self, request: Request | None) -> None:
        """Drop the earlier requests, and unless this is None, have it answered and delivered."""
        self.request = request
        if request is not None:
            _thread.submit(self._work, request)

    def _work(self, request: Request) -> None:
        def stop_if_stale(*_progress: object) -> None:
            if request is not self.request:
                raise _StaleError

        try:
            with progress.listening(stop_if_stale):
                found = answer(request)
        except _StaleError:
            return
        except Exception as error:  # the page must say so, or it would wait for ever
            found = Answer(messages=[f"mastereq failed: {type(error).__name__}: {error}"])
        if request is self.request:
            self.deliver(request, found)
