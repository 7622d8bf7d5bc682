"""The size of a suspected fault, by the generalised method of moments.

A likelihood would jump whenever the front passes a sample. The moments here are the CDF averaged
between neighbouring knots, which change smoothly with every key, and the share at the wall. Their
covariance is the samples' own, so the weighted sum of squares is a χ².
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

from mastereq.arrays import Floats
from mastereq.validation.comparison.curves import as_edges, cdf_at, held_at_ends, model_at
from mastereq.validation.comparison.goodness import Outcome, Slack, margin, walls_at
from mastereq.validation.comparison.patterns import front_in
from mastereq.validation.comparison.suspects import Amendment, Suspect

_KNOTS, _SAMPLES_PER_KNOT = 16, 50
_POINTS_PER_KNOT = 64  # of the trapezoid rule
_ASIDE = (
    math.pi * 1e-5
)  # of the span; keeps the knots off point masses, where rounding would decide
_MOST_SAMPLES = 200_000  # for the covariance
_FIRST_STEP, _LONGEST_STEP, _MOST_STEPS = 0.05, 1.0, 12  # in ln(factor), or in typical sizes
_FURTHEST = 4.0  # likewise; extreme sizes are slow to solve, and the common ones are guessed
_HEADWAY = 0.1  # the share of a hopeless χ² that a step must remove, for the fit to go on
_SETTLED = 0.1  # a gain in χ² that moves the size by a third of its error
_NUDGE = 1e-3  # likewise; so small that it takes no front to the wall
_ALIGNED = 0.05  # of a landmark's slack
_Z = 1.96  # for an interval of 95%


class Size(NamedTuple):
    """A fault's size with its interval, and the χ² that is left."""

    value: float
    low: float
    high: float
    misfit: float


class _Moments:
    """One frame's moments."""

    def __init__(self, outcome: Outcome, slack: Slack, tolerance: float) -> None:
        self.time, x, size = outcome.frame.time, outcome.frame.lengths, outcome.size
        count = int(np.clip(size // _SAMPLES_PER_KNOT, 2, _KNOTS))
        # Half way between equal shares and equal widths, so that a point mass collapses no knot.
        # The last interval lies beyond the samples, where it notices a model that is too long.
        shares, span = np.linspace(0, 1, count + 1), max(np.ptp(x), abs(x.max()) / 10, 1e-9)
        knots = (np.quantile(x, shares) + x.min() + shares * span) / 2
        knots = np.concatenate([[knots[0] - span / count], knots, [knots[-1] + span / count]])
        knots += _ASIDE * span
        self.left, self.widths = knots[:-1], np.diff(knots)
        self.points = np.linspace(knots[:-1], knots[1:], _POINTS_PER_KNOT + 1, axis=1)

        values = self._ramps(x[:: 1 + size // _MOST_SAMPLES])
        # Rounding, a declared scheme and the solver's error add to what chance does.
        vague = np.diff(np.sort(x).searchsorted(knots)) / size / self.widths
        vague = vague * (margin(slack, self.left) + outcome.allowed.shift) / 2
        if outcome.allowed.shift:
            curves = outcome.curves
            band = np.interp(self.points, curves.curve_length, curves.most_cdf - curves.least_cdf)
            vague = np.maximum(vague, band.mean(axis=1) / 2)
        self.at_wall = "wall" in outcome.counts and outcome.model["front_probability"] < 1 / size
        if self.at_wall:
            width = float(margin(slack, x.max(keepdims=True))[0]) + outcome.allowed.shift
            values = np.vstack([values, x[:: 1 + size // _MOST_SAMPLES] >= x.max() - width])
            vague = np.append(vague, np.mean((x < x.max() - width) & (x >= x.max() - 3 * width)))
        self.seen = values.mean(axis=1)
        floor = vague**2 + tolerance**2 + (2 / size) ** 2
        covariance = np.cov(values, bias=True) / values.shape[1] + np.diag(floor)
        self.root = linalg.cholesky(covariance, lower=True)

    def _ramps(self, lengths: Floats) -> Floats:
        """[interval, length]: the mean over the interval of a CDF that jumps at that length."""
        return np.clip(1 - (lengths - self.left[:, None]) / self.widths[:, None], 0, 1)

    def residuals(self, model: xr.Dataset, amendment: Amendment, wall: float) -> Floats:
        """The model's moments less the samples', as independent numbers of variance 1."""
        x, held = amendment.lengths(self.points), held_at_ends(model)
        masses = np.array([model["front_probability"].values, held["origin"], held["wall"]])
        places = np.nan_to_num([float(model["front_length"]), 0.0, wall], posinf=0.0)
        smooth = cdf_at(model, x) - (x[..., None] >= places) @ masses
        expected = np.trapezoid(smooth, axis=1) / _POINTS_PER_KNOT
        expected += self._ramps(places * amendment.scale + amendment.offset) @ masses
        if self.at_wall:
            expected = np.append(expected, held["wall"] + model["front_probability"].values)
        return linalg.solve_triangular(self.root, expected - self.seen, lower=True)


class Sizer:
    """Fits suspects to a few frames. Its methods raise `InputError` for an impossible amendment."""

    def __init__(self, outcomes: Sequence[Outcome], slack: Slack, tolerance: float) -> None:
        self._outcomes, self._slack, self._tolerance = outcomes, slack, tolerance
        self._moments = [_Moments(one, slack, tolerance) for one in outcomes]
        self.freedom = sum(len(one.seen) for one in self._moments)

    def _models(self, amendment: Amendment, edges: Floats) -> list[xr.Dataset]:
        times = np.array([amendment.time(one.time) for one in self._moments])
        models: dict[float, xr.Dataset] = {}
        for group in (np.unique(times[np.isfinite(times)]), times[np.isinf(times)]):
            if len(group):
                solved = model_at(amendment.scenario, group, edges, self._tolerance)
                models |= {time: solved.isel(time=n) for n, time in enumerate(group)}
        return [models[time] for time in times]

    def _residuals(self, amendment: Amendment) -> list[Floats]:
        points = np.concatenate([one.points.ravel() for one in self._moments])
        models = self._models(amendment, as_edges(amendment.lengths(points)))
        walls = walls_at(amendment.scenario, [amendment.time(one.time) for one in self._moments])
        frames = zip(self._moments, models, walls, strict=True)
        return [moments.residuals(model, amendment, wall) for moments, model, wall in frames]

    def misfit(self, amendment: Amendment) -> float:
        """χ², with `freedom` degrees of freedom if the amendment is the truth."""
        return float(sum(one @ one for one in self._residuals(amendment)))

    def fitted(self, suspect: Suspect, start: float, hopeless: float) -> Size:
        """The best size, by Gauss and Newton's method with secants, from the size `start`.

        It gives up early if χ² stays above `hopeless`.
        """

        def size_at(place: float) -> float:
            return suspect.moved(start, place)

        def residuals_at(place: float) -> list[Floats]:
            return self._residuals(suspect.amend(size_at(place)))

        best, step, error = 0.0, _FIRST_STEP, math.inf
        residuals = residuals_at(best)
        for _ in range(_MOST_STEPS):
            trial, before = residuals_at(best + step), _square(residuals)
            slopes = [(new - old) / step for new, old in zip(trial, residuals, strict=True)]
            stalled = abs(step) == _LONGEST_STEP and _square(trial) > (1 - _HEADWAY) * before
            if _square(trial) < before:
                best, residuals = best + step, trial
            if not (curvature := _square(slopes)):
                break
            # The frames may follow the same microtubules, so their errors add up as if they do.
            error = sum(float(np.linalg.norm(one)) for one in slopes) / curvature
            step = -float(np.concatenate(slopes) @ np.concatenate(residuals)) / curvature
            gain, misfit = step**2 * curvature, _square(residuals)
            stalled = stalled or gain < _HEADWAY * misfit
            if gain < _SETTLED or abs(best) > _FURTHEST or (stalled and misfit > hopeless):
                break
            step = float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
            if suspect.field != "factor" and not suspect.signed:
                step = max(step, -0.9 * size_at(best) / suspect.typical) or _FIRST_STEP / 4
        reach = min(_Z * error, 10 * _FURTHEST)
        return Size(size_at(best), size_at(best - reach), size_at(best + reach), _square(residuals))

    def aligned(self, suspect: Suspect, start: float) -> Size | None:
        """The size that puts the model's front, wall or origin on the samples', if it moves them.

        Samples have those to their last digit, which is far finer than any moment can tell.
        """
        seen, leeway = self._landmarks()
        if np.isnan(seen).all():
            return None

        def misses_at(place: float) -> Floats:
            return (self._model_landmarks(suspect, suspect.moved(start, place)) - seen) / leeway

        place, before, misses = _NUDGE, misses_at(0.0), misses_at(_NUDGE)
        slopes = np.nan_to_num((misses - before) / _NUDGE)
        mark = int(np.abs(slopes).argmax())
        slope, miss = slopes[mark], misses[mark]
        for _ in range(_MOST_STEPS):
            if not abs(slope) > 1 or abs(place) > _FURTHEST:  # NaN if the landmark is gone
                return None
            if abs(miss) < _ALIGNED:
                value, *ends = (suspect.moved(start, place + k / slope) for k in (0, -1, 1))
                return Size(value, min(ends), max(ends), self.misfit(suspect.amend(value)))
            step = float(np.clip(-miss / slope, -_LONGEST_STEP, _LONGEST_STEP))
            place, last = place + step, miss
            miss = misses_at(place)[mark]
            slope = (miss - last) / step
        return None

    def _landmarks(self) -> tuple[Floats, Floats]:
        """The samples' front, wall and origin in each frame, or NaN, and the slack of each."""
        seen, shifts = [], []
        for outcome in self._outcomes:
            x = outcome.frame.lengths
            wall = x.max() if (x == x.max()).sum() > 2 else np.nan
            origin = x.min() if (x == x.min()).sum() > 2 else np.nan
            seen += [front_in(outcome) or np.nan, wall, origin]
            shifts += [outcome.allowed.shift] * 3
        return np.array(seen), margin(self._slack, np.nan_to_num(seen)) + shifts

    def _model_landmarks(self, suspect: Suspect, size: float) -> Floats:
        amendment, places = suspect.amend(size), []
        walls = walls_at(amendment.scenario, [amendment.time(one.time) for one in self._moments])
        for model, wall in zip(self._models(amendment, np.zeros(1)), walls, strict=True):
            held = held_at_ends(model)
            places.append(float(model["front_length"]) if model["front_probability"] else np.nan)
            places += [wall if held["wall"] else np.nan, 0.0 if held["origin"] else np.nan]
        return np.array(places) * amendment.scale + amendment.offset


def _square(parts: Sequence[Floats]) -> float:
    return float(sum(part @ part for part in parts))
