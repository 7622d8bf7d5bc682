"""`sweep`: one dataset over a grid of parameter values, computed wherever there are cores."""

import math
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from mastereq import progress
from mastereq._version import __version__
from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, DataWarning, InputError
from mastereq.io import scenario_file
from mastereq.io.results import labelled, length_axes, record, time_axis
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.settings import as_edges
from mastereq.model.spec import choice, count_up_to, seed_or_fresh
from mastereq.model.timescales import with_times
from mastereq.sweeping.checkpoint import Point, opened
from mastereq.sweeping.grids import Job, axes_of
from mastereq.text import FilePath

TASKS = ("stationary", "solve", "simulate", "theory")
MAX_VALUES = 250_000_000  # 2 GB
_WORTH_PROCESSES = 4.0  # seconds of work; starting a worker takes one or two
_CHUNK_SECONDS, _LARGEST_CHUNK = 0.4, 200


def sweep(
    scenario: Scenario,
    grid: Mapping[str, Any],
    *,
    task: str = "stationary",
    executor: Any = None,
    checkpoint: FilePath | None = None,
    times: Any = None,
    edges: Any = None,
    tolerance: float | None = None,
    n: float | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """`task` at every combination of the grid's values, with a dimension per key.

    >>> from mastereq import Microtubule, Wall
    >>> scenario = Scenario(Microtubule(on_rate=50, rescue_rate=0.05), Wall("10 um"))
    >>> sweep(scenario, {"on_rate": [25, 50, 75], "position": [1, 10]}).mean_length.shape
    (3, 2)

    A point with no answer is NaN, and the variable `reason` says why. The CDF and the densities
    are included if `edges` are given. `n` and `seed` are for "simulate". `executor` is a
    `concurrent.futures` executor or a dask client; by default the local cores are used. With a
    `checkpoint` file, a sweep that is run again skips the points that are finished.
    """
    task = choice(task, TASKS, "task")
    timed, random = task in ("solve", "simulate"), task == "simulate"
    given = {"times": (times, timed), "edges": (edges, task != "theory"), "n": (n, random)}
    for name, (value, used) in (
        given | {"seed": (seed, random), "tolerance": (tolerance, task == "solve")}
    ).items():
        if value is not None and not used:
            raise InputError(f"{name}: has no meaning for the task {task!r}")
    scenario = with_options(scenario, times=times, tolerance=tolerance)
    scenario = with_times(scenario) if timed else scenario
    axes = axes_of(scenario, grid)
    if not timed:
        _warn_of_changes(scenario, axes, task)
    job = Job(
        scenario,
        {key: axis.values for key, axis in axes.items()},
        task,
        None if edges is None else as_edges(edges),
        count_up_to(1e10).check(10_000 if n is None else n, "n") if random else None,
        seed_or_fresh(seed),
    )
    shape = tuple(axis.size for axis in axes.values())
    width = sum(math.prod(dims.values()) for dims, _, _ in job.layout().values())
    if math.prod(shape) * width > MAX_VALUES:
        raise InputError(
            f"grid: {math.prod(shape) * width} values is past the limit of {MAX_VALUES}"
        )

    rows, reasons = np.full((math.prod(shape), width), np.nan), np.full(math.prod(shape), None)
    with ExitStack() as stack:
        saved = stack.enter_context(opened(checkpoint, _describe(job, seed) if checkpoint else ""))
        if saved:
            job = replace(job, seed=saved.seed(job.seed))
            _enter(saved.finished(), rows, reasons)
        left = [place for place, reason in enumerate(reasons) if reason is None]
        resumed = done = len(rows) - len(left)
        for points in _computed(job, left, executor, stack):
            _enter(iter(points), rows, reasons)
            if saved:
                saved.add(points)
            done += len(points)
            progress.report("sweeping", done, len(rows))

    if missed := [
        why for why, row in zip(reasons, rows, strict=True) if why and np.isfinite(row[0])
    ]:
        warnings.warn(
            f"at {len(missed)} point(s), listed in `reason`: {missed[0]}",
            AccuracyWarning,
            stacklevel=2,
        )
    result = _dataset(job, axes, rows, reasons)
    result.attrs = record(scenario, "sweep", task, resumed_points=resumed)
    if random:
        result.attrs |= {"seed": str(job.seed), "samples": job.samples}
    return result


def _warn_of_changes(scenario: Scenario, axes: Mapping[str, Any], task: str) -> None:
    changed = {key for change in scenario.changes for key, _ in change.values}
    if changed & (growth := {"on_rate", "growth_speed"}):
        changed |= growth
    if keys := [key for key in axes if key in changed]:
        warnings.warn(
            f"{', '.join(keys)}: a change replaces the swept value, and the task {task!r} "
            "describes the scenario after all changes; leave the change out",
            DataWarning,
            stacklevel=3,
        )


def _describe(job: Job, seed: int | None) -> str:
    """All that the values depend on."""
    text = scenario_file.dumps(job.scenario)
    if scenario_file.PYTHON_ONLY in text:
        raise InputError(
            "checkpoint: cannot tell whether a Python function has changed; leave it out"
        )
    axes = {key: values.tolist() for key, values in job.axes.items()}
    edges = None if job.edges is None else job.edges.tolist()
    return repr((__version__, text, axes, job.task, edges, job.samples, seed, list(job.layout())))


def _enter(points: Iterator[Point], rows: Floats, reasons: np.ndarray) -> None:
    for place, row, reason in points:
        rows[place, : len(row)], reasons[place] = row, reason


def _computed(
    job: Job, places: list[int], executor: Any, stack: ExitStack
) -> Iterator[list[Point]]:
    """The points as they finish, in any order."""
    waiting, left = iter(places), len(places)
    if executor is None:
        import loky

        # Points are done here for as long as the rest would not repay starting other processes.
        # The first one is not timed, as it loads the compiled loops.
        spent, each, cores = 0.0, 0.0, loky.cpu_count()
        while left and (cores == 1 or each * left < _WORTH_PROCESSES or spent < _CHUNK_SECONDS):
            begun = time.perf_counter()
            points = job(list(islice(waiting, _chunk(each) if each else 1)))
            if left < len(places):
                spent += time.perf_counter() - begun
                each = spent / (len(places) - left + len(points) - 1)
            left -= len(points)
            yield points
        if not left:
            return
        # loky's workers need no `if __name__` guard in the user's script, and take lambdas.
        alone = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        executor = loky.ProcessPoolExecutor(cores, timeout=10, env=alone)
        stack.callback(executor.shutdown, kill_workers=True)
        size, ahead = _chunk(each), 2 * cores
    else:
        executor = (
            executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
        )
        if not hasattr(executor, "submit"):
            raise InputError("executor: expected a concurrent.futures executor or a dask client")
        size, ahead = max(1, min(left // 256, 50)), 1024

    running: set[Future[list[Point]]] = set()
    try:
        while True:
            while len(running) < ahead and (chunk := list(islice(waiting, size))):
                running.add(executor.submit(job, chunk))
            if not running:
                return
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in finished)
    finally:
        for future in running:
            future.cancel()


def _chunk(seconds_each: float) -> int:
    return max(1, min(int(_CHUNK_SECONDS / seconds_each), _LARGEST_CHUNK))


def _dataset(
    job: Job, axes: dict[str, xr.Variable], rows: Floats, reasons: np.ndarray
) -> xr.Dataset:
    shape, coords, variables, column = [axis.size for axis in axes.values()], dict(axes), {}, 0
    for name, (dims, unit, words) in job.layout().items():
        width = math.prod(dims.values())
        values = rows[:, column : column + width].reshape(*shape, *dims.values())
        column += width
        if job.task != "theory" or np.isfinite(values).any():
            # The theory has a growth speed and a catastrophe rate of its own.
            variables[f"{name}_at_0" if name in axes else name] = labelled(
                (*axes, *dims), values, unit, words
            )
        if "time" in dims:
            coords["time"] = time_axis(np.array(job.scenario.output.times))
    if job.edges is not None:
        coords |= length_axes(job.edges)
    variables["reason"] = labelled(
        tuple(axes), reasons.reshape(shape), "1", "why a point has no answer, or a poor one"
    )
    return xr.Dataset(variables, coords)
