"""The likelihood of times to catastrophe: of each rounding cell, or of outliving the movie."""

import numpy as np
from scipy import sparse

from mastereq.arrays import Floats
from mastereq.fitting.likelihood import GROUPS, TINY, Agreement, pearson
from mastereq.io.readers.durations import Durations
from mastereq.model.dynamics import Timeline
from mastereq.model.scenario import Scenario
from mastereq.solvers.direct.survival import survival
from mastereq.tasks.passage import Passage

_NARROWEST = 1e-4  # relative width of a cell; the difference of two survivals keeps 12 digits
_SOLVED_TIMES = 200  # where the survival has no closed form, it is interpolated between these
_BLUR_NODES, _BLUR_WEIGHTS = np.polynomial.hermite_e.hermegauss(31)


class DurationLikelihood:
    """Times from the start of growth to the first catastrophe."""

    members: sparse.csr_array | None = None

    def __init__(self, data: Durations, resolution: float | None, error: float) -> None:
        self.data, self.error = data, error
        self.notes: list[str] = []
        cells, counts = np.unique([data.times, data.censored], axis=1, return_counts=True)
        times, self.cut, self.counts = cells[0], cells[1] > 0, counts.astype(float)
        width = data.rounding.at(times) if resolution is None else resolution
        half = np.maximum(width, _NARROWEST * np.maximum(times, times.mean())) / 2 * ~self.cut
        self.ends = np.array([times - half, times + half])

    def _survival(self, scenario: Scenario, times: Floats) -> Floats:
        """Of the time as it is measured, error included."""
        shifts, weights = np.zeros(1), np.ones(1)
        if self.error:
            shifts, weights = self.error * _BLUR_NODES, _BLUR_WEIGHTS / _BLUR_WEIGHTS.sum()
        true = np.maximum(times[..., None] - shifts, 0.0)
        passage = Passage.to(scenario, "catastrophe")
        alive = survival(Timeline.of(passage.scenario), true.ravel())
        if alive is None:
            from scipy.interpolate import PchipInterpolator

            grid = np.linspace(0, true.max(), _SOLVED_TIMES)
            alive = PchipInterpolator(grid, 1 - passage.cdf(grid)[0])(true.ravel())
        return alive.reshape(true.shape) @ weights

    def __call__(self, scenario: Scenario) -> tuple[Floats, Floats]:
        before, after = self._survival(scenario, self.ends)
        return np.log(np.maximum(before - after * ~self.cut, TINY)), np.zeros(0)

    def agreement(self, scenario: Scenario) -> list[Agreement]:
        """Kaplan and Meier's curve, and a χ² test that allows for censoring."""
        times, seen = self.data.times, ~self.data.censored
        values, counts = np.unique(times[seen], return_counts=True)
        watched = len(times) - np.sort(times).searchsorted(values)
        estimate = 1 - np.cumprod(1 - counts / watched)
        # Half way to the next value, the two curves agree whatever the rounding was.
        points = np.append((values[:-1] + values[1:]) / 2, values[-1])
        shown = np.unique(np.linspace(0, len(points) - 1, 400).round().astype(int))
        model = 1 - self._survival(scenario, points[shown])

        curves = [np.append(0, curve) for curve in (points[shown], estimate[shown], model)]
        groups = max(min(GROUPS, seen.sum() // 10), 1)
        cuts = np.unique(counts.cumsum().searchsorted(np.arange(1, groups) * seen.sum() / groups))
        chi_square, freedom = self._chi_square(scenario, points[cuts[cuts < len(points) - 1]])
        return [Agreement(len(times), curves[0], curves[1], curves[2], chi_square, freedom)]

    def _chi_square(self, scenario: Scenario, borders: Floats) -> tuple[float, int]:
        """The catastrophes seen between borders, against the hazard of those still watched."""
        levels, (first, last) = (
            -np.log(np.maximum(self._survival(scenario, times), TINY))
            for times in (np.append(0, borders), self.ends)
        )
        # Within its rounding cell, a catastrophe's hazard is a cut-off exponential.
        width = np.clip(last - first, 1e-6, 100)
        own = first + 1 - width / np.expm1(width)
        due = np.diff([self.counts @ np.minimum(own, level) for level in (*levels, np.inf)])
        group = borders.searchsorted(self.ends.mean(axis=0))
        return pearson(np.bincount(group, self.counts * ~self.cut, len(due)), due)
