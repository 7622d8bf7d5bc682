"""Plots of sweeps."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mastereq.plotting import style

_PREFERRED = (
    "mean_length",
    "mean_force",
    "std_length",
    "q_plus",
    "critical_force",
    "peak_force",
    "drift",
    "relaxation_time",
)
_MOST_CURVES = 8


def draw(result: xr.Dataset) -> Figure:
    """The main variables over the two longest keys, at the last time and mid-way in the rest."""
    keys = sorted(result["reason"].dims, key=lambda key: -result.sizes[key])
    fixed = {key: result.sizes[key] // 2 for key in keys[2:]} | {"time": -1}
    result = result.isel(fixed, missing_dims="ignore")
    varying = [n for n in _PREFERRED if n in result and result[n].max() > result[n].min()]
    names = (varying or [str(next(iter(result)))])[:4]
    names = names[:2] if len(names) == 3 else names
    title = ", ".join(
        f"{style.label(result[key])} = {float(result[key]):g}"
        for key in fixed
        if key in result.coords
    )
    figure, axes = style.panels(-(-len(names) // 2), min(len(names), 2), title)
    for name, one in zip(names, axes, strict=True):
        _panel(one, result[name].sortby(keys[:2]).transpose(*keys[:2]))
    return figure


def _panel(axes: Axes, values: xr.DataArray) -> None:
    across = values[values.dims[0]]
    axes.set(xlabel=style.label(across), ylabel=style.label(values))
    if across.min() > 0 and across.max() > 100 * across.min():
        axes.set_xscale("log")
    marker = "o" if across.size < 20 else ""
    if values.ndim == 1:
        axes.plot(across, values, color=style.BLUE, marker=marker)
        return
    other = values[values.dims[1]]
    if other.size <= _MOST_CURVES:
        for value, row, colour in zip(
            other.values, values.values.T, style.shades(other.size), strict=True
        ):
            axes.plot(across, row, color=colour, marker=marker, ms=4, label=f"{value:g}")
        axes.legend(
            title=style.label(other), frameon=False, fontsize="small", title_fontsize="small"
        )
        return
    mesh = axes.pcolormesh(across, other, np.ma.masked_invalid(values.values.T), rasterized=True)
    axes.set(ylabel=style.label(other))
    if other.min() > 0 and other.max() > 100 * other.min():
        axes.set_yscale("log")
    axes.figure.colorbar(mesh, label=style.label(values))
