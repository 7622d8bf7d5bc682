"""Make ever finer passes, until every time meets the tolerance or the work is spent."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mastereq import progress
from mastereq.arrays import Floats
from mastereq.solvers.accuracy.variables import proper
from mastereq.solvers.frames import Frames
from mastereq.solvers.method import WORK_LIMIT, Method
from mastereq.solvers.observation import Errors, Observation
from mastereq.solvers.problem import Problem

_PROBES = 256  # lengths of our own at which the error is also measured, in case the user's are few
_TAIL = 1e-3  # share of the tolerance that may lie beyond the default bins
_FIRST_SHARE = 0.25  # of the work, for the first pass, which is no answer without a second


@dataclass(frozen=True)
class Answer:
    """The best observation for each time. The errors are infinite where there is none."""

    seen: Observation
    errors: Errors


def reach_of(batches: list[Frames], tolerance: float) -> float:
    """The length beyond which next to no probability lies at any time."""
    reach, least = 0.0, _TAIL * min(tolerance, 1e-4)
    for frames in batches:
        beyond = np.abs(frames.amounts[..., 0].sum(axis=2))[:, ::-1].cumsum(axis=1)[:, ::-1]
        reach = float(np.max(frames.knots[:, 1:], where=beyond > least, initial=reach))
        reach = float(np.max(frames.positions, where=frames.masses.any(axis=2), initial=reach))
    return reach


def refine(
    problem: Problem, method: Method, times: Floats, lengths_for: Callable[[float], Floats]
) -> Answer:
    """`lengths_for` gives the sorted lengths to observe, the last infinite, from the reach."""
    count, spent = len(times), 0.0
    errors = Errors(np.full(count, np.inf), np.full(count, np.inf))
    history: list[Observation] = []
    rows = np.arange(count)
    for level in range(method.levels):
        budget = WORK_LIMIT * _FIRST_SHARE if not history else WORK_LIMIT - spent
        done = method.advance(
            level, times[rows], budget, _reporter(level, problem, times[rows[-1]])
        )
        spent += done.work
        if not done.frames and not history and level + 2 < method.levels and spent < budget:
            continue  # too coarse to be stable
        if not history:
            reach = reach_of(done.frames, problem.tolerance)
            wanted = lengths_for(reach)
            lengths = np.union1d(wanted, reach * (np.arange(_PROBES) + 0.5**0.5) / _PROBES)
            best = Observation.blank(count, len(problem.states.phases), len(wanted))
        rows = rows[: len(done.unseen)]
        history = [seen[: len(rows)] for seen in history[-2:]]
        history.append(Observation.of(done.frames, problem.trackers, lengths))
        unmet = np.ones(len(rows), bool)
        if len(history) > 1 and len(rows):
            # A finer level replaces a coarser one even if its estimate is larger: it has seen more.
            best[rows], moved = proper(history[-1].at(lengths.searchsorted(wanted)))
            for total, part in zip(errors, method.errors(history), strict=True):
                total[rows] = np.nan_to_num(part + done.unseen + moved, nan=np.inf, posinf=np.inf)
            unmet = (errors.worst[rows] > problem.tolerance) | (len(history) < method.fewest_passes)
        if not unmet.any() or (
            len(history) > 1 and spent + method.next_cost(done.work) / 2 > WORK_LIMIT
        ):
            break
        rows, history = rows[unmet], [seen[unmet] for seen in history]
    return Answer(best, errors)


def _reporter(level: int, problem: Problem, end: float) -> Callable[[float], None]:
    begin = problem.trackers[0].begin
    return lambda time: progress.report(f"solving, pass {level + 1}", time - begin, end - begin)
