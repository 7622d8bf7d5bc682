"""Noisy tracks with known truth. This file shares no code with mastereq."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

SWITCHES = {
    "catastrophe": ("growing", "shrinking"),
    "rescue_rate": ("shrinking", "growing"),
    "from_growing": ("growing", "paused"),
    "from_shrinking": ("shrinking", "paused"),
    "to_growing": ("paused", "growing"),
    "to_shrinking": ("paused", "shrinking"),
    "nucleation_rate": ("waiting", "growing"),
}


@dataclass(frozen=True)
class Movie:
    """An experiment in µm and s. `rates` has keys of `SWITCHES`."""

    growth_speed: float
    shrink_speed: float
    rates: dict[str, float]
    interval: float
    error: float
    growth_speed_spread: float = 0.0
    tracks: int = 60
    duration: float = 600.0
    before: float = 0.0
    """How long the microtubules have lived when the movie starts."""
    seed_spread: float = 0.0
    missed: float = 0.0
    """The share of frames that are lost."""


@dataclass
class Truth:
    """One track's straight pieces, and what it shows in each frame."""

    speed: float
    starts: list[float] = field(default_factory=list)
    heights: list[float] = field(default_factory=list)
    phases: list[str] = field(default_factory=list)


def live(movie: Movie, rng: np.random.Generator) -> Truth:
    """One microtubule, switch by switch, from its seed until after the movie's end."""
    truth = Truth(movie.growth_speed * max(1 + movie.growth_speed_spread * rng.normal(), 0.05))
    speeds = {"growing": truth.speed, "shrinking": -movie.shrink_speed}
    time, height, phase = -movie.before, 0.0, "growing"
    while True:
        truth.starts.append(time)
        truth.heights.append(height)
        truth.phases.append(phase)
        if time > movie.duration:
            return truth
        waits = [
            (rng.exponential(1 / rate), SWITCHES[key][1])
            for key, rate in movie.rates.items()
            if SWITCHES[key][0] == phase and rate > 0
        ]
        if phase == "shrinking":
            at_seed = "waiting" if "nucleation_rate" in movie.rates else "growing"
            waits.append((height / movie.shrink_speed, at_seed))
        wait, following = min(waits, default=(2 * movie.duration + movie.before, phase))
        time, height = time + wait, max(height + speeds.get(phase, 0.0) * wait, 0.0)
        phase = following


def film(movie: Movie, seed: int) -> tuple[pd.DataFrame, list[Truth]]:
    """A table of id, time and length, and the truth behind each track."""
    rng, parts, truths = np.random.default_rng(seed), [], []
    for number in range(movie.tracks):
        truths.append(truth := live(movie, rng))
        times = np.arange(0, movie.duration + 1e-9, movie.interval)
        times = times[rng.random(len(times)) >= movie.missed]
        seen = np.interp(times, truth.starts, truth.heights) + movie.seed_spread * rng.normal()
        seen += movie.error * rng.normal(size=len(times))
        parts.append(pd.DataFrame({"id": number, "time (s)": times, "length (um)": seen.round(4)}))
    return pd.concat(parts, ignore_index=True), truths
