"""A sweep's grid: its keys and their values."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr

from mastereq.errors import InputError
from mastereq.io.results import labelled
from mastereq.model.scenario import Scenario, numeric_key
from mastereq.units import Quantities, magnitude

MAX_POINTS = 10_000_000
_OWN_NAMES = ("edge", "x", "phase", "reason")


def axes_of(scenario: Scenario, grid: Mapping[str, Quantities]) -> dict[str, xr.Variable]:
    """The grid's keys and values, checked and in µm, s and pN."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('grid: give at least one key with its values, as in {"on_rate": [25, 50]}')
    known, axes = scenario.numeric_keys(), {}
    for typed, given in grid.items():
        key = numeric_key(scenario, typed)
        if key in _OWN_NAMES:
            raise InputError(f"{key}: a sweep's result has this name too; rename the parameter")
        values = magnitude(given, known[key].dimension)
        if (
            isinstance(values, str)
            or not hasattr(values, "__len__")
            or getattr(values, "ndim", 1) != 1
        ):
            raise InputError(f"{key}: give a list of values")
        if not 0 < len(values) <= MAX_POINTS:
            raise InputError(f"{key}: give from 1 to {MAX_POINTS} values")
        numbers = [known[key].check(value, key) for value in values]
        if not all(isinstance(number, int | float) for number in numbers):
            raise InputError(f"{key}: a sweep takes numbers only")
        if key in axes or len(set(numbers)) < len(numbers):
            raise InputError(f"{key}: is given twice, or has a value twice")
        axes[key] = labelled(
            key, np.array(numbers), known[key].dimension.unit, key.replace("_", " ")
        )
    if (count := math.prod(axis.size for axis in axes.values())) > MAX_POINTS:
        raise InputError(f"grid: {count} points is past the limit of {MAX_POINTS}")
    return axes
