"""The two ends of the domain, each as four matrices over the states."""

import math
from dataclasses import dataclass

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics


@dataclass(frozen=True)
class Boundary:
    """With arriving flux f and waiting masses Q: dQ/dt = keep·Q + catch·f.

    What goes back into the domain is emit·Q + bounce·f.
    """

    keep: Floats
    emit: Floats
    catch: Floats
    bounce: Floats

    def after(self, time: float) -> tuple[Floats, Floats]:
        """The shares still waiting after `time`: of Q, and of what arrived evenly meanwhile."""
        count = len(self.keep)
        rates = np.diag(self.keep)
        if not (self.keep - np.diag(rates)).any():
            exponent = np.minimum(rates * time, -1e-300)
            return np.diag(np.exp(exponent)), np.diag(np.expm1(exponent) / exponent) @ self.catch
        from scipy.linalg import expm

        block = np.zeros((2 * count, 2 * count))
        block[:count, :count], block[:count, count:] = self.keep * time, self.catch
        shares = expm(block)[:count]
        return shares[:, :count], shares[:, count:]


def origin(dynamics: Dynamics) -> Boundary:
    """Length 0. What waits there is kept under the shrinking state."""
    states, rate = dynamics.states, dynamics.nucleation_rate
    keep, emit, catch, bounce = np.zeros((4, states.count, states.count))
    if math.isinf(rate):
        bounce[0] = 1
    else:
        catch[states.shrinking] = 1
        keep[states.shrinking, states.shrinking], emit[0, states.shrinking] = -rate, rate
    return Boundary(keep, emit, catch, bounce)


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
        rates = dynamics.fixed_rates + dynamics.catastrophe_rate(length) * dynamics.ageing
    keep = rates * np.outer(held, held) - np.diag(leaving)
    emit = rates * np.outer(~held, held) + np.diag(leaving)
    return Boundary(keep, emit, np.diag(held * 1.0), np.diag(~held * 1.0))
