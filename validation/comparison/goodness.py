"""The statistical test of samples against the model's distribution.

It is Kolmogorov and Smirnov's, made fit for point masses: a sample may lie anywhere within its
slack, and the model's CDF anywhere within its error. Both only ever shrink the distance, so false
alarms stay within the level. A point mass at the wall or at 0 is often too small for that test to
see, so it is also counted, and so are the few lengths that lie where the model has none.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import special

from mastereq.arrays import Floats
from mastereq.io.readers.lengths import Frame
from mastereq.model.loads import Wall
from mastereq.model.scenario import Scenario
from mastereq.tasks.solving import solve, stationary

CURVE_POINTS = 600
_DISTANCE_SHARE = 0.9  # of the level; the rest is for the counts
_RANKS = 4096  # at which the CDFs are compared; more for millions of samples
_LONGEST = 64  # samples, which are all among those ranks
_FRAMES_PER_SOLVE = 6
# Every sample gets this relative slack, for single precision and the accuracy of growth paths.
LEAST_SLACK = 3e-7

Slack = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Outcome:
    """One time's test. `model` has the solver's point masses and moments."""

    frame: Frame
    model: xr.Dataset
    statistic: float
    p_value: float
    gap: float
    gap_length: float
    curves: Floats  # lengths, and the samples' and the model's CDF there
    counts: dict[str, tuple[int, float, float]]  # per place: seen, expected, p-value

    @property
    def size(self) -> int:
        return len(self.frame.lengths)


def critical_distance(samples: int, level: float) -> float:
    """The distance at which a time fails, when it is tested at this level."""
    level *= _DISTANCE_SHARE
    if samples <= 1000:
        return float(special.smirnovi(samples, level / 2))
    return float(special.kolmogi(level)) / math.sqrt(samples) - 1 / (6 * samples)


def tail_probability(distance: float, samples: int) -> float:
    """The probability that correct samples are at least this far from their CDF."""
    if samples <= 1000:
        return min(2 * float(special.smirnov(samples, min(max(distance, 0), 1))), 1.0)
    return float(
        special.kolmogorov(math.sqrt(samples) * max(distance, 0) + 1 / 6 / math.sqrt(samples))
    )


def passes(outcomes: Sequence[Outcome], level: float) -> bool:
    """Bonferroni's correction, which holds even if all times follow the same microtubules."""
    return min(outcome.p_value for outcome in outcomes) * len(outcomes) >= level


def model_frames(
    scenario: Scenario, times: Sequence[float], lengths: Sequence[Floats], tolerance: float
) -> Iterator[xr.Dataset]:
    """The model at each sorted time (inf: the steady state), with its `lengths` among the edges."""
    finite = sum(map(math.isfinite, times))
    for first in [*range(0, finite, _FRAMES_PER_SOLVE), *range(finite, len(times))]:
        chunk = slice(first, min(first + _FRAMES_PER_SOLVE, finite) if first < finite else None)
        edges = np.unique(np.concatenate(lengths[chunk]).clip(0, 1e15))
        edges = np.union1d(0.0, edges[edges > 1e-20])
        if first >= finite:
            yield stationary(scenario, edges=edges)
            continue
        result = solve(scenario, times=times[chunk], edges=edges, tolerance=tolerance)
        yield from (result.isel(time=index) for index in range(result.sizes["time"]))


def cdf_at(model: xr.Dataset, lengths: Floats) -> Floats:
    """The CDF at lengths that were among the edges, or are negative."""
    return np.interp(lengths, model["edge"].values, model["cdf"].values, left=0.0)


def run_test(scenario: Scenario, frames: Sequence[Frame], slack: Slack) -> list[Outcome]:
    """Test each frame."""
    # The solver's error should take no more than a fiftieth of the distance that fails.
    most = max(len(frame.lengths) for frame in frames)
    tolerance = min(scenario.solver.tolerance, 0.03 / math.sqrt(most))
    wall = scenario.load.position if isinstance(scenario.load, Wall) else 0.0
    probes = [_Probes(frame, slack, wall) for frame in frames]
    times = [frame.time for frame in frames]
    models = model_frames(scenario, times, [probe.lengths() for probe in probes], tolerance)
    return [probe.against(model) for probe, model in zip(probes, models, strict=True)]


class _Probes:
    """The lengths at which one frame is compared, and the samples' CDF there."""

    def __init__(self, frame: Frame, slack: Slack, wall: float) -> None:
        self.frame, self.wall = frame, wall
        x, size = np.sort(frame.lengths), len(frame.lengths)
        count = min(size, max(_RANKS, int(8 * math.sqrt(size))))
        values = np.union1d(x[np.linspace(0, size - 1, count).round().astype(int)], x[-_LONGEST:])

        def margin(lengths: Floats) -> Floats:
            return slack(lengths) + LEAST_SLACK * np.abs(lengths) + 1e-12

        # The samples up to a value are surely below `high`; those from it on are above `low`.
        self.values, self.low, self.high = values, values - margin(values), values + margin(values)
        self.before, self.up_to = (
            x.searchsorted(values, side) / size for side in ("left", "right")
        )
        at_origin, at_wall = margin(np.array([0.0, wall]))
        self.ends = np.array([2 * at_origin, wall - 2 * at_wall])
        self.at_ends = (
            int(x.searchsorted(at_origin, "right")),
            size - int(x.searchsorted(wall - at_wall)),
        )
        self.negative = int((x + margin(x) < 0).sum()) if x[0] < 0 else 0
        self.past_wall = int((x - margin(x) > wall).sum()) if 0 < wall < x[-1] else 0
        even = np.linspace(min(x[0], 0), x[-1] * 1.02, CURVE_POINTS // 2)
        ranked = x[np.linspace(0, size - 1, CURVE_POINTS // 4).round().astype(int)]
        self.drawn = np.sort(
            [*even, *(ranked - 2 * margin(ranked)), *(ranked + 2 * margin(ranked))]
        )
        self.drawn_cdf = x.searchsorted(self.drawn, "right") / size

    def lengths(self) -> Floats:
        return np.concatenate([self.low, self.high, self.ends, self.drawn])

    def _strays(self, model: xr.Dataset, error: float) -> dict[str, tuple[int, float, float]]:
        """The counts where there can be no length, and where the model has next to none."""
        counts = {"negative": (self.negative, 0.0, 0.0), "past wall": (self.past_wall, 0.0, 0.0)}
        size, far = len(self.frame.lengths), 1 - cdf_at(model, self.low) <= error
        if far.any() and not self.past_wall:
            seen, share = round(size * (1 - self.before[far][0])), min(2 * error, 1.0)
            counts["far"] = (seen, share * size, float(special.bdtrc(seen - 1, size, share)))
        return {name: count for name, count in counts.items() if count[0]}

    def against(self, model: xr.Dataset) -> Outcome:
        size, error = len(self.frame.lengths), float(model["error_estimate"])
        over, under = self.up_to - cdf_at(model, self.high), cdf_at(model, self.low) - self.before
        gaps = over if over.max() >= under.max() else -under
        worst = int(np.maximum(over, under).argmax())
        statistic = max(float(over.max()), float(under.max()), 0.0)

        near_origin, below_wall = cdf_at(model, self.ends)
        masses = {
            "origin": (float(model["nucleating"]), near_origin),
            "wall": (float(model["q_plus"] + model["q_minus"]), 1 - below_wall),
        }
        counts = self._strays(model, error)
        for (name, (least, most)), seen in zip(masses.items(), self.at_ends, strict=True):
            if least > error:
                too_few = special.bdtr(seen, size, min(least - error, 1.0))
                too_many = special.bdtrc(seen - 1, size, min(most + error, 1.0)) if seen else 1.0
                counts[name] = (seen, least * size, min(2 * min(too_few, too_many), 1.0))
        tests = 1 + len(counts.keys() & masses.keys())
        p_value = min(
            tail_probability(statistic - error, size) / _DISTANCE_SHARE,
            *(p * tests / (1 - _DISTANCE_SHARE) for _, _, p in counts.values()),
            1.0,
        )
        curves = np.array([self.drawn, self.drawn_cdf, cdf_at(model, self.drawn)])
        gap, where = float(gaps[worst]), float(self.values[worst])
        return Outcome(
            self.frame,
            model.drop_dims(["x", "edge"]),
            statistic,
            p_value,
            gap,
            where,
            curves,
            counts,
        )
