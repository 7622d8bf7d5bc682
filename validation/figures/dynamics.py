"""Figures 9 and 10: the force over time, with the master equation beside the mean field."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

from mastereq import theory
from mastereq.arrays import Floats
from mastereq.io.results import labelled
from mastereq.model.scenario import Change, Scenario
from mastereq.model.starts import Stationary
from mastereq.plotting import style
from mastereq.tasks.solving import solve, stationary
from mastereq.validation.figures import common
from mastereq.validation.figures.common import F0, SOFT, tabulate, with_errors
from mastereq.validation.figures.elastic import pushing

PAPER_FIT = 1762.0  # s; the paper's exponential through its own simulation
_DILUTED_AT, _WINDOW = 20_000.0, 10_000.0


def _courses(
    name: str,
    model_at: Callable[..., Scenario],
    line: Floats,
    dots: Floats,
    random: np.random.Generator,
    **axes: Any,
) -> dict[str, xr.DataArray]:
    def simulated(*point: float) -> tuple[Floats, Floats]:
        model = model_at(*point)
        return common.mean_and_error(
            model.load.force_at(common.sampled(model, 2000, dots, random)) / F0
        )

    def exact(*point: float) -> Floats:
        return solve(model_at(*point), times=line, bins=1)["mean_force"].values / F0

    def mean_field(*point: float) -> Floats:
        return theory.mean_field_time_course(model_at(*point), line) / F0

    return {
        f"{name}_exact": tabulate(exact, "1", "mean force f", {"time_line": line}, **axes),
        f"{name}_mean_field": tabulate(
            mean_field, "1", "mean-field force f", {"time_line": line}, **axes
        ),
        **with_errors(name, simulated, "1", "mean force f", {"time": dots}, **axes),
    }


def time_course(random: np.random.Generator) -> xr.Dataset:
    grids = np.linspace(0, 15_000, 151), np.linspace(500, 14_500, 15), random
    return xr.Dataset(
        _courses("by_on_rate", lambda on: pushing(SOFT, on, 0.05), *grids, on_rate=common.ON_RATES)
        | _courses(
            "by_rescue_rate",
            lambda r: pushing(SOFT, 50, r),
            *grids,
            rescue_rate=common.RESCUE_RATES,
        )
    )


def draw_time_course(data: xr.Dataset) -> Figure:
    figure, axes = style.panels(1, 2)
    for one, by, title in zip(
        axes,
        ("on_rate", "rescue_rate"),
        ("(a) rescue rate 0.05/s", "(b) on-rate 50/s"),
        strict=True,
    ):
        common.family(one, data[f"by_{by}_exact"], by, named=True)
        common.family(one, data[f"by_{by}_mean_field"], by, ls="--", lw=1)
        common.points(one, data, f"by_{by}", by)
        one.set_title(title, loc="left")
        one.set_xlim(right=20_500)
        one.set_xticks(range(0, 15_001, 5000))
    common.key(axes[0], master_equation="-", mean_field="--", simulation="o")
    return figure


def _diluted() -> Scenario:
    return pushing(SOFT, 75, 0.05).replace(changes=[Change(_DILUTED_AT, on_rate=50)])


def relaxation() -> tuple[float, float, float]:
    """The exact forces f before and after, and the time of an exponential fitted between them."""
    model = _diluted()
    before, after = (
        float(stationary(one)["mean_force"]) / F0 for one in (model.replace(changes=()), model)
    )
    times = np.linspace(0, _WINDOW, 101)
    forces = (
        solve(model.replace(initial=Stationary()), times=_DILUTED_AT + times, bins=1)["mean_force"]
        / F0
    )
    (fitted,), _ = curve_fit(
        lambda t, tau: after + (before - after) * np.exp(-t / tau),
        times,
        forces.values,
        [PAPER_FIT],
    )
    return before, after, float(fitted)


def dilution(random: np.random.Generator) -> xr.Dataset:
    model, (before, after, fitted) = _diluted(), relaxation()
    grids = np.linspace(15_000, 32_000, 171), np.linspace(15_250, 31_750, 23), random
    constants = {
        "force_before": (before, "1", "steady force f before"),
        "force_after": (after, "1", "steady force f after"),
        "tau_paper": (PAPER_FIT, "s", "the paper's fit"),
        "tau_formula": (theory.relaxation_time(model), "s", "the paper's formula"),
        "tau_fitted": (fitted, "s", "fit to the master equation"),
    }
    return xr.Dataset(
        _courses("force", lambda: model, *grids)
        | {name: labelled((), *entry) for name, entry in constants.items()}
    )


def draw_dilution(data: xr.Dataset) -> Figure:
    figure, (axes,) = style.panels(1, 1)
    figure.set_size_inches(7.5, 4.8)
    times, before, after = (
        data["time_line"].values,
        float(data["force_before"]),
        float(data["force_after"]),
    )
    axes.plot(times, data["force_exact"], color="k", label="master equation")
    axes.plot(times, data["force_mean_field"], color="k", ls="--", lw=1, label="mean field")
    axes.errorbar(
        data["time"],
        data["force_simulated"],
        data["force_error"],
        fmt="o",
        ms=3.5,
        color="k",
        label="simulation",
    )
    late = times[times >= _DILUTED_AT]
    for name, colour in (
        ("tau_paper", style.GREEN),
        ("tau_fitted", style.BLUE),
        ("tau_formula", style.ORANGE),
    ):
        tau = float(data[name])
        curve = after + (before - after) * np.exp(-(late - _DILUTED_AT) / tau)
        axes.plot(
            late,
            curve,
            color=colour,
            lw=1,
            label=f"τ = {tau:.0f} s, {data[name].attrs['long_name']}",
        )
    for level in (before, after):
        axes.axhline(level, color=style.GREY, ls=":", lw=0.8)
    axes.set(xlabel=style.TIME, ylabel="mean force f")
    axes.legend(frameon=False, fontsize="small", loc="upper right", bbox_to_anchor=(1, 0.92))
    return figure
