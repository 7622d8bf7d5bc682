"""The statistical test of samples against the model's distribution.

It is Kolmogorov and Smirnov's, made fit for point masses: a sample may lie anywhere within its
slack, and the model's CDF anywhere within its error. Both only ever shrink the distance, so false
alarms stay within the level. A point mass at the wall or at 0 is often too small for that test to
see, so it is also counted, and so are the few lengths that lie where the model has none.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from mastereq import progress
from mastereq.arrays import Floats
from mastereq.io.readers.lengths import Frame
from mastereq.model.scenario import Scenario
from mastereq.model.timeline import Timeline
from mastereq.validation.comparison.curves import Band, as_edges
from mastereq.validation.comparison.curves import cdf_at as cdf_at
from mastereq.validation.comparison.curves import model_frames as model_frames
from mastereq.validation.comparison.discreteness import Allowance, Scheme

CURVE_POINTS = 600
_DISTANCE_SHARE = 0.9  # of the level; the rest is for the counts
_RANKS = 4096  # at which the CDFs are compared; more for millions of samples
_LONGEST = 64  # samples, which are all among those ranks
# Every sample gets this relative slack, for single precision and the accuracy of growth paths.
LEAST_SLACK = 3e-7
_ROUNDED_ZERO = 1e-12  # µm; what is left of 0 after sums of lengths

Slack = Callable[[Floats], Floats]
"""How far each of some lengths may be off."""


class Count(NamedTuple):
    """The samples in one place, against the model."""

    seen: int
    expected: float
    p_value: float
    length: float  # where that is


class Curves(NamedTuple):
    """What a plot shows. The last two bound a correct code's CDF, apart from chance."""

    curve_length: Floats
    sample_cdf: Floats
    model_cdf: Floats
    least_cdf: Floats
    most_cdf: Floats


class Allowed(NamedTuple):
    """How much was allowed for a discrete scheme."""

    shift: float = 0.0  # of a length, in µm
    delay: float = 0.0  # in s
    gap: float = 0.0  # between the CDFs, at most


@dataclass(frozen=True)
class Outcome:
    """One time's test. `model` has the solver's point masses and moments."""

    frame: Frame
    model: xr.Dataset
    statistic: float
    p_value: float
    decided_by: str  # "distance", or the key of the count that gave the p-value
    gap: float
    gap_length: float
    curves: Curves
    counts: dict[str, Count]  # at "origin" and "wall"; "negative", "past_wall" and "far"
    allowed: Allowed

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


def tolerance_for(scenario: Scenario, frames: Sequence[Frame]) -> float:
    """The solver's error should take no more than a fiftieth of the distance that fails."""
    most = max(len(frame.lengths) for frame in frames)
    return min(scenario.solver.tolerance, 0.03 / math.sqrt(most))


def walls_at(scenario: Scenario, times: Sequence[float]) -> list[float]:
    """The wall's position at each time, or inf. A change at that very time has not been made."""
    timeline, walls = Timeline.of(scenario), []
    for time in times:
        if math.isinf(time):
            walls.append(float(timeline.settled.wall_at(0.0)))
        else:
            epoch = next(epoch for epoch in timeline.epochs if time <= epoch.end)
            walls.append(float(epoch.dynamics.wall_at(time)))
    return walls


def margin(slack: Slack, lengths: Floats) -> Floats:
    """The slack, and a little for the arithmetic."""
    return slack(lengths) + LEAST_SLACK * np.abs(lengths) + _ROUNDED_ZERO


def run_test(
    scenario: Scenario, frames: Sequence[Frame], slack: Slack, scheme: Scheme
) -> list[Outcome]:
    """Test each frame."""
    times, tolerance = [frame.time for frame in frames], tolerance_for(scenario, frames)
    walls = walls_at(scenario, times)
    if not scheme:
        probes = [_Probes(frame, slack, wall) for frame, wall in zip(frames, walls, strict=True)]
        models = model_frames(scenario, times, [one.lengths() for one in probes], tolerance)
        pairs = zip(probes, models, strict=True)
        return [one.against(Band.exactly(model), Allowed()) for one, model in pairs]
    outcomes: list[Outcome] = []
    for frame, wall in zip(frames, walls, strict=True):
        progress.report("comparing", len(outcomes), len(frames))
        with progress.listening(None):
            allowance = Allowance(scenario, scheme, frame.time)
            outcomes.append(_allowing(allowance, frame, slack, wall, tolerance))
    return outcomes


def _allowing(
    allowance: Allowance, frame: Frame, slack: Slack, wall: float, tolerance: float
) -> Outcome:
    probes = _Probes(frame, lambda lengths: slack(lengths) + allowance.shift(lengths), wall)
    band = allowance.band(as_edges(probes.lengths()), tolerance)
    cdf = cdf_at(band.model, probes.values)
    gap = np.maximum(band.most(probes.high) - cdf, cdf - band.least(probes.low))
    # At a point mass any shift allows its whole weight, so the median says more than the largest.
    allowed = Allowed(
        float(np.median(allowance.shift(probes.values))),
        allowance.lateness + allowance.spread,
        float(np.median(gap)),
    )
    return probes.against(band, allowed)


class _Probes:
    """The lengths at which one frame is compared, and the samples' CDF there."""

    def __init__(self, frame: Frame, slack: Slack, wall: float) -> None:
        self.frame, self.slack = frame, slack
        self.ends = {"origin": 0.0} | ({"wall": wall} if math.isfinite(wall) else {})
        self.sorted = x = np.sort(frame.lengths)
        self.values = np.union1d(self._ranked(max(_RANKS, int(8 * len(x) ** 0.5))), x[-_LONGEST:])
        # The samples up to a value are surely below `high`; those from it on are above `low`.
        self.low, self.high = self._widened(self.values)
        self.before, self.up_to = (
            x.searchsorted(self.values, side) / len(x) for side in ("left", "right")
        )
        even = np.linspace(min(x[0], 0), x[-1] * 1.02, CURVE_POINTS // 2)
        ranked = x[np.linspace(0, len(x) - 1, CURVE_POINTS // 4).round().astype(int)]
        self.drawn = np.sort(np.concatenate([even, *self._widened(ranked, 2)]))

    def _ranked(self, count: int) -> Floats:
        size = len(self.sorted)
        return self.sorted[np.linspace(0, size - 1, min(count, size)).round().astype(int)]

    def _widened(self, lengths: Floats, margins: int = 1) -> tuple[Floats, Floats]:
        width = margins * margin(self.slack, lengths)
        return lengths - width, lengths + width

    def lengths(self) -> Floats:
        """All at which the model's CDF is needed."""
        near_ends = self._widened(np.array(list(self.ends.values())), 2)
        drawn = (self.drawn, *self._widened(self.drawn))
        return np.concatenate([self.low, self.high, *near_ends, *drawn])

    def _strays(self, band: Band, error: float) -> dict[str, Count]:
        """The counts where there can be no length, and where the model has next to none."""
        x, wall = self.sorted, self.ends.get("wall", math.inf)
        negative = int((self._widened(x[x < 0])[1] < 0).sum())
        past_wall = int((self._widened(x[x > wall])[0] > wall).sum())
        counts = {
            "negative": Count(negative, 0.0, 0.0, x[0]),
            "past_wall": Count(past_wall, 0.0, 0.0, x[-1]),
        }
        far = 1 - band.least(self.low) <= error
        if far.any() and not past_wall:
            seen, share = round(len(x) * (1 - self.before[far][0])), min(2 * error + band.tail, 1.0)
            p_value = float(special.bdtrc(seen - 1, len(x), share))
            counts["far"] = Count(seen, share * len(x), p_value, x[-1])
        return {name: count for name, count in counts.items() if count.seen}

    def _held(self, band: Band, error: float) -> dict[str, Count]:
        """The counts at the ends that hold microtubules, against the binomial law."""
        x, counts = self.sorted, {}
        for end, length in self.ends.items():
            if (least := band.least_held[end]) <= error:
                continue
            width = float(margin(self.slack, np.array([length]))[0])
            if end == "origin":
                seen, most = int((x <= width).sum()), band.most(np.array(2 * width))
            else:
                seen = int((x >= length - width).sum())
                most = 1 - band.least(np.array(length - 2 * width))
            too_few = special.bdtr(seen, len(x), min(least - error, 1.0))
            too_many = special.bdtrc(seen - 1, len(x), min(most + error, 1.0)) if seen else 1.0
            counts[end] = Count(seen, least * len(x), min(2 * min(too_few, too_many), 1.0), length)
        return counts

    def against(self, band: Band, allowed: Allowed) -> Outcome:
        """The test of these samples against the model."""
        size, error = len(self.sorted), float(band.model["error_estimate"])
        over, under = self.up_to - band.most(self.high), band.least(self.low) - self.before
        worst = int(np.maximum(over, under).argmax())
        gap = float(over[worst] if over[worst] >= under[worst] else -under[worst])
        statistic = max(float(over[worst]), float(under[worst]), 0.0)

        held = self._held(band, error)
        counts = self._strays(band, error) | held
        count_share = (1 - _DISTANCE_SHARE) / (1 + len(held))
        p_values = {"distance": tail_probability(statistic - error, size) / _DISTANCE_SHARE}
        p_values |= {name: count.p_value / count_share for name, count in counts.items()}
        decided_by = min(p_values, key=p_values.__getitem__)

        below, above = self._widened(self.drawn)
        curves = Curves(
            self.drawn,
            self.sorted.searchsorted(self.drawn, "right") / size,
            cdf_at(band.model, self.drawn),
            band.least(below) - error,
            band.most(above) + error,
        )
        return Outcome(
            self.frame,
            band.model.drop_dims(["x", "edge"]),
            statistic,
            min(p_values[decided_by], 1.0),
            decided_by,
            gap,
            float(self.values[worst]),
            curves,
            counts,
            allowed,
        )
