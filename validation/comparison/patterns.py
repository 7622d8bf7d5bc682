"""What samples show by themselves: copies of each other, a lattice, or the grain of a time step."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mastereq.arrays import Floats
from mastereq.validation.comparison.goodness import Outcome, Slack, margin

_POINT_MASSES = 3  # the commonest lengths may be the front, the wall and 0, so they prove nothing
_ENOUGH_VALUES = 12  # distinct ones; by chance all their counts are even once in 4000 times
_COPIED_SHARE = 0.9  # of the distinct values; a worker with a shorter run leaves a few uneven
_ON_LATTICE = 0.98  # the share of lengths that must be on it
_NEIGHBOURHOOD = 0.02  # of the longest length; densities are about constant over it
_GRAINS_SPANNED = 4
_SIGMAS = 6.0  # by which equal lengths must outnumber those that rounding makes


def copies_in(outcomes: Sequence[Outcome]) -> int:
    """How many times each microtubule is among the samples; 1 unless that is beyond doubt."""
    tallies = [np.unique(one.frame.lengths, return_counts=True)[1] for one in outcomes]
    if all(len(counts) == 1 for counts in tallies):
        return min(one.size for one in outcomes)
    counts = np.concatenate(tallies)
    # In a sample of a few microtubules, many copies of each are proof enough.
    if (common := int(np.gcd.reduce(counts))) ** len(counts) > 2**_ENOUGH_VALUES:
        return common
    if len(counts) < _ENOUGH_VALUES:
        return 1
    likeliest = int(np.bincount(counts).argmax())
    return likeliest if (counts % likeliest == 0).mean() >= _COPIED_SHARE else 1


def without_copies(outcome: Outcome, copies: int) -> Outcome:
    """The outcome with each microtubule once in its frame."""
    values, counts = np.unique(outcome.frame.lengths, return_counts=True)
    lengths = np.repeat(values, np.ceil(counts / copies).astype(int))
    return replace(outcome, frame=replace(outcome.frame, lengths=lengths, owners=None))


def lattice_of(outcomes: Sequence[Outcome], slack: Slack, guesses: Sequence[float]) -> float | None:
    """The widest spacing of which all lengths are multiples, if it is more than their rounding."""
    values = np.unique(np.concatenate([one.frame.lengths for one in outcomes]))
    if len(values) < _ENOUGH_VALUES:
        return None
    leeway = (
        margin(slack, values) / 2 * (1 + 1e-6)
    )  # rounding moves a length by half its last digit
    gaps = np.diff(values)
    apart = gaps[gaps > 2 * (leeway[1:] + leeway[:-1]) * (1 + 1e-3)]
    found = []
    for spacing in (*guesses, *([_refined(values, apart)] if len(apart) else [])):
        off = np.abs(values - spacing * np.rint(values / spacing))
        if np.mean((off <= leeway + 1e-4 * spacing) & (leeway < spacing / 3)) >= _ON_LATTICE:
            found.append(spacing)
    return max(found, key=lambda spacing: round(math.log(spacing), 2), default=None)


def _refined(values: Floats, gaps: Floats) -> float:
    """The least gap is a rough spacing, which ever longer lengths then make exact."""
    spacing = float(gaps[gaps < 1.45 * np.quantile(gaps, 0.02)].mean())
    for reach in spacing * 4.0 ** np.arange(1, 12):
        near = values[np.abs(values) <= reach]
        if (sites := np.rint(near / spacing)).any():
            spacing = float(near @ sites / (sites @ sites))
    return spacing


def grain_of(outcome: Outcome, slack: Slack) -> float:
    """The spacing that would make equal lengths as common as they are; 0 if rounding explains it.

    On a lattice of spacing g, the equal pairs are a share g/2w of the pairs that lie within w of
    each other. This needs no exact lattice, which a time step under a load does not give.
    """
    values, counts = np.unique(outcome.frame.lengths, return_counts=True)
    counts[np.argsort(counts)[-_POINT_MASSES:]] = 0
    rounding = margin(slack, values)

    def pairs_within(width: Floats | float) -> Floats:
        below = np.append(0, counts.cumsum())
        last, first = (
            values.searchsorted(values + width, "right"),
            values.searchsorted(values - width),
        )
        return counts * (below[last] - below[first] - 1)

    width = _NEIGHBOURHOOD * np.abs(values).max()
    equal, near = pairs_within(rounding / 2).sum(), pairs_within(width)
    by_rounding = float(near @ rounding / (2 * width)) if width else math.inf
    if equal < 2 * by_rounding + _SIGMAS * math.sqrt(2 * by_rounding + 2):
        return 0.0
    # The neighbourhood must span several grains.
    while near.sum() < _GRAINS_SPANNED * equal and width < np.ptp(values) / _GRAINS_SPANNED:
        width *= 1.5
        near = pairs_within(width)
    return float(2 * width * equal / max(near.sum(), equal))


def spacing_behind_front(outcome: Outcome) -> float:
    """The usual gap between common lengths in the upper half of the range; 0 if there are none.

    That is (v₊ + v₋)·Δt if most have had one catastrophe, and v₊·Δt if most began again from 0.
    """
    values, counts = np.unique(outcome.frame.lengths, return_counts=True)
    upper = values >= values[-1] / 2
    typical = np.median(np.repeat(counts[upper][:-1], counts[upper][:-1])) if upper.sum() > 1 else 0
    gaps = np.diff(values[upper & (counts >= max(typical / 2, 2))])
    return float(np.quantile(gaps, 0.4)) if len(gaps) else 0.0


def front_in(outcome: Outcome) -> float | None:
    """The length of the samples' own front: their longest point mass of about the right weight."""
    expected = float(outcome.model["front_probability"]) * outcome.size
    values, counts = np.unique(outcome.frame.lengths, return_counts=True)
    heavy = values[counts >= max(expected / 4, 5)]
    return float(heavy[-1]) if expected >= 10 and len(heavy) else None
