"""Figures 2 to 4: the rigid wall and the constant force."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mastereq import theory
from mastereq.arrays import Floats
from mastereq.model.loads import ConstantForce, Wall
from mastereq.model.scenario import Scenario
from mastereq.model.starts import Point
from mastereq.plotting import style
from mastereq.validation.figures import common
from mastereq.validation.figures.common import F0, scenario, tabulate, with_errors

_WALLS, _WALL_RESCUES = [10.0, 1.0], [0.03, 0.05, 0.1, 0.2, 0.3]
_FORCES = [0.0, 0.3, 0.6, 0.9, 1.2, 1.4]
_ON_LINE = np.linspace(25, 100, 76)
_SETTLED = np.linspace(8000, 12000, 200)  # s; twenty round trips of the slowest, for the echoes
_FAR = Point(1e4)  # µm; from here length 0 is out of reach


def _wall(
    random: np.random.Generator,
    formula: Callable[[Scenario], float],
    measure: Callable[[Floats, float], Floats],
    unit: str,
    words: str,
) -> xr.Dataset:
    def exact(wall: float, on: float, rescue: float) -> float:
        return formula(scenario(Wall(wall), on_rate=on, rescue_rate=rescue))

    def simulated(wall: float, on: float, rescue: float) -> tuple[Floats, Floats]:
        model = scenario(Wall(wall), on_rate=on, rescue_rate=rescue)
        return common.mean_and_error(
            measure(common.sampled(model, 1500, _SETTLED, random), wall).mean(axis=0)
        )

    rescue_line = np.linspace(0.03, 0.3, 55)
    grid = {"position": _WALLS, "on_rate": common.ON_RATES, "rescue_rate": _WALL_RESCUES}
    return xr.Dataset(
        {
            "by_on_rate": tabulate(
                exact,
                unit,
                words,
                position=_WALLS,
                on_rate_line=_ON_LINE,
                rescue_rate=_WALL_RESCUES,
            ),
            "by_rescue_rate": tabulate(
                exact,
                unit,
                words,
                position=_WALLS,
                on_rate=common.ON_RATES,
                rescue_rate_line=rescue_line,
            ),
            **with_errors("wall", simulated, unit, words, None, **grid),
        }
    )


def wall_length(random: np.random.Generator) -> xr.Dataset:
    return _wall(random, theory.wall_mean_length, lambda x, _: x, "um", "mean length")


def wall_dwell(random: np.random.Generator) -> xr.Dataset:
    return _wall(random, theory.wall_probability, lambda x, wall: 1.0 * (x >= wall), "1", "Q₊")


def draw_wall(data: xr.Dataset) -> Figure:
    figure, axes = style.panels(2, 2)
    cases = [
        (lines, by, wall)
        for lines, by in (("by_on_rate", "rescue_rate"), ("by_rescue_rate", "on_rate"))
        for wall in _WALLS
    ]
    for letter, one, (lines, by, wall) in zip("abcd", axes, cases, strict=True):
        common.family(one, data[lines].sel(position=wall), by, named=True)
        common.points(one, data.sel(position=wall), "wall", by)
        one.set_title(f"({letter}) L = {wall:g} µm", loc="left")
        one.set_xlim(right=1.22 * one.get_xlim()[1])
    common.key(axes[0], closed_form="-", simulation="o")
    return figure


def _zero_drift(
    model_at: Callable[[float], Scenario], low: float, high: float, random: np.random.Generator
) -> tuple[float, float]:
    """Where the simulated drift crosses 0, from its values on both sides."""
    drifts = []
    for value in (low, high):
        first, last = common.sampled(
            model_at(value).replace(initial=_FAR), 4000, [500, 10_500], random
        )
        drifts.append(common.mean_and_error((last - first) / 10_000))
    (below, below_error), (above, above_error) = drifts
    share, slope = below / (below - above), (above - below) / (high - low)
    error = np.hypot((1 - share) * below_error, share * above_error) / abs(slope)
    return float(low + share * (high - low)), float(error)


def critical(random: np.random.Generator) -> xr.Dataset:
    def boundary(force: float, on: float) -> float:
        return theory.critical_rescue_rate(scenario(ConstantForce(force * F0), on_rate=on))

    def simulated_boundary(force: float, on: float) -> tuple[float, float]:
        if (near := boundary(force, on)) > 0.3:
            return np.nan, np.nan
        model = scenario(ConstantForce(force * F0), on_rate=on)
        return _zero_drift(
            lambda rate: model.replace(rescue_rate=rate), 0.97 * near, 1.03 * near, random
        )

    def force(rescue: float, on: float) -> float:
        return theory.critical_force(scenario(on_rate=on, rescue_rate=rescue)) / F0

    def simulated_force(rescue: float, on: float) -> tuple[float, float]:
        near, model = force(rescue, on), scenario(on_rate=on, rescue_rate=rescue)
        return _zero_drift(
            lambda f: model.replace(load=ConstantForce(f * F0)), near - 0.015, near + 0.015, random
        )

    dots, rescues = np.arange(25, 101, 12.5), common.RESCUE_RATES
    return xr.Dataset(
        {
            "boundary": tabulate(
                boundary, "1/s", "rescue rate", force=_FORCES, on_rate_line=_ON_LINE
            ),
            **with_errors(
                "boundary", simulated_boundary, "1/s", "rescue rate", force=_FORCES, on_rate=dots
            ),
            "critical_force": tabulate(
                force, "1", "critical force f", rescue_rate=rescues, on_rate_line=_ON_LINE
            ),
            **with_errors(
                "critical_force",
                simulated_force,
                "1",
                "critical force f",
                rescue_rate=rescues,
                on_rate=dots,
            ),
        }
    )


def draw_critical(data: xr.Dataset) -> Figure:
    figure, (left, right) = style.panels(1, 2)
    for one, name, by in ((left, "boundary", "force"), (right, "critical_force", "rescue_rate")):
        common.family(one, data[name], by, named=True)
        common.points(one, data, name, by)
    left.set(ylim=(0, 0.3), xlim=(22, 118))
    left.set_title("(a) growth is unbounded above each line", loc="left")
    right.set_title("(b)", loc="left")
    common.key(left, theory="-", simulation="o")
    return figure
