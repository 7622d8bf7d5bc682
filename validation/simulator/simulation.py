"""`simulate`: samples of the stochastic process, exact and the same on any number of threads."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numba
import numpy as np
import xarray as xr

from mastereq import progress, units
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.io.results import default_edges, distribution_dataset, labelled, record
from mastereq.model.dynamics import Timeline
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.settings import as_edges, check_size
from mastereq.model.spec import Measure, count_up_to, seed_or_fresh
from mastereq.model.timescales import with_times
from mastereq.validation.simulator import events
from mastereq.validation.simulator.first_draws import Mixture, start_of
from mastereq.validation.simulator.tables import Tables, tabulate
from mastereq.validation.simulator.tallies import Block, Tally

MAX_SAMPLES = 10**10
MAX_KEPT = 200_000_000  # samples × times, which take 11 bytes each
MAX_HISTORIES = 100
MAX_LOGGED = 10_000_000  # histories × events
MAX_WORK = 1e12  # events or time steps in all: hours
# Each block has its own random stream, so the blocks' size must not depend on the threads.
_BLOCK, _BLOCK_VALUES = 8192, 2**21
_HISTORY_TIMES = 2001
_STATE_NAME = "state: 1 growing, -1 shrinking, 0 paused, 2 waiting at length 0"

Value = TypeVar("Value")


@dataclass(frozen=True)
class Sampler:
    """Everything that fixes the sample, block by block."""

    tables: Tables
    start: Mixture
    seed: int
    time_step: float | None = None

    @classmethod
    def of(cls, scenario: Scenario, end: float, seed: int, step: float | None = None) -> "Sampler":
        timeline = Timeline.of(scenario)
        start = start_of(timeline)
        return cls(tabulate(timeline, start.longest, end), start, seed, step)

    def block(
        self, number: int, size: int, times: Floats, log: Floats | None = None
    ) -> tuple[Block, int]:
        """A block's first `size` samples, and their number of events."""
        first, later = (
            np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number, stream)))
            for stream in (0, 1)
        )
        shape = (len(times), size)
        block = Block(np.empty(shape), np.empty(shape, np.int8), np.empty(shape, np.int16))
        given: tuple[Any, ...] = (
            later,
            *self.tables,
            self.start.draw(first, size),
            times,
            *vars(block).values(),
        )
        if self.time_step:
            count = events.run_steps(*given, self.time_step)  # type: ignore[call-arg]
        else:
            count = events.run_events(*given, np.empty((0, 4)) if log is None else log)  # type: ignore[call-arg]
        if count == events.BEYOND_THE_WALL:
            raise InputError("initial: the earlier result reaches beyond the wall")
        if count == events.TOO_MANY_EVENTS:
            raise InputError(f"times: one history is past the limit of {events.MAX_EVENTS} events")
        return block, count

    def log(self, size: int, times: Floats) -> tuple[Block, Floats]:
        """The first histories, with a row of (history, time, length, state) for each event."""
        _, count = self.block(0, size, times[-1:])
        if count > MAX_LOGGED:
            raise InputError(f"histories: {count} events are past the limit of {MAX_LOGGED}")
        log = np.empty((count, 4))
        return self.block(0, size, times, log)[0], log


def simulate(
    scenario: Scenario,
    n: float,
    *,
    seed: int | None = None,
    times: Any = None,
    edges: Any = None,
    bins: int | None = None,
    keep_samples: bool = True,
    histories: int = 0,
    time_step: Any = None,
    threads: int | None = None,
) -> xr.Dataset:
    """`n` independent microtubules, followed from event to event with no time step.

    >>> from mastereq import Microtubule, Wall
    >>> scenario = Scenario(Microtubule(on_rate=50, rescue_rate=0.05), Wall("10 um"))
    >>> simulate(scenario, 1000, seed=1, times=[200, 600]).length.shape
    (2, 1000)

    The result has the variables of `solve`, as estimates, and `length` and `state` unless
    `keep_samples` is false. The first `histories` samples also come with all their events.
    `time_step` selects the paper's fixed-step scheme, which is biased. A seed that is left out is
    drawn, and recorded in the attribute `seed`.
    """
    scenario = with_times(with_options(scenario, times=times, bins=bins))
    when, given = np.array(scenario.output.times), None if edges is None else as_edges(edges)
    n = int(count_up_to(MAX_SAMPLES).check(n, "n"))
    histories = count_up_to(min(n, MAX_HISTORIES), 0).check(histories, "histories")
    threads = count_up_to(1024).check(threads, "threads") or _default_threads()
    step = Measure(units.TIME, zero=False).check(time_step, "time_step")
    check_size(len(when), scenario.output.bins + 1 if given is None else len(given))
    if keep_samples and n * len(when) > MAX_KEPT:
        raise InputError(
            f"n: {n} samples × {len(when)} times is past the limit of {MAX_KEPT}; keep only the "
            "histograms, with keep_samples=False or --no-samples"
        )
    if step and histories:
        raise InputError("histories: the fixed-step scheme records no events; leave out time_step")

    sampler = Sampler.of(scenario, when[-1], seed_or_fresh(seed), step)
    if (work := sampler.block(0, 1, when)[1] * n) > MAX_WORK:
        raise InputError(f"n: about {work:.0e} events is past the limit of {MAX_WORK:.0e}")
    grid, values, kept = _sample(sampler, scenario, n, when, given, keep_samples, threads)
    # The Dvoretzky–Kiefer–Wolfowitz bound, at 95%.
    values["error_estimate"] = np.full(len(when), min(math.sqrt(math.log(40) / (2 * n)), 1))
    attrs = record(scenario, "simulate", "fixed-step" if step else "events", samples=n)
    attrs |= {"seed": str(sampler.seed), "time_step": step or 0.0}
    result = distribution_dataset(scenario, values, grid, when, attrs)
    if kept:
        result["length"] = labelled(("time", "sample"), kept.lengths, "um", "length")
        result["state"] = labelled(("time", "sample"), kept.codes, "1", _STATE_NAME)
    if histories:
        result.update(_histories(sampler, histories, when[-1]))
    return result


def _default_threads() -> int:
    try:
        numba.threading_layer()
    except ValueError:  # asking for the count would start numba's own thread pool
        return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return numba.get_num_threads()


def _in_order(job: Callable[[int], Value], count: int, threads: int) -> Iterator[Value]:
    """job(0), job(1), ... with only a few results waiting at any time."""
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Value]] = deque()
        try:
            for number in range(count):
                while len(waiting) < 4 * threads and number + len(waiting) < count:
                    waiting.append(pool.submit(job, number + len(waiting)))
                yield waiting.popleft().result()
                progress.report("simulating", number + 1, count)
        finally:
            pool.shutdown(cancel_futures=True)


def _sample(
    sampler: Sampler,
    scenario: Scenario,
    n: int,
    times: Floats,
    edges: Floats | None,
    keep: bool,
    threads: int,
) -> tuple[Floats, dict[str, Floats], Block | None]:
    size = max(MAX_HISTORIES, min(_BLOCK, _BLOCK_VALUES // len(times)))
    count, epochs = -(-n // size), sampler.tables.epochs
    walls = epochs[np.maximum(epochs[:, 0].searchsorted(times) - 1, 0), 3]
    shape = (len(times), n * keep)
    kept = Block(np.empty(shape), np.empty(shape, np.int8), np.empty(shape, np.int16))
    drawn: set[int] = set()

    def block_of(number: int) -> Block:
        columns = slice(number * size, min(n, (number + 1) * size))
        if number in drawn:
            return Block(*(np.ascontiguousarray(part[:, columns]) for part in vars(kept).values()))
        block = sampler.block(number, columns.stop - columns.start, times)[0]
        if keep:
            for whole, part in zip(vars(kept).values(), vars(block).values(), strict=True):
                whole[:, columns] = part
            drawn.add(number)
        return block

    if edges is None:
        # The bins must cover the longest sample, which takes a pass unless it is at a wall.
        longest = float(sampler.block(0, min(n, MAX_HISTORIES), times)[0].lengths.max())
        if longest < walls[-1] / 2:
            longest = max(_in_order(lambda number: block_of(number).lengths.max(), count, threads))
        reach = walls[-1] if longest >= walls[-1] / 2 else longest
        edges = default_edges(reach, walls[-1], scenario.output.bins)
    grid = edges

    def tally_of(number: int) -> Tally:
        return Tally.of(block_of(number), grid, walls, scenario.load, 2 + 3 * len(epochs))

    tallies = _in_order(tally_of, count, threads)
    total = next(tallies)
    for tally in tallies:
        total.add(tally)
    return grid, total.variables(grid, walls), kept if keep else None


def _histories(sampler: Sampler, count: int, end: float) -> xr.Dataset:
    """The first samples again, at many times and with their events. Both leave them unchanged."""
    times = np.unique(np.linspace(0, end, _HISTORY_TIMES))
    block, log = sampler.log(count, times)
    rows = []
    for history in range(count):
        own = log[log[:, 0] == history, 1:]
        # The first entry is the state at time 0, whatever a resumed scenario did before.
        first = (0.0, block.lengths[0, history], block.codes[0, history])
        rows.append(np.vstack([first, own[own[:, 0] > 0]]))
    table = np.full((3, count, max(map(len, rows))), np.nan)
    for history, own in enumerate(rows):
        table[:, history, : len(own)] = own.T
    by_event = ("history", "event")
    return xr.Dataset(
        {
            "history_length": labelled(
                ("history", "history_time"), block.lengths.T, "um", "length"
            ),
            "event_time": labelled(by_event, table[0], "s", "time of the event"),
            "event_length": labelled(by_event, table[1], "um", "length at the event"),
            "event_state": labelled(by_event, table[2], "1", f"new {_STATE_NAME}"),
        },
        {"history_time": labelled("history_time", times, "s", "time")},
    )
