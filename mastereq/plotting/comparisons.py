"""Samples against the model: both CDFs, and their difference in its confidence band."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mastereq.plotting import style

_MOST_TIMES = 4


def draw(result: xr.Dataset) -> Figure:
    """A column for each of the times that fit worst."""
    shown = np.sort(np.argsort(result["p_value"].values, kind="stable")[:_MOST_TIMES])
    title = "The fitted model against the data"
    if "consistent" in result:
        word = "Consistent" if result["consistent"] else "Not consistent"
        title = f"{word} at level {result.attrs['level']:g}"
    figure, axes = style.panels(2, len(shown), title)
    figure.set_size_inches(2 + 3.6 * len(shown), 6.4)
    for index, upper, lower in zip(shown, axes, axes[len(shown) :], strict=False):
        frame = result.isel({result["p_value"].dims[0]: index})
        x, seen, model = (
            frame[name].values for name in ("curve_length", "sample_cdf", "model_cdf")
        )
        upper.plot(x, model, color=style.BLUE, lw=3, alpha=0.5, label="model")
        upper.plot(x, seen, color=style.ORANGE, lw=1.2, label=f"{int(frame['samples'])} samples")
        when = ""
        if "time" in frame.coords:
            when = (
                f"{float(frame['time']):g} s, " if np.isfinite(frame["time"]) else "steady state, "
            )
        upper.set(title=f"{when}p = {float(frame['p_value']):.2g}", ylim=(0, 1.02))
        upper.legend(frameon=False, fontsize="small")
        band = float(frame["detectable_gap"])
        lower.axhspan(-band, band, color=style.BLUE, alpha=0.15, lw=0, label="within chance")
        lower.axhline(0, color=style.GREY, lw=0.6)
        lower.plot(x, seen - model, color=style.ORANGE, lw=1.2)
        lower.plot(frame["gap_length"], frame["gap"], "o", color="k", ms=4, label="largest gap")
        lower.set(xlabel=style.label(result["curve_length"]))
        lower.margins(y=0.25)
        lower.sharex(upper)
    axes[0].set(ylabel="cumulative probability")
    axes[len(shown)].set(ylabel="samples − model")
    axes[len(shown)].legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    return figure
