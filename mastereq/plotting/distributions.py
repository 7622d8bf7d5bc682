"""Plots of `solve`, `stationary` and `simulate`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from mastereq.arrays import Floats
from mastereq.model.loads import Wall
from mastereq.plotting import style

_CURVES = 5  # times drawn as curves
_VISIBLE = 1e-3  # the least probability that is worth room on an axis
_MAP_FROM = 8  # times; fewer are drawn as separate strips


def draw(result: xr.Dataset) -> Figure:
    """The densities and CDFs; over time also the length-time map, the mean and the force."""
    if "time" not in result.dims:
        result = result.expand_dims("time")
    if "samples" in result.attrs:
        result = _wider_bins(result, int(result.attrs["samples"]))
    parts: list[Callable[[Axes, xr.Dataset], None]] = [_cdfs]
    binned, timed = result.sizes["x"] > 0, result.sizes["time"] > 1
    if binned:
        parts.insert(0, _densities)
    if timed:
        parts += [_map] * binned + [_mean, _shares]
        parts += [_force] * bool(np.ptp(result["mean_force"].values) > 1e-9)
    if "event_time" in result:
        parts.append(_kymograph)
    if len(parts) in (5, 7):
        parts.remove(_shares)
    columns = 3 if len(parts) % 3 == 0 else min(len(parts), 2)
    figure, axes = style.panels(-(-len(parts) // columns), columns, style.headline(result))
    for part, one in zip(parts, axes, strict=True):
        part(one, result)
    return figure


def _wider_bins(result: xr.Dataset, samples: int) -> xr.Dataset:
    """Neighbouring bins merged, so that a histogram of few samples is more than noise."""
    bins, edges = result.sizes["x"], result["edge"].values
    kept = np.append(np.arange(0, bins, max(int(bins / (3 * samples ** (1 / 3))), 1)), bins)
    merged = result.isel(edge=kept, x=kept[:-1])
    for name in ("density", "p_plus", "p_minus", "p_paused"):
        below = np.pad((result[name].values * np.diff(edges)).cumsum(axis=1), ((0, 0), (1, 0)))
        merged[name] = merged[name].copy(data=np.diff(below[:, kept]) / np.diff(edges[kept]))
    return merged


def _frames(result: xr.Dataset) -> list[tuple[xr.Dataset, Any, str]]:
    """The times to draw as curves, each with its colour and label."""
    count = result.sizes["time"]
    if "time" not in result.coords:
        return [(result.isel(time=0), style.BLUE, "steady state")]
    # The early times, where most happens, get more of the curves.
    chosen = np.arange(count)
    if count > _CURVES:
        chosen = np.unique(np.ceil((count - 1) * (np.arange(1, _CURVES + 1) / _CURVES) ** 1.7))
    frames = [result.isel(time=int(index)) for index in chosen]
    colours = style.shades(len(frames)) if len(frames) > 1 else [style.BLUE]
    return [(f, c, f"{float(f['time']):g} s") for f, c in zip(frames, colours, strict=True)]


def _wall(result: xr.Dataset) -> float:
    scenario = style.recorded_scenario(result)
    if scenario and isinstance(scenario.load, Wall):
        return scenario.load.position
    return float(result["edge"][-1])


def _point_masses(frame: xr.Dataset, wall: float) -> list[tuple[float, float]]:
    masses = [
        (0.0, float(frame["nucleating"])),
        (float(frame["front_length"]), float(frame["front_probability"])),
        (wall, float(frame["q_plus"] + frame["q_minus"])),
    ]
    return [(place, weight) for place, weight in masses if weight >= _VISIBLE]


def _extent(result: xr.Dataset) -> tuple[float, float]:
    """The lengths worth showing."""
    edges, cdf = result["edge"].values, result["cdf"].values
    needed = (cdf < cdf[:, -1:] - _VISIBLE / 2).any(axis=0).sum()
    low, high = float(edges[0]), float(edges[min(needed, len(edges) - 1)])
    return (low, high) if high > low else (low, max(float(edges[-1]), low + 1))


def _length_axis(axes: Axes, result: xr.Dataset) -> None:
    low, high = _extent(result)
    axes.set(xlim=(low - 0.02 * (high - low), high + 0.04 * (high - low)), xlabel=style.LENGTH)


def _ceiling(densities: Floats) -> float:
    """A top for the density axis that a narrow echo does not set."""
    widths = np.maximum((densities > 0).sum(axis=1) // 50, 1)
    broad = max(np.sort(row)[-width] for row, width in zip(densities, widths, strict=True))
    return float(min(densities.max(), 1.6 * broad)) or 1.0


def _densities(axes: Axes, result: xr.Dataset) -> None:
    edges, frames, wall = result["edge"].values, _frames(result), _wall(result)
    masses = []
    for frame, colour, name in frames:
        axes.stairs(frame["density"].values, edges, color=colour, label=name, baseline=None, lw=1.6)
        masses += [(*mass, colour) for mass in _point_masses(frame, wall)]
    if len(frames) == 1:
        for state, name, colour in (
            ("p_plus", "growing", style.GREEN),
            ("p_minus", "shrinking", style.ORANGE),
            ("p_paused", "paused", style.GREY),
        ):
            if (values := frames[0][0][state].values).any():
                axes.stairs(values, edges, color=colour, label=name, baseline=None, ls="--")
    top = _ceiling(np.array([frame["density"].values for frame, _, _ in frames]))
    axes.set(ylim=(0, 1.1 * top), ylabel="probability density (1/µm)")
    _length_axis(axes, result)
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": _CURVES}
    axes.legend(frameon=False, fontsize="small", columnspacing=0.8, handlelength=1.2, **above)
    if masses:
        stems = axes.twinx()
        stems.spines["top"].set_visible(False)
        for place, weight, colour in masses:
            stems.plot(
                [place, place], [0, weight], "-o", color=colour, markevery=[1], clip_on=False
            )
        tallest = max(weight for _, weight, _ in masses)
        stems.set(ylim=(0, 1.1 * max(tallest, 0.1)), ylabel="point mass (stems)")


def _cdfs(axes: Axes, result: xr.Dataset) -> None:
    edges, wall = result["edge"].values, _wall(result)
    for frame, colour, name in _frames(result):
        # Draw a point mass as a step at its own length, not as a ramp across its bin.
        masses = [(p, w) for p, w in _point_masses(frame, wall) if edges[0] < p <= edges[-1]]
        smooth = frame["cdf"].values - sum(w * (edges >= p * (1 - 1e-12)) for p, w in masses)
        x = np.sort([*edges, *(p * side for p, _ in masses for side in (1 - 1e-9, 1))])
        cdf = np.interp(x, edges, smooth) + sum(w * (x >= p * (1 - 1e-12)) for p, w in masses)
        axes.plot(x, cdf, color=colour, label=name, lw=1.6, marker="o" if len(x) < 4 else "")
    axes.set(ylim=(0, 1.02), ylabel="P(length ≤ x)")
    _length_axis(axes, result)
    axes.legend(frameon=False, fontsize="small")


def _map(axes: Axes, result: xr.Dataset) -> None:
    times, density = result["time"].values, result["density"].values
    norm = PowerNorm(0.6, 0, _ceiling(density[len(times) // 8 :]))
    look: dict[str, Any] = {"norm": norm, "cmap": "Blues", "rasterized": True}
    edges = result["edge"].values
    if len(times) >= _MAP_FROM:
        middles = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
        mesh = axes.pcolormesh(middles, edges, density.T, **look)
    else:
        half = min(np.diff(times).min() / 2.2, np.ptp(times) / 20)
        for time, row in zip(times, density, strict=True):
            mesh = axes.pcolormesh([time - half, time + half], edges, row[:, None], **look)
    front = result["front_length"].where(result["front_probability"] >= _VISIBLE)
    if front.notnull().any():
        marker = "" if len(times) >= _MAP_FROM else "o"
        axes.plot(times, front, color=style.ORANGE, marker=marker, label="not switched yet")
        axes.legend(loc="lower right", fontsize="small")
    axes.set(xlabel=style.TIME, ylabel=style.LENGTH, ylim=_extent(result))
    axes.figure.colorbar(mesh, label="probability density (1/µm)", extend="max")


def _over_time(axes: Axes, result: xr.Dataset, values: Any, colour: str, name: str) -> None:
    marker = "o" if result.sizes["time"] < _MAP_FROM else ""
    axes.plot(result["time"], values, color=colour, marker=marker, label=name)
    axes.set(xlabel=style.TIME)


def _mean(axes: Axes, result: xr.Dataset) -> None:
    mean, spread = result["mean_length"].values, result["std_length"].values
    _over_time(axes, result, mean, style.BLUE, "mean")
    band = np.maximum(mean - spread, 0), mean + spread
    axes.fill_between(result["time"], *band, alpha=0.2, lw=0, label="± standard deviation")
    axes.set(ylabel=style.LENGTH, ylim=(0, None))
    axes.legend(frameon=False, fontsize="small")


def _force(axes: Axes, result: xr.Dataset) -> None:
    _over_time(axes, result, result["mean_force"], style.ORANGE, "")
    axes.set(ylabel="mean force (pN)")


def _shares(axes: Axes, result: xr.Dataset) -> None:
    for values, colour, name in (
        (result["growing"], style.GREEN, "growing"),
        (result["front_probability"], style.ORANGE, "not switched yet"),
        (result["q_plus"] + result["q_minus"], style.BLUE, "at the wall"),
        (result["nucleating"], style.GREY, "at length 0"),
    ):
        if values.any():
            _over_time(axes, result, values, colour, name)
    axes.set(ylabel="probability", ylim=(0, 1.02))
    axes.legend(frameon=False, fontsize="small")


def _kymograph(axes: Axes, result: xr.Dataset) -> None:
    count = result.sizes["history"]
    for index, colour in zip(range(count), style.shades(count), strict=True):
        history = result.isel(history=index)
        known = history["event_time"].notnull().values
        times, lengths, states = (
            history[name].values[known] for name in ("event_time", "event_length", "event_state")
        )
        order = np.argsort(np.concatenate([times, result["history_time"]]), kind="stable")
        path = [[times, result["history_time"]], [lengths, history["history_length"]]]
        axes.plot(*(np.concatenate(parts)[order] for parts in path), color=colour, lw=1)
        for before, after, marker, name in ((1, -1, "v", "catastrophe"), (-1, 1, "^", "rescue")):
            at = np.flatnonzero((states[:-1] == before) & (states[1:] == after)) + 1
            at = at[lengths[at] > 0]
            legend = None if index else name
            axes.plot(times[at], lengths[at], marker, color=colour, ms=3.5, label=legend)
    axes.set(xlabel=style.TIME, ylabel=style.LENGTH, ylim=(0, None))
    axes.legend(fontsize="small", loc="lower right")
