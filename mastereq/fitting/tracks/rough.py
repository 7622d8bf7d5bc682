"""Rough speeds, noise and catastrophe rate from the steps of tracks, as a start for the fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mastereq.io.readers.tracks import Track

_CLEAR = 4.0  # standard deviations of the noise, by which a step is a real one
_CALM = 0.3  # the share of frames that is taken to have no switch nearby
_LAGS = (1, 2, 4, 8, 16, 32)


@dataclass(frozen=True)
class Rough:
    """In µm and s. NaN where the tracks show nothing."""

    interval: float
    error: float
    growth_speed: float
    shrink_speed: float
    catastrophe: float

    @classmethod
    def of(cls, tracks: Sequence[Track], least_error: float) -> "Rough":
        spans = np.concatenate([np.diff(track.times) for track in tracks])
        steps = np.concatenate([np.diff(track.positions) for track in tracks])
        interval = float(np.median(spans))
        bends = np.concatenate([np.diff(track.positions, 2) for track in tracks])
        error = least_error
        if len(bends):  # a second difference has 6 times the variance
            calm = np.quantile(np.abs(bends), _CALM) / special.ndtri((1 + _CALM) / 2)
            error = max(float(calm) / math.sqrt(6), least_error)
        falling = steps < -_CLEAR * math.sqrt(2) * error
        onsets = (falling[1:] & ~falling[:-1]).sum()
        return cls(
            interval,
            error,
            _growth_speed(tracks, error),
            # Most frames of a fall are only partly one, so the fastest tell the speed.
            float(np.quantile(-(steps / spans)[falling], 0.9)) if falling.any() else math.nan,
            onsets / spans[~falling].sum() if onsets else math.nan,
        )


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
