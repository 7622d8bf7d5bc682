"""Rough speeds, noise and catastrophe rate from the steps of tracks, as a start for the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mastereq.io.readers.tracks import Track

_CLEAR = 4.0  # standard deviations of the noise, by which a step is a real one
_CALM = 0.3  # the share of frames that is taken to have no switch nearby
_LAG, _WAVERING = 4, 0.4  # growth wavers if, over so many frames, the variance gains this share
_LAGS = (1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class Rough:
    """In µm and s. NaN where the tracks show nothing."""

    interval: float
    error: float
    growth_speed: float
    shrink_speed: float
    catastrophe: float
    growth_diffusion: float

    @classmethod
    def of(cls, tracks: Sequence[Track], least_error: float) -> "Rough":
        spans = np.concatenate([np.diff(track.times) for track in tracks])
        steps = np.concatenate([np.diff(track.positions) for track in tracks])
        interval = float(np.median(spans))
        error = float(np.fmax(_calm(tracks, 1) / math.sqrt(6), least_error))
        speed, clear = _growth_speed(tracks, error), _CLEAR * math.sqrt(2) * error
        leaps = steps > 3 * speed * spans + clear  # on one side of a stray value
        falling = (steps < -clear) & ~np.roll(leaps, 1) & ~np.roll(leaps, -1)
        onsets = int((falling[1:] & ~falling[:-1]).sum())
        catastrophe = onsets / spans[~falling].sum() if onsets else math.nan
        # Most frames of a fall are only partly one, so the fastest tell the speed.
        down = float(np.quantile(-(steps / spans)[falling], 0.9)) if falling.any() else math.nan
        # Over a lag τ, diffusion adds 4·D·τ to a second difference's variance of 6·σ².
        excess = _calm(tracks, _LAG, clear) ** 2 - _calm(tracks, 1, clear) ** 2
        wavers = excess > _WAVERING * 6 * error**2 and not 2 * _LAG * interval * catastrophe > 0.5
        diffusion = excess / (4 * (_LAG - 1) * interval) if wavers else math.nan
        return cls(interval, error, speed, down, catastrophe, diffusion)


def _calm(tracks: Sequence[Track], lag: int, fall: float = math.inf) -> float:
    """The standard deviation of second differences, judged by the small ones without a `fall`."""
    bends = []
    for track in tracks:
        y, falls = track.positions, np.append(0, (np.diff(track.positions) < -fall).cumsum())
        own = y[2 * lag :] - 2 * y[lag:-lag] + y[: -2 * lag]
        bends.append(own[falls[2 * lag :] == falls[: -2 * lag]])
    if not len(sizes := np.abs(np.concatenate(bends))):
        return math.nan
    return float(np.quantile(sizes, _CALM) / special.ndtri((1 + _CALM) / 2))


def _growth_speed(tracks: Sequence[Track], error: float) -> float:
    """The typical upward slope, over as few frames as rise clearly above the noise."""
    speed = math.nan
    for lag in _LAGS:
        rises = np.concatenate([t.positions[lag:] - t.positions[:-lag] for t in tracks])
        spans = np.concatenate([t.times[lag:] - t.times[:-lag] for t in tracks])
        if not (up := rises > 0).any():
            break
        speed = float(np.quantile((rises / spans)[up], 0.6))
        if np.median(rises[up]) > _CLEAR * error:
            break
    return speed
