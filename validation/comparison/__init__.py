"""`compare`: a verdict on anyone's samples."""

import math
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from mastereq import units
from mastereq.arrays import Floats
from mastereq.io.readers.lengths import Samples, read_lengths
from mastereq.io.readers.options import Reading, ReadOptions
from mastereq.io.readers.sources import Data
from mastereq.io.results import labelled, record, time_axis
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.spec import LARGEST, Measure
from mastereq.validation.comparison.diagnosis import diagnose
from mastereq.validation.comparison.goodness import (
    Outcome,
    Slack,
    critical_distance,
    passes,
    run_test,
)

PER_TIME = {
    "samples": ("1", "number of samples"),
    "statistic": ("1", "largest distance between the CDFs, beyond the resolution"),
    "p_value": ("1", "probability of so large a difference by chance, at this time alone"),
    "detectable_gap": ("1", "smallest distance that would have failed"),
    "gap": ("1", "samples' CDF less the model's, where they differ most"),
    "gap_length": ("um", "length at which the CDFs differ most"),
    "sample_mean": ("um", "mean length of the samples"),
    "model_mean": ("um", "mean length of the model"),
    "standard_error": ("um", "standard error of the samples' mean"),
    "resolution": ("um", "slack of the longest sample"),
    "error_estimate": ("1", "estimated largest error of the model's CDF"),
}
_CURVES = {
    "curve_length": ("um", "length"),
    "sample_cdf": ("1", "CDF of the samples"),
    "model_cdf": ("1", "CDF of the model"),
}


def compare(
    scenario: Scenario,
    samples: Data,
    *,
    level: float = 0.01,
    resolution: Any = None,
    offset: Any = 0.0,
    **reading: Unpack[Reading],
) -> xr.Dataset:
    """Test whether samples of lengths are consistent with the scenario.

    >>> from mastereq import Microtubule, simulate
    >>> scenario = Scenario(Microtubule(growth_speed=0.06, catastrophe=0.02, rescue_rate=0.03))
    >>> bool(compare(scenario, simulate(scenario, 5000, seed=1, times=[50, 200])).consistent)
    True

    `samples` is one or more files, a `simulate` result, or `{time: lengths}`, where the time
    "stationary" stands for the steady state.
    Correct samples fail with probability `level` at most, over all
    times together. Each length may be off by `resolution`, by default one unit of its last digit.
    `offset` is taken off every length. The other keywords, such as `column`, `unit` and `time`, say
    how to read a file: see docs/data-files.md. On failure the attribute `diagnosis` names the
    likely causes.
    """
    scenario = with_options(scenario)
    level = Measure(units.NUMBER, 1e-12, 0.5).check(level, "level")
    data, slack, shift = prepared(samples, resolution, offset, ReadOptions(**reading))
    outcomes = run_test(scenario, data.frames, slack)
    consistent = passes(outcomes, level)
    causes = [] if consistent else diagnose(scenario, outcomes, slack, level)

    attrs = record(scenario, "compare", "kolmogorov-smirnov", level=level, offset=shift)
    attrs |= {"diagnosis": "\n".join(causes), "notes": "\n".join(data.notes), "read": data.read}
    variables = outcome_variables(outcomes, slack, level)
    variables["consistent"] = labelled((), consistent, "1", "whether the samples pass at all times")
    return xr.Dataset(
        variables, {"time": time_axis(np.array([f.time for f in data.frames]))}, attrs
    )


def assert_consistent(scenario: Scenario, samples: Any, **options: Any) -> xr.Dataset:
    """`compare` for a test suite: raises AssertionError, with the report, if the samples fail."""
    __tracebackhide__ = True  # pytest then points at the caller's line
    result = compare(scenario, samples, **options)
    if not result["consistent"]:
        raise AssertionError(
            "\n".join([*verdict(result), *(_line(result.sel(time=t)) for t in result["time"])])
        )
    return result


def prepared(
    samples: Any, resolution: Any, offset: Any, options: ReadOptions
) -> tuple[Samples, Slack, float]:
    """The samples less the offset, each length's slack, and the offset in µm."""
    shift = Measure(units.LENGTH, -LARGEST).check(offset, "offset") or 0.0
    given = Measure(units.LENGTH).check(resolution, "resolution")
    data = read_lengths(samples, options)

    def slack(lengths: Floats) -> Floats:
        return (
            data.rounding.at(lengths + shift)
            if given is None
            else np.full(np.shape(lengths), given)
        )

    frames = tuple(replace(frame, lengths=frame.lengths - shift) for frame in data.frames)
    return replace(data, frames=frames), slack, shift


def outcome_variables(
    outcomes: list[Outcome], slack: Slack, level: float
) -> dict[str, xr.Variable]:
    """The variables of `PER_TIME`, and the curves to plot."""
    rows = [
        (
            one.size,
            one.statistic,
            one.p_value,
            min(
                critical_distance(one.size, level / len(outcomes))
                + float(one.model["error_estimate"]),
                1.0,
            ),
            one.gap,
            one.gap_length,
            one.frame.lengths.mean(),
            float(one.model["mean_length"]),
            float(one.model["std_length"]) / math.sqrt(one.size),
            slack(one.frame.lengths.max(keepdims=True))[0],
            float(one.model["error_estimate"]),
        )
        for one in outcomes
    ]
    columns = zip(PER_TIME.items(), zip(*rows, strict=True), strict=True)
    curves = zip(_CURVES.items(), np.stack([one.curves for one in outcomes], axis=1), strict=True)
    return {
        name: labelled("time", np.array(values), *labels) for (name, labels), values in columns
    } | {name: labelled(("time", "point"), values, *labels) for (name, labels), values in curves}


def verdict(result: xr.Dataset) -> list[str]:
    """The verdict and its likely causes, as lines."""
    level = result.attrs["level"]
    if result["consistent"]:
        gap = float(result["detectable_gap"].min())
        return [
            f"consistent at level {level:g}; a gap of {gap:.2g} between the CDFs would have shown"
        ]
    causes = [f"likely cause: {cause}" for cause in result.attrs["diagnosis"].splitlines()]
    return [f"NOT consistent at level {level:g}", *causes]


def _line(frame: xr.Dataset) -> str:
    when = f"{float(frame['time']):g} s" if np.isfinite(frame["time"]) else "steady state"
    return (
        f"{when}: distance {float(frame['statistic']):.3g} at {float(frame['gap_length']):.4g} um, "
        f"p = {float(frame['p_value']):.2g}; mean {float(frame['sample_mean']):.5g} um against "
        f"{float(frame['model_mean']):.5g} ± {float(frame['standard_error']):.2g}"
    )
