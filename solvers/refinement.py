"""From a timeline to numbers: choose the methods, and refine until the tolerance is met."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mastereq import progress
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.model.settings import Solver
from mastereq.solvers.characteristics import Characteristics
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.legs import Leg
from mastereq.solvers.local_errors import LocalErrors
from mastereq.solvers.method import WORK_LIMIT, Method, TooCoarseError
from mastereq.solvers.observation import SCALARS, Observation
from mastereq.solvers.steady import STEADY_ERROR

GROUP_SPAN = 50.0  # output times further apart than this factor get meshes of their own
MAX_LEVELS = 16
_MIXED_CELLS = 1000
# The error is also measured at this many lengths of our own, in case the user's edges are few.
# Finite volumes smear a narrow pulse, and need enough of them to see that.
_PROBES = {True: 64, False: 1024}
_PRECISION = 1e-10  # of the rate laws and the growth path


@dataclass
class Answer:
    """The best observation so far for each time, with its errors as in `Observation.distance`."""

    seen: Observation
    errors: Floats
    methods: list[str]

    def offer(
        self,
        rows: np.ndarray,
        seen: Observation,
        errors: Floats,
        method: str,
        always: np.ndarray | bool = False,
    ) -> None:
        """Take the values at the times where they are better, or `always`."""
        better = (errors[1] < self.errors[1, rows]) | (always & np.isfinite(errors[1]))
        rows = rows[better]
        for own, new in zip(vars(self.seen).values(), vars(seen).values(), strict=True):
            own[rows] = new[better]
        self.errors[:, rows] = errors[:, better]
        for row in rows:
            self.methods[row] = method


class _Chain:
    """The legs, each with its method, and their final distributions at each level of refinement."""

    def __init__(self, start: Distribution, legs: list[Leg], solver: Solver, fast: bool) -> None:
        self.start, self.legs, self.solver, self.fast = start, legs, solver, fast
        self._methods: dict[int, Method] = {}
        self._starts: dict[tuple[int, float], tuple[Distribution | None, float]] = {}

    def method(self, index: int, first: float, last: float) -> Method:
        leg, solver = self.legs[index], self.solver
        if self.fast:
            alone = index == 0 and not self.start.cumulative.any() and not self.start.at_origin
            lowest = min((mass.position for mass in self.start.masses), default=0.0) * alone
            lattice = Characteristics(leg, first, last, lowest)
            if lattice.applies and (lattice.fits or solver.method == "characteristics"):
                return lattice
            if solver.method == "characteristics" and lattice.top > 0:
                raise InputError(
                    "method: characteristics needs a positive growth speed wherever there are "
                    "microtubules, and here some are stalled; use 'auto' or 'finite-volume'"
                )
        from mastereq.solvers.finite_volume import FiniteVolumes

        return FiniteVolumes(leg, first, last, solver.order, solver.integrator)

    def earlier(self, index: int) -> list[Method]:
        """The methods of the legs before this one."""
        for i in range(index):
            if i not in self._methods:
                self._methods[i] = self.method(i, self.legs[i].duration, self.legs[i].duration)
        return [self._methods[i] for i in range(index)]

    def cells(self, method: Method, level: int, mixed: bool) -> int:
        if self.solver.cells:
            return max(self.solver.cells // 2 ** (2 - level), 5)
        # Beside finite volumes, which get few levels, a lattice can afford to start finer.
        least = _MIXED_CELLS if mixed and isinstance(method, Characteristics) else 0
        return max(method.coarsest, least) * 2**level

    def start_of(
        self, index: int, level: int, mixed: bool, allowed: float
    ) -> tuple[Distribution | None, float]:
        """A leg's first distribution, if the work limit allows it, and the most work in one leg."""
        start: Distribution | None = self.start
        work = 0.0
        for i, method in enumerate(self.earlier(index)):
            key = (i, level + mixed / 2)
            if start and key not in self._starts:
                end, cells = np.array([self.legs[i].duration]), self.cells(method, level, mixed)
                frames, spent = method.advance(start, end, cells, allowed)
                self._starts[key] = (frames[0] if frames else None, max(work, spent))
            start, work = self._starts.get(key, (None, work))
        return start, work


def _allowed(known: int, on_lattice: bool) -> float:
    """An error estimate takes three levels, and each lattice is four times the work of the last."""
    return WORK_LIMIT / 4 ** max(2 - known, 0) if on_lattice else WORK_LIMIT


def refine(
    start: Distribution, legs: list[Leg], times: Floats, points: Floats, solver: Solver
) -> Answer:
    """The observations at sorted `times` and `points`. With no answer, the errors are inf."""
    count = len(times)
    blank = Observation(
        np.zeros((count, 3, len(points))),
        np.zeros((count, len(points))),
        np.zeros((count, len(SCALARS))),
    )
    answer = Answer(blank, np.full((2, count), np.inf), [""] * count)
    if len(rows := np.flatnonzero(times <= legs[0].begin)):
        error = STEADY_ERROR if start.degree > 1 else _PRECISION
        seen = Observation.of([start], legs[0].dynamics, points)[0 * rows]
        answer.offer(rows, seen, np.full((2, len(rows)), error), "")

    attempts = {"auto": [True, False], "characteristics": [True], "finite-volume": [False]}
    chains = [_Chain(start, legs, solver, fast) for fast in attempts[solver.method]]
    owners = np.searchsorted([leg.begin for leg in legs], times) - 1
    for index in np.unique(owners[owners >= 0]):
        elapsed = times - legs[index].begin
        for rows in _groups(np.flatnonzero(owners == index), elapsed):
            for chain in chains:
                names = _refine_group(chain, index, rows, elapsed, points, answer)
                unmet = answer.errors[1, rows] > (
                    np.finfo(float).max if solver.cells else solver.tolerance
                )
                rows = rows[unmet]
                if not len(rows) or Characteristics.name not in names:
                    break
            done = np.isfinite(answer.errors[1]).sum()
            progress.report("solving", done, count)
    return answer


def _groups(rows: np.ndarray, elapsed: Floats) -> Iterator[np.ndarray]:
    while len(rows):
        late = elapsed[rows] * GROUP_SPAN >= elapsed[rows[-1]]
        yield rows[late]
        rows = rows[~late]


def _refine_group(
    chain: _Chain, index: int, rows: np.ndarray, elapsed: Floats, points: Floats, answer: Answer
) -> set[str]:
    """Double the resolution for as long as some time needs it. Returns the methods' names."""
    leg, solver = chain.legs[index], chain.solver
    method = chain.method(index, elapsed[rows[0]], elapsed[rows[-1]])
    names = {one.name for one in [*chain.earlier(index), method]}
    on_lattice, mixed = names == {Characteristics.name}, len(names) > 1
    size = max(one.top for one in [*chain.earlier(index), method])
    aligned = index == 0 and [mass.position for mass in chain.start.masses] == [0]
    probes = np.linspace(0, method.top, _PROBES[on_lattice])
    everywhere = np.union1d(points, probes)
    wanted = everywhere.searchsorted(points)
    floor = _PRECISION + 3 * leg.negligible * (index + 1)
    if not on_lattice:
        floor += solver.tolerance / 10  # for the time integration, which all levels have alike

    history: list[Observation] = []
    # A finer level replaces a coarser one even if its estimate is larger: it has seen more.
    own = np.zeros(len(elapsed), dtype=bool)
    local = LocalErrors(leg.dynamics, points, len(elapsed))
    for level in range(3 if solver.cells else MAX_LEVELS):
        cells, allowed = chain.cells(method, level, mixed), _allowed(len(history), on_lattice)
        try:
            start, earlier_work = chain.start_of(index, level, mixed, allowed)
            if start is None:
                break
            frames, work = method.advance(start, elapsed[rows], cells, allowed)
        except TooCoarseError:
            history = []
            continue
        if not frames:
            break
        rows = rows[: len(frames)]
        history = [seen[: len(frames)] for seen in history[-2:]]
        history.append(Observation.of(frames, leg.dynamics, everywhere))
        if isinstance(method, Characteristics):
            local.add_lattice(rows, frames)
        if len(history) < (3 if on_lattice or solver.cells else 2):
            continue

        seen, errors = _estimate(history, size, on_lattice, bool(solver.cells), aligned)
        corrections = (seen.below[:, 0] - history[-1].below[:, 0])[:, wanted]
        errors = np.maximum(errors, local.of(rows, frames, corrections))
        errors = np.nan_to_num(errors, nan=np.inf, posinf=np.inf) + floor
        trimmed = Observation(seen.below[:, :, wanted], seen.steps[:, wanted], seen.scalars)
        answer.offer(rows, trimmed, errors, " + ".join(sorted(names)), always=own[rows])
        own[rows[answer.errors[1, rows] == errors[1]]] = True
        # Two levels give an answer in case the third is out of reach, but are never enough.
        unmet = (errors[1] > max(solver.tolerance, 2 * floor)) | (len(history) < 3)
        if not unmet.any() or 1.5 * earlier_work > WORK_LIMIT:
            break
        # Leave out the times that the next level could not reach.
        growth = 3.5 if on_lattice else 1.5
        unmet &= growth * min(work, WORK_LIMIT) * elapsed[rows] / elapsed[rows[-1]] <= WORK_LIMIT
        if not unmet.any():
            break
        rows, history = rows[unmet], [one[unmet] for one in history]
        done = int((answer.errors[1] <= solver.tolerance).sum())
        progress.report(f"refining to {2 * cells} cells", done, len(answer.methods))
    return names


def _estimate(
    history: list[Observation], size: float, on_lattice: bool, fixed: bool, aligned: bool
) -> tuple[Observation, Floats]:
    """The best values from three resolutions, and their errors.

    A difference between two resolutions bounds the error of the finer one as long as the error at
    least halves. Where it falls more slowly, what is still to come is added up.
    """
    coarse, middle, fine = history[0], history[-2], history[-1]
    noise = 1e-3 if on_lattice else 5e-2  # the cut-off tail, and the time integration
    if on_lattice and not fixed:
        best = fine.extrapolated(middle, Characteristics.order)
        before = middle.extrapolated(coarse, Characteristics.order)
        errors = 1.5 * best.distance(before, size, noise)
        if not aligned:
            # A jump between two nodes adds a second-order error whose factor changes with the
            # mesh. Extrapolation does not remove that, and two extrapolations can agree by chance.
            errors = np.maximum(errors, best.distance(fine, size, noise))
        return best, errors
    last, previous = fine.distance(middle, size, noise), middle.distance(coarse, size, noise)
    return fine, last / np.clip(previous / np.maximum(last, 1e-300) - 1, 0.25, 1)
