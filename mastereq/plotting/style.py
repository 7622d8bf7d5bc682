"""The look that all plots share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mastereq.errors import InputError
from mastereq.io.results import scenario_of
from mastereq.model.loads import ConstantForce, Elastic, Free, Wall
from mastereq.model.scenario import Scenario

BLUE, ORANGE, GREEN, GREY = "#0b6ba8", "#d95f02", "#1b9e77", "#666666"
LENGTH, TIME = "length (µm)", "time (s)"


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    size = (5.2 * columns + 1.2 * (columns == 1), 3.6 * rows + 0.5)
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, parse_math=False, wrap=True)
    return figure, axes


def shades(count: int) -> list[Any]:
    """Colours for an ordered family of curves."""
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def label(variable: xr.DataArray) -> str:
    """An axis label from a variable's attributes, with nothing in it taken for mathematics."""
    unit = str(variable.attrs.get("units", "1")).replace("um", "µm")
    name = str(variable.attrs.get("long_name", variable.name))
    return (name if unit == "1" else f"{name} ({unit})").replace("$", r"\$")


def recorded_scenario(result: xr.Dataset) -> Scenario | None:
    """The result's scenario, unless it held Python objects that are gone."""
    try:
        return scenario_of(result)
    except InputError:
        return None


def headline(result: xr.Dataset) -> str:
    """The scenario in a line."""
    scenario = recorded_scenario(result)
    if scenario is None:
        return ""
    own, load = scenario.microtubule, scenario.load
    where = "Under a force profile"
    if isinstance(load, Free):
        where = "Free growth"
    elif isinstance(load, ConstantForce):
        where = f"Constant force of {load.force:.4g} pN"
    elif isinstance(load, Wall):
        where = f"Wall at {load.position:.4g} µm"
    elif isinstance(load, Elastic):
        where = f"Elastic obstacle of {load.stiffness:.4g} pN/µm at {load.position:.4g} µm"
    growth = f"on-rate {own.attachment_rate:.4g}/s"
    if own.growth_speed is not None:
        growth = f"growth at {own.growth_speed:.4g} µm/s"
    changed = ", at first" if scenario.changes else ""
    return f"{where}: {growth}, rescue rate {own.rescue_rate:.4g}/s{changed}"
