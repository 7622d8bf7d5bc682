"""Plots of first-passage times."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mastereq.plotting import style


def draw(result: xr.Dataset) -> Figure:
    """The probability that it has happened, and the probability per time between output times."""
    figure, (left, right) = style.panels(
        1, 2, f"Time to {result.attrs['event']}\n{style.headline(result)}"
    )
    times, cdf = result["time"].values, result["cdf"].values
    left.plot(times, cdf, color=style.BLUE, marker="o" if len(times) < 10 else "")
    if (never := float(result["never"])) > 1e-3:
        left.axhline(1 - never, color=style.GREY, ls=":", label=f"never: {never:.3g}")
    if times[0] <= (mean := float(result["mean_time"])) <= times[-1]:
        left.axvline(mean, color=style.ORANGE, ls="--", label=f"mean: {style.numbers([mean])[0]} s")
    style.legend(left)
    left.set(xlabel=style.TIME, ylabel="probability that it has happened", ylim=(0, 1.02))
    if len(times) > 1:
        density = np.maximum(np.diff(cdf), 0) / np.diff(times)
        right.stairs(density, times, color=style.BLUE, fill=True, alpha=0.6)
        # A point mass fills one interval, and would flatten the rest.
        if len(density) > 10 and density.max() > 3 * (second := np.sort(density)[-2]) > 0:
            at = density.argmax()
            right.set_ylim(0, 1.5 * second)
            right.annotate(
                f" {np.diff(cdf)[at]:.3g} here", (times[at + 1], 1.35 * second), fontsize="small"
            )
    right.set(xlabel=style.TIME, ylabel="probability density (1/s)")
    style.letter([left, right])
    return figure
