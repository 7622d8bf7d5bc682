"""The steady state of two states: no net flux, so both fluxes are exp ∫(ω_r/v₋ − ω_c/v₊) dx."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

NEGLIGIBLE = 45.0  # e-foldings of the flux below its largest value
FAR, HUGE = 1e5, 500.0  # a length in µm, and a logarithm of the flux, that count as unbounded


class Steady(NamedTuple):
    """The shares of growing and of shrinking up to each length `x`, and a case's `stationary`."""

    x: np.ndarray
    growing: np.ndarray
    shrinking: np.ndarray
    answer: dict


def steady_state(physics):
    """The steady state, or None if growth is unbounded."""
    wall, peak = float(physics.wall(0.0)), [0.0]

    def weights(x):
        return np.array([x, x * x, physics.force(x, 0.0)])

    def slopes(_, y):
        """Along the path of a growing tip, on which nothing is singular at a stall length."""
        x, flux = y[0], np.exp(min(y[1], HUGE + 100))
        up, down = physics.growth(x, 0.0), -physics.speed("shrinking", x, 0.0)
        gain = physics.rescue(x, 0.0) * up / down - physics.catastrophe(x, 0.0)
        return [up, gain, flux, flux * up / down, *weights(x) * flux * (1 + up / down)]

    def ends(_, y):
        peak[0] = max(peak[0], y[1])
        return min(min(wall, FAR) - y[0], y[1] - peak[0] + NEGLIGIBLE, HUGE - y[1])

    ends.terminal = True
    path = solve_ivp(
        slopes,
        (0, 1e12),
        np.zeros(7),
        "DOP853",
        events=ends,
        dense_output=True,
        rtol=1e-11,
        atol=1e-13,
    )
    moments = np.interp(np.linspace(0, len(path.t) - 1, 100_001), np.arange(len(path.t)), path.t)
    x, logs, growing, shrinking, *sums = path.sol(moments)
    if logs[-1] > 0.99 * HUGE or x[-1] > 0.99 * FAR:
        return None
    held = leaving = 0.0
    if x[-1] > wall * (1 - 1e-9):
        leaving = np.exp(logs[-1]) / physics.release(0.0)
        held = (np.exp(logs[-1]) + physics.rescue(wall, 0.0) * leaving) / physics.wall_catastrophe(
            0.0
        )
    waiting = 1 / physics.nucleation(0.0)
    growing, shrinking = (
        np.append(growing, growing[-1] + held),
        np.append(shrinking, shrinking[-1] + leaving) + waiting,
    )
    total = growing[-1] + shrinking[-1]
    mean, square, force = (
        np.array(sums)[:, -1] + (held + leaving) * weights(x[-1]) + waiting * weights(0.0)
    ) / total
    answer = {"mean_length": mean, "std_length": (square - mean**2) ** 0.5, "mean_force": force}
    answer |= {"q_plus": held / total, "q_minus": leaving / total}
    return Steady(np.append(x, x[-1]), growing / total, shrinking / total, answer)
