"""The commands `simulate` and `compare`."""

from typing import Annotated

import typer

import mastereq
from mastereq.cli import common
from mastereq.progress import progress_bar


def simulate(
    scenario: common.ScenarioFile,
    n: Annotated[float, typer.Option("-n", metavar="N", help="Number of microtubules.")] = 10_000,
    seed: Annotated[int | None, typer.Option(help="Drawn and printed if left out.")] = None,
    output: common.OutputFile = None,
    plot: common.PlotFile = None,
    time: common.Times = None,
    bins: common.Bins = None,
    samples: Annotated[bool, typer.Option(help="Keep every length, or only histograms.")] = True,
    histories: Annotated[int, typer.Option(help="Whole histories to keep, for a kymograph.")] = 0,
    time_step: Annotated[
        str | None, typer.Option(help='Use the paper\'s biased fixed-step scheme, as with "0.1 s".')
    ] = None,
    threads: Annotated[int | None, typer.Option(help="[default: all cores]")] = None,
) -> None:
    """Sample microtubules with the exact event simulator."""
    common.check_targets(output, plot, scenario)
    with progress_bar():
        result = mastereq.simulate(
            mastereq.load(scenario),
            n,
            seed=seed,
            times=time or None,
            bins=bins,
            keep_samples=samples,
            histories=histories,
            time_step=time_step,
            threads=threads,
        )
    common.write(result, output, plot)
    common.print_distribution(result)
    print(f"{result.attrs['samples']} samples, seed {result.attrs['seed']}")
