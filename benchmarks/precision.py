"""Work-precision plots: each method at several resolutions, early and late frames apart."""

import importlib.util
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers, problems
from benchmarks.problems import Answer, Case, ours, timed
from benchmarks.report import duration, table
from mastereq.plotting import style

_MEAN_TARGET = 1e-4
Runs = list[tuple[float, Answer]]

# Name, the module that it needs, colour, how to run it at one resolution, and the resolutions for
# a point start and for the smooth one.
_METHODS: list[
    tuple[str, str, str, Callable[[Case, Any], Answer], Sequence[Any], Sequence[Any]]
] = [
    (
        "mastereq",
        "mastereq",
        style.ORANGE,
        lambda c, t: ours(c, tolerance=t),
        (1e-2, 1e-3, 1e-4, 1e-5),
        (1e-2, 1e-4, 1e-6),
    ),
    (
        "scipy BDF",
        "scipy",
        style.BLUE,
        peers.scipy_bdf,
        (250, 1000, 2000, 4000),
        (500, 2000, 8000, 16_000),
    ),
    ("py-pde", "pde", style.GREEN, peers.py_pde, (200, 800), (200, 800, 3200)),
    ("PyClaw", "clawpack", "#7570b3", peers.pyclaw, (100, 400), (200, 400, 1600)),
    ("numpy simulation", "numpy", style.GREY, peers.numpy_simulation, (300, 10_000), (300, 10_000)),
]


def _measure(case: Case, smooth: bool) -> Iterator[tuple[str, str, Runs]]:
    ours(case)  # compiles, so that no point of the plot includes that
    for name, module, colour, method, coarse, fine in _METHODS:
        if importlib.util.find_spec(module) is None:
            print(f"\n{name} is not installed, and is left out.")
            continue
        runs = [timed(partial(method, case, size), 0.3) for size in (fine if smooth else coarse)]
        yield (
            name,
            colour,
            [(getattr(answer, "seconds", seconds), answer) for seconds, answer in runs],
        )


def work_precision(folder: Path) -> None:
    figure, axes = style.panels(2, 3)
    for column, name in enumerate(("wall_10um", "elastic_soft")):
        case = problems.reference(name)
        for method, colour, runs in _measure(case, smooth=False):
            for one, frame in ((axes[column], 0), (axes[column + 3], -1)):
                errors = [case.cdf_errors(answer)[frame] for _, answer in runs]
                one.loglog(
                    [seconds for seconds, _ in runs], errors, "o-", color=colour, label=method
                )
                one.set(
                    title=f"{name} at {case.times[frame]:g} s", ylabel="largest error of the CDF"
                )

    case, rows = problems.reference("dilution"), []
    for method, colour, runs in _measure(case, smooth=True):
        points = [(seconds, case.mean_error(answer)) for seconds, answer in runs]
        axes[2].loglog(*np.transpose(points), "o-", color=colour)
        met = [point for point in points if point[1] <= _MEAN_TARGET]
        seconds, error = min(met) if met else points[-1]
        rows.append(
            [method, duration(seconds), f"{error:.0e}" + ("" if met else ", its finest run")]
        )
    axes[2].set(title="dilution", ylabel="largest relative error of the mean")
    for one in axes[:5]:
        one.axhline(1e-4, color="k", ls=":", lw=0.8)
        one.set(xlabel="time for all frames (s)", ylim=(1e-8, 1), xlim=(1e-3, 100))
    axes[5].axis("off")
    axes[5].legend(
        *axes[0].get_legend_handles_labels(), loc="center", frameon=False, fontsize="x-large"
    )
    figure.savefig(folder / "work_precision.png", dpi=80)
    table("Dilution: the time to an error of 1e-4 in the mean", ["Method", "Time", "Error"], rows)
