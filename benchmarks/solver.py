"""`solve` and `stationary` against the baseline."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import mastereq
from benchmarks import problems
from benchmarks.peers import scipy_bdf
from benchmarks.problems import Case, ours, timed
from benchmarks.report import duration, table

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


def steady() -> None:
    cases = [problems.reference(name) for name in problems.POINT_STARTS[1:]]
    mastereq.stationary(cases[0].scenario)
    times = [timed(partial(mastereq.stationary, case.scenario), 1)[0] for case in cases]
    print(f"\nSteady states: {duration(min(times))} to {duration(max(times))}.")
