"""What every likelihood provides, and the checks of a fitted model that they share."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from mastereq.arrays import Floats
from mastereq.model.scenario import Scenario

TINY = 1e-200  # a probability of 0, kept finite so that the optimiser can compare and leave
GROUPS = 20  # for the goodness of fit


@dataclass(frozen=True)
class Agreement:
    """One sample beside the fitted model: both CDFs at `points`, and a χ² test."""

    samples: int
    points: Floats
    sample_cdf: Floats
    model_cdf: Floats
    chi_square: float
    freedom: int


class Likelihood(Protocol):
    """The data, sorted into cells of which a scenario gives the probabilities."""

    counts: Floats
    notes: list[str]
    """What was assumed, for the user."""
    members: sparse.csr_array | None
    """For each microtubule that was seen more than once, a 1 for each cell that it was seen in."""

    def __call__(self, scenario: Scenario) -> tuple[Floats, Floats]:
        """Each cell's log probability, and how far each front is off, in units of its rounding."""
        ...

    def agreement(self, scenario: Scenario) -> list[Agreement]:
        """The fitted model against each sample."""
        ...


def pearson(seen: np.ndarray, expected: Floats) -> tuple[float, int]:
    """χ² and the number of groups, with neighbours merged until each expects at least five."""
    least = max(expected.sum() / GROUPS, 5.0)
    groups = np.minimum(
        (expected.cumsum() - expected / 2) // least, max(expected.sum() // least - 1, 0)
    )
    labels = np.unique(groups, return_inverse=True)[1]
    found, due = np.bincount(labels, seen), np.bincount(labels, expected)
    return float(((found - due) ** 2 / np.maximum(due, 1e-9)).sum()), len(found)
