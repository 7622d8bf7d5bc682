"""Figures 11 to 13: the other catastrophe law, and the load distribution factor.

As in the paper, these have lines only.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mastereq import theory
from mastereq.model.loads import ConstantForce
from mastereq.model.scenario import Scenario
from mastereq.plotting import style
from mastereq.validation.figures import common
from mastereq.validation.figures.common import F0, SOFT, STIFF, scenario, tabulate
from mastereq.validation.figures.elastic import ON_LINE, STIFFNESSES, pushing, stall_line


def rates(_: np.random.Generator) -> xr.Dataset:
    def curve(law: str) -> xr.DataArray:
        def rate(on: float, force: float) -> float:
            return theory.catastrophe_rate(
                scenario(ConstantForce(force * F0), on_rate=on, catastrophe=law)
            )

        return tabulate(
            rate, "1/s", "catastrophe rate", on_rate=[50, 75], force=np.linspace(0, 2.6, 131)
        )

    return xr.Dataset({law: curve(law) for law in ("flyvbjerg", "janson")})


def draw_rates(data: xr.Dataset) -> Figure:
    figure, (axes,) = style.panels(1, 1)
    common.family(axes, data["flyvbjerg"], "on_rate", named=True)
    common.family(axes, data["janson"], "on_rate", ls="--")
    axes.set_yscale("log")
    common.key(axes, Flyvbjerg="-", Janson="--")
    return figure


def forces(_: np.random.Generator) -> xr.Dataset:
    def peak(formula: Callable[[Scenario], float], law: str) -> xr.DataArray:
        def force(stiffness: float, on: float) -> float:
            return formula(pushing(stiffness, on).replace(catastrophe=law)) / F0

        return tabulate(
            force, "1", "mean-field peak force f", stiffness=STIFFNESSES, on_rate_line=ON_LINE
        )

    def steady(formula: Callable[[Scenario], float], law: str) -> xr.DataArray:
        def force(rescue: float, on: float) -> float:
            return formula(pushing(SOFT, on, rescue).replace(catastrophe=law)) / F0

        return tabulate(
            force, "1", "mean-field steady force f", rescue_rate=[0.03, 0.2], on_rate_line=ON_LINE
        )

    return xr.Dataset(
        {
            "peak_flyvbjerg": peak(theory.peak_force_mean_field, "flyvbjerg"),
            "peak_janson": peak(theory.peak_force_janson, "janson"),
            "steady_flyvbjerg": steady(theory.mean_field_force, "flyvbjerg"),
            "steady_janson": steady(theory.mean_field_force_janson, "janson"),
            "stall_force": stall_line(),
        }
    )


def draw_forces(data: xr.Dataset) -> Figure:
    figure, axes = style.panels(1, 2)
    cases = (("peak", "stiffness", "(a) no rescue"), ("steady", "rescue_rate", "(b) k = 0.1 pN/µm"))
    for one, (name, by, title) in zip(axes, cases, strict=True):
        common.family(one, data[f"{name}_flyvbjerg"], by, named=True)
        common.family(one, data[f"{name}_janson"], by, ls="--")
        one.plot(ON_LINE, data["stall_force"], "k:")
        one.set_title(title, loc="left")
        one.set_ylim(0, 3.3)
    common.key(axes[0], Flyvbjerg="-", Janson="--", stall=":")
    return figure


def theta(_: np.random.Generator) -> xr.Dataset:
    def lines(
        formula: Callable[[Scenario], float], stiffness: float, rescue: float, words: str
    ) -> xr.DataArray:
        def force(on: float, share: float) -> float:
            return formula(pushing(stiffness, on, rescue).replace(load_distribution=share)) / F0

        return tabulate(
            force, "1", words, on_rate=common.ON_RATES, load_distribution=np.linspace(0, 1, 41)
        )

    return xr.Dataset(
        {
            "peak": lines(theory.peak_force_mean_field, STIFF, 0.0, "mean-field peak force f"),
            "steady": lines(theory.mean_field_force, SOFT, 0.05, "mean-field steady force f"),
            "stall_force": tabulate(
                lambda on: theory.stall_force(scenario(on_rate=on)) / F0,
                "1",
                "stall force f",
                on_rate=common.ON_RATES,
            ),
        }
    )


def draw_theta(data: xr.Dataset) -> Figure:
    figure, axes = style.panels(1, 2)
    titles = {
        "peak": "(a) no rescue, k = 10 pN/µm",
        "steady": "(b) rescue rate 0.05/s, k = 0.1 pN/µm",
    }
    for one, (name, title) in zip(axes, titles.items(), strict=True):
        common.family(one, data[name], "on_rate", named=True)
        one.axhline(float(data["stall_force"].max()), color="k", ls="--", lw=1)
        one.set_title(title, loc="left")
        one.set(xlim=(0, 1.3), ylim=(0, 3), xticks=np.linspace(0, 1, 6))
        one.get_legend().set_loc("center right")  # type: ignore[union-attr]
    common.key(axes[0], mean_field="-", **{"stall force at 100/s": "--"})
    return figure
