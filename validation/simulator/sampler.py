"""Blocks of samples, each from its own random stream, on threads that Ctrl-C can stop."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from mastereq import progress
from mastereq.arrays import Floats, Integers
from mastereq.errors import InputError
from mastereq.model.scenario import Scenario
from mastereq.model.timeline import Timeline
from mastereq.validation.simulator import layout
from mastereq.validation.simulator.discrete import run_steps, run_subunits
from mastereq.validation.simulator.events import run_events
from mastereq.validation.simulator.first_draws import Mixture, start_of
from mastereq.validation.simulator.layout import Frames, Records
from mastereq.validation.simulator.tables import Tabulation, tabulate
from mastereq.validation.simulator.tallies import Outputs

MAX_LOGGED = 10_000_000  # histories × events
_SPREADS = 10  # standard deviations of a scheme's own noise that the tables leave room for
_POLL = 0.1  # s; on Windows, Ctrl-C does not end a wait that has no timeout

Value = TypeVar("Value")


@dataclass(frozen=True)
class Sampler:
    """Everything that fixes the sample, block by block."""

    timeline: Timeline
    tabulation: Tabulation
    start: Mixture
    seed: int
    time_step: float | None = None
    subunit: float | None = None
    halt: Integers = field(default_factory=lambda: np.zeros(1, dtype=np.int64))

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        end: float,
        seed: int,
        step: float | None = None,
        subunit: float | None = None,
    ) -> "Sampler":
        timeline = Timeline.of(scenario)
        start = start_of(timeline)
        stray = _stray(timeline, end, step or 0.0, subunit or 0.0) if step or subunit else 0.0
        tabulation = tabulate(timeline, start.longest, end, stray)
        return cls(timeline, tabulation, start, seed, step, subunit)

    def block(
        self, number: int, size: int, times: Floats | Outputs, log: Records | None = None
    ) -> tuple[Frames, int]:
        """A block's first `size` samples, and their number of events."""
        first, later = (
            np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number, stream)))
            for stream in (0, 1)
        )
        outputs = times if isinstance(times, Outputs) else Outputs(self.timeline, times)
        frames = outputs.frames(size)
        given = (later, self.tabulation.tables, self.start.draw(first, size), frames, self.halt)
        if self.time_step:
            count, slab = run_steps(*given, self.time_step)
        elif self.subunit:
            count, slab = run_subunits(*given, self.subunit)
        else:
            odes = (self.tabulation.tables.motions["kind"] == layout.INTEGRATED).any()
            log = np.empty(0, layout.EVENT) if log is None else log
            count, slab = run_events(*given, log, True if odes else None)
        if count == layout.BEYOND_THE_WALL:
            raise InputError("initial: the earlier result reaches beyond the wall")
        if count == layout.BEYOND_THE_TABLE:
            raise self.tabulation.refusal(slab)
        if count == layout.TOO_MANY_EVENTS:
            raise InputError(f"times: one history is past the limit of {layout.MAX_EVENTS} events")
        if count == layout.INTERRUPTED:
            raise KeyboardInterrupt
        return frames, count

    def events(self, size: int, times: Floats) -> tuple[Frames, Records]:
        """The first histories, with the `history`, `time`, `length` and `code` of each event."""
        _, count = self.block(0, size, times[-1:])
        if count > MAX_LOGGED:
            raise InputError(f"histories: {count} events are past the limit of {MAX_LOGGED}")
        log = np.empty(count, layout.EVENT)
        return self.block(0, size, times, log)[0], log


def _stray(timeline: Timeline, end: float, step: float, subunit: float) -> float:
    """How much further than its speeds an inexact scheme may take a microtubule."""
    duration, speed = end - timeline.epochs[0].begin, 0.0
    for epoch in timeline.epochs:
        if epoch.begin <= end:
            dynamics, times = epoch.dynamics, np.linspace(epoch.begin, min(epoch.end, end), 9)
            fastest = (
                dynamics.speeds(0.0, times).max() + 2 * dynamics.detachment_speed(0.0, times).max()
            )
            speed = max(speed, float(fastest))
    return _SPREADS * (speed * step + subunit + (subunit * speed * duration) ** 0.5)


@dataclass(frozen=True)
class Threads:
    """The compiled loops run here, so that the main thread is free to take Ctrl-C."""

    pool: ThreadPoolExecutor
    count: int

    @classmethod
    @contextmanager
    def running(cls, count: int, halt: Integers) -> Iterator["Threads"]:
        """Threads whose loops are told to `halt` when the block is left."""
        pool = ThreadPoolExecutor(count)
        try:
            yield cls(pool, count)
        finally:
            halt[0] = 1
            pool.shutdown(cancel_futures=True)

    def once(self, job: Callable[[], Value]) -> Value:
        """The result of one job."""
        return _result(self.pool.submit(job))

    def in_order(self, job: Callable[[int], Value], count: int) -> Iterator[Value]:
        """job(0), job(1), ... with only a few results waiting at any time."""
        waiting: deque[Future[Value]] = deque()
        for number in range(count):
            while len(waiting) < 4 * self.count and number + len(waiting) < count:
                waiting.append(self.pool.submit(job, number + len(waiting)))
            yield _result(waiting.popleft())
            progress.report("simulating", number + 1, count)


def _result(future: Future[Value]) -> Value:
    while not wait([future], _POLL).done:
        pass
    return future.result()
