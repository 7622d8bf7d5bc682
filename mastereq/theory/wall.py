"""The steady state against a rigid wall.

The flux through x is φ = e^(x/λ) either way. It makes the densities φ/v₊ and φ/v₋, the masses
Q₋ = φ(L)·Δ/v₋ and Q₊ = (φ(L) + ω_r·Q₋)/ω_c,L, and φ(0)/ν at length 0. The paper has Δ = 0, ν = ∞.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.model.loads import Wall
from mastereq.model.scenario import Scenario
from mastereq.theory.free import length_scale
from mastereq.theory.setting import Rates, load_of, microtubule_of, require


@dataclass(frozen=True)
class _Box:
    """The shares of the probability, and L/λ."""

    dynamics: Dynamics
    exponent: float
    inside: float
    q_plus: float
    q_minus: float

    @classmethod
    def of(cls, scenario: Scenario) -> "_Box":
        wall, rates = load_of(scenario, Wall), Rates.of(scenario)
        dynamics = Dynamics.of(microtubule_of(scenario), wall)
        z = wall.position / length_scale(scenario)
        require(dynamics.wall_catastrophe_rate, "catastrophe_rate: at 0 the wall keeps everything")
        require(dynamics.nucleation_rate, "nucleation_rate: at 0 everything ends at length 0")
        # The larger of the two ends' fluxes is set to 1, so that nothing overflows.
        near, far = math.exp(min(-z, 0)), math.exp(min(z, 0))
        mean_flux = -math.expm1(-abs(z)) / abs(z) if z else 1.0
        inside = wall.position * mean_flux * (1 / rates.up + 1 / rates.down)
        q_minus = far / dynamics.release_rate
        q_plus = (far + rates.rescue * q_minus) / dynamics.wall_catastrophe_rate
        total = inside + q_plus + q_minus + near / dynamics.nucleation_rate
        return cls(dynamics, z, inside / total, q_plus / total, q_minus / total)


def wall_density(scenario: Scenario, length: ArrayLike) -> Floats:
    """P(x) ∝ e^(x/λ) between 0 and the wall."""
    box = _Box.of(scenario)
    z, wall = box.exponent, box.dynamics.wall
    share = np.asarray(length, dtype=float) / wall
    peak = box.inside / wall * (abs(z) / -math.expm1(-abs(z)) if z else 1.0)
    shape = np.exp(z * (np.clip(share, 0, 1) - (z > 0)))
    return np.where((share >= 0) & (share <= 1), peak * shape, 0.0)


def wall_probability(scenario: Scenario) -> float:
    """Q₊, the probability of growing against the wall."""
    return _Box.of(scenario).q_plus


def wall_mean_length(scenario: Scenario, *, instantaneous: bool = False) -> float:
    """⟨x⟩. With `instantaneous` catastrophes and nucleation it is L/(1 − e^(−L/λ)) − λ."""
    wall = load_of(scenario, Wall).position
    z = wall / length_scale(scenario)
    if abs(z) < 1e-2:  # the two terms cancel, and the series is exact to rounding
        share = 1 / 2 + z / 12 - z**3 / 720 + z**5 / 30240
    else:
        share = (math.exp(min(z, 0)) / -math.expm1(-abs(z)) * math.copysign(1, z)) - 1 / z
    if instantaneous:
        return wall * share
    box = _Box.of(scenario)
    return wall * (box.inside * share + box.q_plus + box.q_minus)


def effective_catastrophe_rate(scenario: Scenario) -> float:
    """ω_c + Q₊·(ω_c,L − ω_c)."""
    box, bulk = _Box.of(scenario), Rates.of(scenario).catastrophe
    return bulk + box.q_plus * (box.dynamics.wall_catastrophe_rate - bulk)
