"""From simulated samples to the variables of a result, one block of samples at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mastereq.arrays import Floats, Integers
from mastereq.compiled import compiled
from mastereq.model.loads import Load
from mastereq.model.settings import ON_THE_EDGE
from mastereq.validation.simulator.events import GROWING, NUCLEATING, PAUSED, SHRINKING

_ROWS = (GROWING, SHRINKING, PAUSED)


@dataclass(frozen=True)
class Block:
    """Arrays over (time, sample), as the loops in `events` fill them."""

    lengths: Floats
    codes: NDArray[np.int8]
    cohorts: NDArray[np.int16]


@compiled
def _count(
    lengths: Floats,
    codes: NDArray[np.int8],
    cohorts: NDArray[np.int16],
    edges: Floats,
    walls: Floats,
    bins: Integers,
    ends: Integers,
    members: Floats,
    sums: Floats,
) -> None:
    last = len(edges) - 1
    per_length = last / (edges[last] - edges[0]) if last else 0.0
    for frame in range(lengths.shape[0]):
        pivot, total, squares = lengths[frame, 0], 0.0, 0.0
        for sample in range(lengths.shape[1]):
            x, code = lengths[frame, sample], codes[frame, sample]
            total, squares = total + (x - pivot), squares + (x - pivot) ** 2
            row = 0 if code == GROWING else (1 if code == SHRINKING else 2)
            if code == NUCLEATING or (x >= walls[frame] and row < 2 and not cohorts[frame, sample]):
                ends[frame, row] += 1
                continue
            # The first edge that is not below x: right away for equal bins, else by search.
            slot = int(min(max((x - edges[0]) * per_length + 1, 0), last))
            if not (x <= edges[slot] and (slot == 0 or x > edges[slot - 1])):
                slot = np.searchsorted(edges, x)
            bins[frame, row, slot] += 1
            cohort = int(cohorts[frame, sample])
            if cohort:
                members[frame, cohort, 0] += 1
                members[frame, cohort, 1], members[frame, cohort, 2] = x, row
        mean = total / lengths.shape[1]
        sums[frame, 0], sums[frame, 1] = pivot + mean, max(squares - mean * total, 0.0)


@dataclass
class Tally:
    """Counts per time. `bins[:, state, i]` counts lengths between edges i − 1 and i."""

    samples: int
    bins: Integers
    ends: Integers  # growing at the wall, shrinking at the wall, at the origin
    members: Floats  # per cohort: count, length, state's row
    mean: Floats
    squares: Floats  # about the mean
    force: Floats

    @classmethod
    def of(cls, block: Block, edges: Floats, walls: Floats, load: Load, cohorts: int) -> "Tally":
        times, samples = block.lengths.shape
        bins = np.zeros((times, len(_ROWS), len(edges) + 1), dtype=np.int64)
        ends, sums = np.zeros((times, 3), dtype=np.int64), np.zeros((times, 2))
        members = np.zeros((times, cohorts, 3))
        padded = edges * ON_THE_EDGE
        _count(block.lengths, block.codes, block.cohorts, padded, walls, bins, ends, members, sums)
        lengths = block.lengths[:, :1] if load.uniform else block.lengths
        force = load.force_at(lengths).mean(axis=1) * samples
        return cls(samples, bins, ends, members, sums[:, 0], sums[:, 1], force)

    def add(self, other: "Tally") -> None:
        total, shift = self.samples + other.samples, other.mean - self.mean
        self.squares += other.squares + shift**2 * self.samples * other.samples / total
        self.mean += shift * other.samples / total
        self.samples = total
        self.bins += other.bins
        self.ends += other.ends
        self.force += other.force
        self.members[:, :, 0] += other.members[:, :, 0]
        self.members[:, :, 1:] = np.maximum(self.members[:, :, 1:], other.members[:, :, 1:])

    def variables(self, edges: Floats, walls: Floats) -> dict[str, Floats]:
        """The result variables. The largest cohort is the front."""
        frames, padded = np.arange(len(self.mean)), edges * ON_THE_EDGE
        count, length, row = self.members[frames, self.members[:, :, 0].argmax(axis=1)].T
        below = self.bins.sum(axis=1).cumsum(axis=1)[:, :-1] + self.ends[:, 2:]
        below += self.ends[:, :2].sum(axis=1, keepdims=True) * (padded >= walls[:, None])
        spread = self.bins.astype(float)
        spread[frames, row.astype(int), padded.searchsorted(length)] -= count
        densities = spread[:, :, 1:-1] / np.diff(edges) / self.samples
        ends = self.ends / self.samples
        return {
            "cdf": below / self.samples,
            "p_plus": densities[:, 0],
            "p_minus": densities[:, 1],
            "p_paused": densities[:, 2],
            "density": densities.sum(axis=1),
            "q_plus": ends[:, 0],
            "q_minus": ends[:, 1],
            "nucleating": ends[:, 2],
            "front_length": length,
            "front_probability": count / self.samples,
            "growing": self.bins[:, 0].sum(axis=1) / self.samples + ends[:, 0],
            "mean_length": self.mean,
            "std_length": np.sqrt(self.squares / max(self.samples - 1, 1)),
            "mean_force": self.force / self.samples,
        }
