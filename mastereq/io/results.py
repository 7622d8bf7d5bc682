"""What an answer is: an `xarray.Dataset` with units, labels and a record of how it was made."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mastereq._version import __version__
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.io import scenario_file
from mastereq.model.scenario import Scenario

FORMAT_VERSION = 1

CURVES = {
    "cdf": ("edge", "1", "probability of a length up to the edge"),
    "p_plus": ("x", "1/um", "density of growing microtubules"),
    "p_minus": ("x", "1/um", "density of shrinking microtubules"),
    "p_paused": ("x", "1/um", "density of paused microtubules"),
    "density": ("x", "1/um", "density of all microtubules, without point masses"),
}
SCALARS = {
    "q_plus": ("1", "probability of growing against the wall"),
    "q_minus": ("1", "probability of shrinking at the wall"),
    "nucleating": ("1", "probability of waiting at length 0"),
    "front_length": ("um", "length of the point mass that has not switched yet"),
    "front_probability": ("1", "probability of not having switched yet"),
    "growing": ("1", "probability of growing"),
    "mean_length": ("um", "mean length"),
    "std_length": ("um", "standard deviation of the length"),
    "mean_force": ("pN", "mean force"),
    "error_estimate": ("1", "estimated largest error of the CDF"),
}
POINT_MASSES = ("q_plus", "q_minus", "nucleating", "front_probability")


def labelled(dims: str | tuple[str, ...], values: Any, unit: str, long_name: str) -> xr.Variable:
    """A variable with the two attributes that every variable has."""
    return xr.Variable(
        dims, np.asarray(values), {"units": unit, "long_name": long_name}, fastpath=True
    )


def time_axis(times: Floats) -> xr.Variable:
    """The coordinate `time`."""
    return labelled("time", np.asarray(times, dtype=float), "s", "time")


def length_axes(edges: Floats) -> dict[str, xr.Variable]:
    """The coordinates `edge` and `x`."""
    return {
        "edge": labelled("edge", edges, "um", "length at the bin edge"),
        "x": labelled("x", (edges[:-1] + edges[1:]) / 2, "um", "length"),
    }


def default_edges(reach: float, wall: float, bins: int) -> Floats:
    """Equal bins from 0 to the wall, or to a round length just beyond `reach`."""
    digit = 10.0 ** (math.floor(math.log10(reach)) - 1) if reach > 0 else 1.0
    return np.linspace(0, min((math.floor(reach / digit) + 1) * digit, wall), bins + 1)


def record(scenario: Scenario, task: str, method: str, **more: str | float) -> dict[str, Any]:
    """The attributes that say how a dataset was made. `task` is the public function's name."""
    return {
        "format_version": FORMAT_VERSION,
        "mastereq_version": __version__,
        "task": task,
        "method": method,
        "scenario": scenario_file.dumps(scenario),
        "seed": "",
        **more,
    }


def distribution_dataset(
    scenario: Scenario,
    values: Mapping[str, Any],
    edges: Floats,
    times: Floats | None,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """A result from a value for each of `CURVES` and `SCALARS`; without times, a steady state."""
    lead = () if times is None else ("time",)
    coords = length_axes(edges)
    if times is not None:
        coords["time"] = time_axis(times)
    variables = {
        name: labelled((*lead, axis), values[name], *labels)
        for name, (axis, *labels) in CURVES.items()
    } | {name: labelled(lead, values[name], *labels) for name, labels in SCALARS.items()}
    return remembering(xr.Dataset(variables, coords, attrs), scenario)


def remembering(result: xr.Dataset, scenario: Scenario) -> xr.Dataset:
    """The record cannot hold a function, so such a scenario stays with the result in memory."""
    if scenario_file.PYTHON_ONLY in result.attrs["scenario"]:
        result.encoding["scenario"] = scenario
    return result


def scenario_of(result: xr.Dataset) -> Scenario:
    """The scenario that a result was computed from, with the times and settings that were used."""
    if "scenario" in result.encoding:
        return result.encoding["scenario"]
    if "scenario" not in result.attrs:
        raise InputError("the dataset has no attribute 'scenario', so mastereq did not make it")
    try:
        return scenario_file.loads(result.attrs["scenario"])
    except InputError as error:
        raise InputError(f"the result's scenario: {error}") from None
