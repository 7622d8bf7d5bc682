"""A seeded study of fits to noisy tracks: coverage, width against known phases, and time."""

import math
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

import mastereq
from benchmarks.report import duration, table
from benchmarks.track_data import SWITCHES, Movie, Truth, film

REPEATS = 100
_IN_VITRO = {"catastrophe": 0.008, "rescue_rate": 0.02}
_IN_CELLS = {"catastrophe": 0.05, "rescue_rate": 0.08, "from_growing": 0.05}
_IN_CELLS |= {"from_shrinking": 0.04, "to_growing": 0.08, "to_shrinking": 0.04}
MOVIES = {
    "In vitro, 2 s, 100 nm, no spread": Movie(0.03, 0.4, _IN_VITRO, 2.0, 0.1),
    "In vitro, 5 s, 50 nm, 20%": Movie(0.03, 0.4, _IN_VITRO, 5.0, 0.05, 0.2),
    "Cell, 5 s, 50 nm, no spread": Movie(0.2, 0.4, _IN_CELLS, 5.0, 0.05),
    "Cell, 3 s, 100 nm, 20%": Movie(0.2, 0.4, _IN_CELLS, 3.0, 0.1, 0.2),
}
_GUESS = mastereq.Scenario(
    mastereq.Microtubule(growth_speed=0.06, shrink_speed=0.25, catastrophe=0.02, rescue_rate=0.05)
)
_Z = 1.959964


def known_phases(movie: Movie, truths: list[Truth], seen: np.ndarray) -> dict[str, float]:
    """The width of each 95% interval for someone who is told the phase at every moment.

    A rate is then its count over its time. The speeds are the slopes of a linear regression, with
    an intercept for each phase between switches: see docs/tracks.md.
    """
    counts, times = Counter[tuple[str, str]](), Counter[str]()
    up, down = [], 0.0
    for truth in truths:
        up.append(0.0)
        pieces = zip(truth.starts, truth.starts[1:], truth.phases, truth.phases[1:], strict=False)
        for (begin, end, phase, following), height in zip(pieces, truth.heights[1:], strict=True):
            times[phase] += min(end, movie.duration) - begin
            counts[phase, following] += end < movie.duration and height > 1e-9
            inside = seen[(seen >= begin) & (seen < end)]
            leverage = inside.var() * len(inside) / movie.error**2 if len(inside) else 0.0
            up[-1] += leverage * (phase == "growing")
            down += leverage * (phase == "shrinking")
    spread = (movie.growth_speed_spread * movie.growth_speed) ** 2
    errors = {
        "growth_speed": sum(own / (1 + own * spread) for own in up) ** -0.5,
        "shrink_speed": down**-0.5,
    } | {key: math.sqrt(counts[SWITCHES[key]]) / times[SWITCHES[key][0]] for key in movie.rates}
    return {key: 2 * _Z * error for key, error in errors.items()}


def _fit(movie: Movie, seed: int) -> tuple[xr.Dataset, list[Truth], float]:
    data, truths = film(movie, seed)
    begun = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mastereq.DataWarning)
        result = mastereq.fit(_GUESS, data, tracks=True, pauses="to_growing" in movie.rates)
    return result, truths, time.process_time() - begun


def _rows(movie: Movie, repeats: int) -> Iterator[list[object]]:
    truth = {key: getattr(movie, key) for key in ("growth_speed", "shrink_speed")} | movie.rates
    truth |= {"growth_speed_spread": movie.growth_speed_spread, "error": movie.error}
    frames = np.arange(0, movie.duration + 1e-9, movie.interval)
    held, widths = Counter[str](), {key: list[float]() for key in truth}
    seconds, warned = [], 0
    for seed in range(repeats):
        result, truths, spent = _fit(movie, seed)
        seconds.append(spent)
        warned += bool(result.attrs["notes"])
        ideal = known_phases(movie, truths, frames)
        for key, value in truth.items():
            low, high = float(result[f"{key}_low"]), float(result[f"{key}_high"])
            held[key] += low <= value <= high
            widths[key] += [(high - low) / ideal[key]] if key in ideal else []
    for key in truth:
        yield [f"`{key}`", held[key], f"{np.mean(widths[key]):.2f}" if widths[key] else ""]
    yield [f"Median time {duration(float(np.median(seconds)))}; {warned} warned", "", ""]


def coverage(repeats: int = REPEATS, names: tuple[str, ...] = tuple(MOVIES)) -> None:
    """A table per kind of movie."""
    _fit(replace(MOVIES[names[0]], tracks=3), 0)  # compiles
    for name in names:
        header = ["Key", f"Held of {repeats}", "Width over that with known phases"]
        table(name, header, _rows(MOVIES[name], repeats))


def scaling() -> None:
    """The time for ten times the tracks."""
    movie = MOVIES["In vitro, 5 s, 50 nm, 20%"]
    _fit(replace(movie, tracks=3), 0)
    few = float(np.median([_fit(movie, seed)[2] for seed in range(3)]))
    many = _fit(replace(movie, tracks=600), 0)[2]
    rows = [[60, duration(few), 1], [600, duration(many), f"{many / few:.1f}"]]
    table("Time of a fit to tracks", ["Tracks", "CPU time", "Ratio"], rows)
