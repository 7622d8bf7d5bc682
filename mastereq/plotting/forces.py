"""Plots of `force_distribution`."""

import xarray as xr
from matplotlib.figure import Figure

from mastereq.analysis.origin import with_time_axis
from mastereq.plotting import style
from mastereq.plotting.series import chosen_times


def draw(result: xr.Dataset) -> Figure:
    """The CDF at a few times."""
    figure, (axes,) = style.panels(1, 1, style.headline(result))
    result = with_time_axis(result)
    result = result.isel(time=chosen_times(result.sizes["time"]))
    names = style.times(result["time"].values) if "time" in result.coords else [""]
    for cdf, name, colour in zip(result["cdf"], names, style.shades(len(names)), strict=True):
        axes.plot(result["force"], cdf, color=colour, label=name)
    axes.set(ylim=(0, 1.02), xlabel=style.FORCE, ylabel="P(force ≤ F)")
    style.legend(axes)
    return figure
