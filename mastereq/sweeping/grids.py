"""A sweep's grid, and the work at each of its points."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import mastereq
from mastereq import progress
from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, InputError
from mastereq.io.results import CURVES, SCALARS, labelled
from mastereq.model.scenario import Scenario, numeric_key
from mastereq.sweeping.checkpoint import Point
from mastereq.units import magnitude

MAX_POINTS = 10_000_000


def axes_of(scenario: Scenario, grid: Any) -> dict[str, xr.Variable]:
    """The grid's keys and values, checked and in µm, s and pN."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError('grid: give at least one key with its values, as in {"on_rate": [25, 50]}')
    known, axes = scenario.numeric_keys(), {}
    for typed, values in grid.items():
        key = numeric_key(scenario, typed)
        values = magnitude(values, known[key].dimension)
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


@dataclass(frozen=True)
class Job:
    """Everything that a worker needs to compute any point, as one flat row of numbers."""

    scenario: Scenario
    axes: dict[str, Floats]
    task: str
    edges: Floats | None
    samples: int | None
    seed: int

    def layout(self) -> dict[str, tuple[dict[str, int], str, str]]:
        """Each variable's own dimensions with their sizes, its unit and its name in words."""
        if self.task == "theory":
            from mastereq.theory.table import ENTRIES

            return {name: ({}, unit, words) for name, (_, unit, words) in ENTRIES.items()}
        lead = {} if self.task == "stationary" else {"time": len(self.scenario.output.times or ())}
        layout = {name: (lead, *labels) for name, labels in SCALARS.items()}
        if self.edges is not None:
            for name, (axis, unit, words) in CURVES.items():
                layout[name] = (lead | {axis: len(self.edges) - (axis == "x")}, unit, words)
        return layout

    def __call__(self, places: list[int]) -> list[Point]:
        layout, points = self.layout(), []
        for place in places:
            with warnings.catch_warnings(record=True) as caught, progress.listening(None):
                warnings.simplefilter("always", AccuracyWarning)
                try:
                    values = self._values(place)
                    row = np.concatenate([np.ravel(values.get(name, np.nan)) for name in layout])
                    said = [str(one.message) for one in caught if one.category is AccuracyWarning]
                except (InputError, ArithmeticError) as error:
                    row, said = np.zeros(0), [str(error)]
            points.append((place, row, "; ".join(said)))
        return points

    def _values(self, place: int) -> Mapping[Any, Any]:
        indices = np.unravel_index(place, [len(values) for values in self.axes.values()])
        chosen = zip(self.axes.items(), indices, strict=True)
        scenario = self.scenario.replace(**{key: values[i].item() for (key, values), i in chosen})
        # Without edges of the user's, one edge is the least work.
        edges = np.zeros(1) if self.edges is None else self.edges
        if self.task == "theory":
            from mastereq.theory.table import numbers

            return numbers(scenario)
        if self.task == "stationary":
            from mastereq.tasks.solving import stationary_values

            return stationary_values(scenario, edges)[1]
        if self.task == "solve":
            return mastereq.solve(scenario, edges=edges).variables
        seed = int(
            np.random.SeedSequence(self.seed, spawn_key=(place,)).generate_state(1, np.uint64)[0]
        )
        return mastereq.simulate(
            scenario, self.samples or 0, seed=seed, edges=edges, keep_samples=False, threads=1
        ).variables
