"""Frames that are no noisy measurements: some become gaps, and exact ones are given noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mastereq.arrays import Flags
from mastereq.errors import InputError
from mastereq.fitting.tracks.rough import Rough
from mastereq.io.readers.tracks import Track, Tracks

_NOISY = 1e-3  # µm; exact zeros are out of place in tracks with more noise than this and rounding


def measured_frames(data: Tracks, limit: float, notes: list[str]) -> list[Track]:
    """The tracks without positions under the detection `limit`, and without zeros as padding."""
    tracks = list(data.tracks)
    if limit:
        tracks, lost = _without(tracks, [track.positions < limit for track in tracks])
        notes += [f"left out {lost} frame(s) below the detection limit"] * bool(lost)
        if not any(len(track.times) > 1 for track in tracks):
            raise InputError("--detection-limit: no track has two frames above it")
    # The first zero of a run stays, since it tells when the tip was back at its seed.
    zeros = [track.positions == 0 for track in tracks]
    bare, lost = _without(tracks, [own & np.append(False, own[:-1]) for own in zeros])
    padded = lost and any(len(track.times) > 1 for track in bare)
    if padded and Rough.of(bare, _NOISY).error > 2 * data.step + _NOISY:
        notes.append(f"left out {lost} repeated zero(s), which are no noisy measurements")
        return bare
    return tracks


def dithered(tracks: Sequence[Track], error: float) -> list[Track]:
    """Tracks with a little seeded noise, as the filter judges its precision by its misses."""
    rng = np.random.default_rng(0)
    return [replace(t, positions=rng.normal(t.positions, error)) for t in tracks]


def _without(tracks: Sequence[Track], unwanted: Sequence[Flags]) -> tuple[list[Track], int]:
    """The tracks that have frames left, and how many frames were taken out."""
    kept = [
        replace(track, times=track.times[~rows], positions=track.positions[~rows])
        for track, rows in zip(tracks, unwanted, strict=True)
        if not rows.all()
    ]
    return kept, sum(int(rows.sum()) for rows in unwanted)
