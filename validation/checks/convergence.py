"""Whether a solver on a mesh tends to the right answer as the mesh is refined.

A mesh smears the front, so its CDF never converges there. Smooth averages do, and so does the area
between the CDFs. The changes from one mesh to the next bound the error that is left, whatever the
limit is. A solver whose distance from the true answer is larger than that has the wrong limit.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.model.scenario import Scenario, with_options
from mastereq.tasks.solving import solve_quietly
from mastereq.units import Times
from mastereq.validation.checks.forms import needing, rows

MeshSolver = Callable[[Scenario, Floats, int], xr.Dataset]
"""Takes a scenario, the times in s and a number of cells, and returns `as_result(...)`."""

_CELLS = (100, 200, 400, 800, 1600, 3200, 6400)
_POINTS = 2**14  # of the grid on which all CDFs are integrated
_SHARP_ENOUGH = 4e-3  # no finer mesh is asked for once a fault of this size would show
_TOO_VAGUE = 0.05  # if the finest mesh could hide a fault of this size, a pass would mean nothing
_FASTEST, _SLOWEST = 1.0, 1 / 3  # orders to rely on; central differences have 1/3 at a point mass
_SAFETY = 1.5  # on the error that the changes predict
_BEYOND_DOUBT = 5.0  # times what is allowed; a finer mesh would not change the verdict
_PLACES = np.linspace(-2, 2, 9)  # of the smoothed CDF, in standard deviations from the mean
_AVERAGES = (
    "the total probability",
    "the mean length",
    "the root mean square length",
    "the share that grows",
    *("the smoothed CDF" for _ in _PLACES),
)


class Convergence(NamedTuple):
    """What `check_convergence` measured. Lengths count relative to the root mean square length."""

    order: float  # of the smooth averages
    wasserstein_order: float
    cells: tuple[int, ...]
    errors: tuple[float, ...]  # on each mesh, the largest of any smooth average at any time
    wasserstein: tuple[float, ...]  # on each mesh, the largest area between the CDFs
    detectable: float  # a fault that moves an average by this much would have failed

    def __str__(self) -> str:
        return (
            f"order {self.order:.2f} in the moments and {self.wasserstein_order:.2f} in the "
            f"Wasserstein distance; with {self.cells[-1]} cells the errors are "
            f"{self.errors[-1]:.1e} and {self.wasserstein[-1]:.1e}"
        )


class _Answer(NamedTuple):
    """One mesh's answer, as it is compared. The first axis is the time."""

    cdf: Floats
    averages: Floats
    width: Floats  # of the cells that hold the probability, relative to the scale


class _Truth:
    """The true answer, and the yardsticks that it gives."""

    def __init__(self, scenario: Scenario) -> None:
        rough = solve_quietly(scenario, None)[0]
        self.times = rough["time"].values
        self.grid = np.linspace(0, 1.25 * float(rough["edge"][-1]), _POINTS)
        self.step = self.grid[1]
        mean, deviation = rough["mean_length"].values, rough["std_length"].values
        # A time at which all microtubules are still very short is judged on a later one's scale.
        self.scale = np.hypot(mean, deviation)
        self.scale = np.maximum(self.scale, self.scale.max() / 4 or self.grid[-1])
        blur = np.maximum(deviation, self.scale / 2)[:, None, None]
        places = (mean[:, None] + deviation[:, None] * _PLACES)[..., None]
        self.kernels = np.diff(special.ndtr((self.grid - places) / blur), prepend=0.0)
        result = solve_quietly(scenario, self.grid)[0]
        self.answer = self.read(result)
        self.error = result["error_estimate"].values + self.step / self.scale

    def read(self, result: xr.Dataset) -> _Answer:
        needing(result, "edge", "cdf", "growing")
        edges, cdfs = result["edge"].values, rows(result, "cdf", "edge")
        if len(cdfs) != len(self.times):
            raise InputError(
                f"result: has {len(cdfs)} times, where {len(self.times)} were asked for"
            )
        cdf = np.array([np.interp(self.grid, edges, row, left=0.0) for row in cdfs])
        total = cdfs[:, -1]
        longer = (total[:, None] - cdf) * self.step
        moments = [longer.sum(axis=1), np.sqrt(np.abs(longer @ (2 * self.grid)))] / self.scale
        smoothed = np.einsum("tpx,tx->pt", self.kernels, cdf)
        averages = np.vstack([total, moments, rows(result, "growing"), smoothed]).T
        width = np.abs(np.diff(cdfs)).clip(0, 1) @ np.diff(edges) / self.scale
        return _Answer(cdf, averages, width)

    def distances(self, one: _Answer, other: _Answer) -> Floats:
        """[measure, time]: the largest difference of an average, and the Wasserstein distance."""
        area = np.abs(one.cdf - other.cdf).sum(axis=1) * self.step / self.scale
        return np.array([np.abs(one.averages - other.averages).max(axis=1), area])


def check_convergence(
    solver: MeshSolver,
    scenario: Scenario,
    times: Times | None = None,
    *,
    cells: Sequence[int] | None = None,
    tolerance: float = 1e-3,
) -> Convergence:
    """The solver tends to the right distribution as its mesh is refined. Returns the order.

    Args:
        solver: A function `(scenario, times, cells)` that returns `as_result(...)`.
        scenario: What to solve.
        times: When to compare; by default at the scenario's times.
        cells: Three or more meshes, each at least 1.5 times the last. By default the mesh is
            doubled from 100 cells until the verdict is clear, to 6400 at most.
        tolerance: An error that no mesh removes, such as that of your steps in time.
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    meshes = _CELLS if cells is None else tuple(int(count) for count in cells)
    if len(meshes) < 3 or meshes[0] < 1 or min(np.divide(meshes[1:], meshes[:-1])) < 1.5:
        raise InputError("cells: give three or more meshes, each at least 1.5 times the last")
    scenario = with_options(scenario, times=times)
    truth = _Truth(scenario.replace(solver={"tolerance": 1e-5}))
    answers, errors = [], []
    for count in meshes:
        answers.append(truth.read(solver(scenario, truth.times.copy(), count)))
        errors.append(truth.distances(answers[-1], truth.answer))
        if not np.isfinite(errors[-1]).all():
            raise AssertionError(f"with {count} cells the result is not finite")
        if len(answers) < 3:
            continue
        used = meshes[: len(answers)]
        allowed = _error_left(truth, answers[-3:], used[-3:]) + truth.error + tolerance
        excess = (errors[-1] / allowed).max()
        sharp = allowed[0].max() < _SHARP_ENOUGH + tolerance and excess <= 1
        if cells is None and (sharp or excess > _BEYOND_DOUBT):
            break
    report = _report(used, np.array(errors), allowed)
    if excess > 1:
        raise AssertionError(f"{_wrong_limit(truth, answers[-1], errors[-1], allowed)}; {report}")
    if report.detectable > _TOO_VAGUE + tolerance:
        raise AssertionError(
            f"the solver has not settled with {used[-1]} cells, and could hide an error of "
            f"{report.detectable:.2g}; mend it, or give finer meshes in `cells`; {report}"
        )
    return report


def _error_left(truth: _Truth, answers: list[_Answer], cells: Sequence[int]) -> Floats:
    """How far the last of three answers may be from their limit, by summing a geometric series."""
    earlier, later = truth.distances(*answers[:2]), truth.distances(*answers[1:])
    refinement = cells[2] / cells[1]
    ratio = np.clip(later / (earlier + 1e-300), refinement**-_FASTEST, refinement**-_SLOWEST)
    change = np.maximum(later, earlier * cells[0] / cells[1])  # one may be small by accident
    # Half a cell for a start or a wall that no mesh has in the right place.
    return _SAFETY * change * ratio / (1 - ratio) + answers[-1].width / 2


def _report(cells: Sequence[int], errors: Floats, allowed: Floats) -> Convergence:
    averages, areas = np.maximum(errors.max(axis=2).T, 1e-300)
    refinement = math.log(cells[-1] / cells[-3])
    return Convergence(
        math.log(averages[-3] / averages[-1]) / refinement,
        math.log(areas[-3] / areas[-1]) / refinement,
        tuple(cells),
        tuple(averages.tolist()),
        tuple(areas.tolist()),
        float(allowed[0].max()),
    )


def _wrong_limit(truth: _Truth, answer: _Answer, errors: Floats, allowed: Floats) -> str:
    measure, time = np.unravel_index((errors / allowed).argmax(), errors.shape)
    differences = np.abs(answer.averages - truth.answer.averages)[time]
    what = "the Wasserstein distance" if measure else _AVERAGES[differences.argmax()]
    lost = 1 - answer.averages[time, 0]
    return (
        f"the solver converges to the wrong answer: at {truth.times[time]:g} s {what} is off by "
        f"{errors[measure, time]:.3g}, where the mesh explains {allowed[measure, time]:.3g}"
    ) + (
        f"; a probability of {lost:.3g} is lost, or is a point mass that as_result was not given"
        if lost > allowed[0, time]
        else ""
    )
