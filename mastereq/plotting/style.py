"""The look that all plots share."""

from string import ascii_lowercase
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mastereq.analysis.origin import recorded_scenario
from mastereq.model.loads import ConstantForce, Elastic, Free, Wall
from mastereq.model.parts import varying_in
from mastereq.plotting.display import Plot

BLUE, ORANGE, GREEN, GREY = "#0b6ba8", "#d95f02", "#1b9e77", "#666666"
LENGTH, TIME, DENSITY = "length (µm)", "time (s)", "probability density (1/µm)"
FORCE = "force (pN)"
COLOURS = (BLUE, ORANGE, GREEN, "#7b4fa3", "#c1121f", "#a6761d", "#e7298a", GREY)
_LEGEND_WIDTH = 17  # characters per inch


def panels(rows: int, columns: int, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure and its axes, row by row."""
    size = (5.2 * columns + 1.2 * (columns == 1), 3.6 * rows + 0.5)
    figure = Plot(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, parse_math=False, wrap=True)
    return figure, axes


def letter(axes: list[Axes]) -> None:
    """Letter the panels of a figure that has several."""
    for one, name in zip(axes if len(axes) > 1 else [], ascii_lowercase, strict=False):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        one.annotate(name, (0, 1), (-34, 9), weight="bold", size="large", **place)


def legend(axes: Axes, title: str | None = None) -> None:
    """A legend above the axes, where it covers nothing."""
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if not entries:
        return
    room = _LEGEND_WIDTH * axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    axes.legend(
        entries.values(),
        entries,
        title=title,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=max(int(room / (np.mean([len(name) for name in entries]) + 5)), 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        columnspacing=0.9,
        handlelength=1.3,
        handletextpad=0.4,
        borderaxespad=0.3,
    )


def plain(text: object) -> str:
    """A user's text as a label: not mathematics, and not hidden by a leading underscore."""
    words = str(text).replace("$", r"\$")
    return "\u200b" + words if words.startswith("_") else words


def numbers(values: Any) -> list[str]:
    """Each value with three digits, or with as many more as it takes to tell them apart."""
    for digits in range(3, 17):
        texts = [f"{float(f'{value:.{digits}g}'):.{max(digits, 6)}g}" for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def times(values: Any) -> list[str]:
    """Times as labels."""
    return [f"{number} s" for number in numbers(values)]


def shades(count: int) -> list[Any]:
    """Colours for an ordered family of curves."""
    return list(colormaps["viridis"](np.linspace(0, 0.85, count)))


def label(variable: xr.DataArray) -> str:
    """An axis label from a variable's attributes, with nothing in it taken for mathematics."""
    unit = str(variable.attrs.get("units", "1")).replace("um", "µm")
    name = str(variable.attrs.get("long_name", variable.name))
    return plain(name if unit == "1" else f"{name} ({unit})")


def headline(result: xr.Dataset) -> str:
    """The scenario in a line."""
    scenario = recorded_scenario(result)
    if scenario is None:
        return ""
    first = scenario.stages()[0]
    own, load = first.microtubule, first.load

    def value(part: Any, key: str, unit: str) -> str:
        return "varying" if key in varying_in(part) else f"{getattr(part, key):.3g}{unit}"

    where = "Under a force profile"
    if isinstance(load, Free):
        where = "Free growth"
    elif isinstance(load, ConstantForce):
        where = f"Force {value(load, 'force', ' pN')}"
    elif isinstance(load, Wall | Elastic):
        where = "Wall" if isinstance(load, Wall) else "Elastic obstacle"
        if isinstance(load, Elastic):
            where += f" ({value(load, 'stiffness', ' pN/µm')})"
        where += " that moves" if "position" in varying_in(load) else f" at {load.position:.3g} µm"
    if own.growth_speed is None:
        growth = f"on-rate {value(own, 'on_rate', '/s')}"
    else:
        growth = f"growth speed {value(own, 'growth_speed', ' µm/s')}"
    changed = ", at first" if scenario.changes else ""
    return f"{where}: {growth}, rescue rate {value(own, 'rescue_rate', '/s')}{changed}"
