"""The far end of a growth path, as matrices over the states."""

import math
from dataclasses import dataclass

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics


@dataclass(frozen=True)
class Boundary:
    """The waiting masses Q change by keep·Q, besides what arrives, and emit·Q goes back."""

    keep: Floats
    emit: Floats


def far_end(dynamics: Dynamics, length: float) -> Boundary:
    """The wall. A domain that ends elsewhere holds what arrives, at the rates of that length.

    That is right just short of a stall length, and harmless where next to nothing arrives.
    """
    states = dynamics.states
    held, leaving = np.ones(states.count, dtype=bool), np.zeros(states.count)
    held[: states.ages] = dynamics.growth_speed(length) >= 0
    held[states.shrinking] = False
    if length >= dynamics.wall:
        rates = dynamics.wall_rates
        if math.isfinite(dynamics.release_rate):
            held[states.shrinking], leaving[states.shrinking] = True, dynamics.release_rate
    else:
        rates = dynamics.rates(length)
    keep = rates * np.outer(held, held) - np.diag(leaving)
    emit = rates * np.outer(~held, held) + np.diag(leaving)
    return Boundary(keep, emit)
