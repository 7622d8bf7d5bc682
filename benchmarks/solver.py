"""`solve` and `stationary` against the baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import mastereq
from benchmarks import problems
from benchmarks.peers import scipy_bdf
from benchmarks.problems import ours, timed
from benchmarks.report import duration, table

_TIGHT = 1e-6


def speed() -> None:
    ratios, tight_ratios = [], []

    def rows() -> Iterator[list[object]]:
        for case in [*map(problems.reference, problems.POINT_STARTS), *problems.nearby()]:
            ours(case)
            baseline, theirs = timed(partial(scipy_bdf, case), 1.5)
            seconds, answer = timed(partial(ours, case), 1.0)
            tight, _ = timed(partial(ours, case, tolerance=_TIGHT), 0.5)
            early, *_, late = case.cdf_errors(theirs)
            ratios.append(baseline / seconds)
            tight_ratios.append(baseline / tight)
            yield [
                f"`{case.name}`",
                duration(seconds),
                f"{case.cdf_errors(answer).max():.0e}",
                duration(baseline),
                f"{early:.0e}, {late:.0e}",
                f"{baseline / seconds:.0f}",
                f"{baseline / tight:.0f}",
            ]

    header = ["Case", "Time", "Error", "Baseline", "Its error: first, last frame", "Times faster"]
    table("Against the baseline", [*header, "At 1e-6"], rows())
    usual, tight = np.exp(np.log([ratios, tight_ratios]).mean(axis=1))
    print(f"\nGeometric means over all rows: {usual:.0f} times faster, and {tight:.0f} at 1e-6.")


def experiments() -> None:
    """Changes, many states and rates that vary, each in shares of the baseline's time at a wall."""
    baseline = timed(partial(scipy_bdf, problems.reference("wall_10um")), 8)[0]

    def rows() -> Iterator[list[object]]:
        for folder in ("slow", "varying"):
            for path in sorted((problems.FOLDER / folder).glob("*.toml")):
                solve = partial(mastereq.solve, mastereq.load(path))
                solve()
                seconds, result = timed(solve, 0.7)
                estimate = float(result.error_estimate.max())
                yield [
                    f"`{path.stem}`",
                    duration(seconds),
                    f"{seconds / baseline:.3f}",
                    f"{estimate:.0e}",
                ]

    title = f"Experiments, against the baseline's {duration(baseline)} on `wall_10um`"
    table(title, ["Case", "Time", "Share of that", "Estimated error"], rows())


def passages() -> None:
    """First passages that need the master equation, against `solve` at the same times."""
    tube = mastereq.Microtubule(50, 0.05)
    box = mastereq.Scenario(tube, mastereq.Wall(5))
    cases = {
        "To the wall, after a change": (
            box.replace(changes=[mastereq.Change(100, on_rate=30)]),
            "wall",
        ),
        "To zero, from a density": (
            box.replace(initial=mastereq.Density([1, 2, 4], [2, 1])),
            "zero",
        ),
        "To zero, from past stall": (
            mastereq.load(problems.FOLDER / "slow" / "past_stall.toml"),
            "zero",
        ),
    }

    def rows() -> Iterator[list[object]]:
        for name, (scenario, to) in cases.items():
            mastereq.first_passage(scenario, to)
            seconds, result = timed(partial(mastereq.first_passage, scenario, to), 1)
            solving = timed(partial(mastereq.solve, scenario, times=result.time.values), 1)[0]
            error = float(result.mean_time_error / result.mean_time)
            yield [name, duration(seconds), f"{seconds / solving:.1f}", f"{error:.0e}"]

    table(
        "First passages", ["Case", "Time", "Over that of `solve`", "Mean's estimated error"], rows()
    )


def steady() -> None:
    cases = [problems.reference(name) for name in problems.POINT_STARTS[1:]]
    mastereq.stationary(cases[0].scenario)
    times = [timed(partial(mastereq.stationary, case.scenario), 1)[0] for case in cases]
    print(f"\nSteady states: {duration(min(times))} to {duration(max(times))}.")
