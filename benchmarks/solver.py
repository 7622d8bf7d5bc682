"""`solve` and `stationary` against the baseline, and the kernel against a bare loop."""

import warnings
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np

import mastereq
from benchmarks import problems
from benchmarks.peers import scipy_bdf
from benchmarks.problems import Case, ours, timed
from benchmarks.report import duration, table
from mastereq.arrays import Floats
from mastereq.model.dynamics import Timeline
from mastereq.solvers.characteristics import Characteristics
from mastereq.solvers.legs import plan

_TIGHT = 1e-6


def _agreement(case: Case) -> str:
    """The two methods' largest difference at the times where both meet the tight tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mastereq.AccuracyWarning)
        fast, general = (
            mastereq.solve(case.scenario, edges=case.edges, tolerance=_TIGHT, method=method)
            for method in ("characteristics", "finite-volume")
        )
    met = (general.error_estimate <= _TIGHT).values
    gap = float(abs(fast.cdf - general.cdf)[met].max()) if met.any() else np.nan
    return f"{gap:.0e}" + ("" if met.all() else f" ({met.sum()} of {len(met)} times)")


def speed() -> None:
    ratios = []

    def rows() -> Iterator[list[object]]:
        for case in [*map(problems.reference, problems.POINT_STARTS), *problems.nearby()]:
            ours(case)
            baseline, theirs = timed(partial(scipy_bdf, case), 1.5)
            seconds, answer = timed(partial(ours, case), 1.0)
            tight, _ = timed(partial(ours, case, tolerance=_TIGHT))
            early, *_, late = case.cdf_errors(theirs)
            ratios.append(baseline / seconds)
            yield [
                f"`{case.name}`",
                duration(seconds),
                f"{case.cdf_errors(answer).max():.0e}",
                duration(baseline),
                f"{early:.0e}, {late:.0e}",
                f"{baseline / seconds:.0f}",
                f"{baseline / tight:.1f}",
                _agreement(case),
            ]

    header = ["Case", "Time", "Error", "Baseline", "Its error: first, last frame", "Times faster"]
    table("Against the baseline", [*header, "At 1e-6", "Methods differ by"], rows())
    mean = np.exp(np.log(ratios[: len(problems.POINT_STARTS)]).mean())
    print(f"\nGeometric mean over the reference cases: {mean:.0f} times faster.")


@numba.njit(fastmath={"contract"})
def _bare(even: Floats, odd: Floats, lost: Floats, rescued: Floats, sweeps: int) -> None:
    """The same loads, arithmetic and stores as a sweep, and nothing else."""
    for sweep in range(sweeps):
        left, right = (even, odd) if sweep % 2 else (odd[:-1], even[1:])
        a, b = lost[sweep % 2], rescued[sweep % 2]
        for i in range(len(left)):
            up, down = left[i], right[i]
            switched = a[i] * up - b[i] * down
            left[i], right[i] = down + switched, up - switched


def kernel() -> None:
    def rows() -> Iterator[list[object]]:
        # Slow relaxation keeps the lattice from settling, and the whole of it busy.
        scenario = problems.reference("elastic_soft").scenario.replace(
            initial=mastereq.Stationary()
        )
        scenario = scenario.replace(changes=[mastereq.Change(0, rescue_rate=0.06)])
        start, (leg,), _ = plan(Timeline.of(scenario), 20_000, 1e-4)
        method = Characteristics(leg, 20_000, 20_000)
        for cells in (2000, 8000, 32_000):
            seconds, _ = timed(partial(method.advance, start, np.array([20_000.0]), cells, 1e12), 1)
            sweeps = round(2 * 20_000 * cells / method.trip)
            arrays = np.ones(cells // 2), np.ones(cells // 2), *np.full((2, 2, cells // 2), 0.01)
            _bare(*arrays, 2)
            bare, _ = timed(partial(_bare, *arrays, sweeps), 1)
            yield [cells, *(f"{sweeps * cells / 2 / one:.1e}" for one in (seconds, bare))]

    table("Updates per second", ["Cells", "Characteristics, set-up included", "Bare loop"], rows())


def steady() -> None:
    cases = [problems.reference(name) for name in problems.POINT_STARTS[1:]]
    mastereq.stationary(cases[0].scenario)
    times = [timed(partial(mastereq.stationary, case.scenario), 1)[0] for case in cases]
    print(f"\nSteady states: {duration(min(times))} to {duration(max(times))}.")
