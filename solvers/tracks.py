"""Where the markers go. Their paths are deterministic and their weights have closed forms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.distribution import Marker
from mastereq.solvers.path import GrowthPath

MAX_RUNS = 12  # a jump that has bounced this often has been rounded off by its waits


@dataclass(frozen=True)
class Run:
    """A marker's way in one direction, from the time `begin` until `end`."""

    dynamics: Dynamics
    marker: Marker
    begin: float
    end: float
    path: GrowthPath | None  # None for a shrinking marker

    def position(self, time: ArrayLike) -> Floats:
        elapsed = np.asarray(time) - self.begin
        if self.path:
            return self.path.position(elapsed)
        travelled = self.dynamics.microtubule.shrink_speed * elapsed
        return np.maximum(self.marker.position - travelled, 0.0)

    def weights(self, times: Floats) -> Floats:
        """What has not left the run, per state (rows) and time."""
        states, rates = self.dynamics.states, self.dynamics.fixed_rates
        elapsed, start = times - self.begin, self.marker.weights
        if not self.path:
            return start[:, None] * np.exp(rates[states.shrinking, states.shrinking] * elapsed)
        # The number of steps taken is Poisson distributed.
        steps = self.dynamics.microtubule.catastrophe_steps
        expected = steps * self.path.hazard(elapsed)
        term = np.exp(rates[0, 0] * elapsed - expected)
        weights = start[:, None] * term
        for taken in range(1, steps):
            term = term * expected / taken
            weights[taken:steps] += start[: steps - taken, None] * term
        return weights

    def blurred(self, time: float) -> "Run":
        return replace(self, marker=replace(self.marker, blur=self.marker.blur + time))

    def at(self, time: float) -> Marker:
        weights = self.weights(np.array([time]))[:, 0]
        position, own = float(self.position(time)), self.marker
        return Marker(position, not self.path, weights, own.is_mass, own.blur)


def follow(
    dynamics: Dynamics,
    marker: Marker,
    path_from: Callable[[float], GrowthPath],
    duration: float,
    negligible: float,
) -> list[Run]:
    """A marker's runs. A point mass that has had to wait at either end goes on as a jump."""
    runs: list[Run] = []
    states, begin = dynamics.states, 0.0
    while len(runs) < MAX_RUNS:
        if marker.shrinking:
            path, end = None, begin + marker.position / dynamics.microtubule.shrink_speed
        else:
            path = path_from(marker.position)
            arrives = path.stall is None and (path.end >= dynamics.wall or path.end == 0)
            end = begin + path.times[-1] if arrives else math.inf
        run = Run(dynamics, marker, begin, end, path)
        if not marker.is_mass:
            times = begin + (min(end, duration) - begin) * 2.0 ** np.arange(-40, 1)
            faded = run.weights(times).sum(axis=0) < negligible
            if faded.any():
                return [*runs, replace(run, end=float(times[faded][0]))]
        runs.append(run)
        if end >= duration:
            break
        left, weights = run.at(end).weights.sum(), np.zeros(states.count)
        if path and path.end > 0 and dynamics.wall_catastrophe_rate:
            weights[states.shrinking] = left
            marker = Marker(dynamics.wall, True, weights, False, marker.blur)
        elif not path and dynamics.nucleation_rate:
            weights[0] = left
            instant = math.isinf(dynamics.nucleation_rate)
            marker = Marker(0.0, False, weights, marker.is_mass and instant, marker.blur)
        else:
            break
        begin = end
    return runs
