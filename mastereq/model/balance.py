"""Whether growth or shrinkage wins, for any number of states."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats
from mastereq.errors import NoSteadyStateError
from mastereq.model.classic import require_classic
from mastereq.model.loads import Load, forces_of
from mastereq.model.microtubule import NO_PAUSE, Microtubule

_CRITICAL = 1e-12  # relative imbalance of growth and shrinkage that is only rounding
_FORCE_RANGE = 40.0  # in F₀: the speed has changed by e^40 at either end


def effective_rates(microtubule: Microtubule, catastrophe_rate: ArrayLike) -> tuple[Floats, float]:
    """The ω_c and ω_r of the two-state microtubule with the same mean runs up and down.

    A pause takes no length, so it counts only when it ends in the other direction. It also resets
    the age, which makes a catastrophe of several steps rarer.
    """
    require_classic(microtubule)
    rate = np.asarray(catastrophe_rate, dtype=float)
    pause = microtubule.pause or NO_PAUSE
    leaving = pause.to_growing + pause.to_shrinking
    down = pause.to_shrinking / leaving if leaving else 0.0
    up = pause.to_growing / leaving if leaving else 0.0
    steps = microtubule.catastrophe_steps
    if steps > 1 and pause.from_growing:
        # The odds of taking all the steps before a pause are 1 / ((1 + a/nω_c)^n − 1).
        with np.errstate(divide="ignore", over="ignore"):
            rate = pause.from_growing / np.expm1(
                steps * np.log1p(pause.from_growing / (steps * rate))
            )
    return rate + pause.from_growing * down, microtubule.rescue_rate + pause.from_shrinking * up


def excess_growth(microtubule: Microtubule, force: float) -> float:
    """v₊·ω_r − v₋·ω_c under a constant force. Growth is bounded where this is negative."""
    speed = float(microtubule.speed_under(force))
    down, up = effective_rates(microtubule, microtubule.catastrophe_at(speed))
    return speed * up - microtubule.shrink_speed * float(down)


def critical_force(microtubule: Microtubule) -> float:
    """The constant force in pN above which growth is bounded; ∓inf if it always or never is."""
    from scipy.optimize import brentq

    require_classic(microtubule)
    reach = _FORCE_RANGE * microtubule.force_scale
    high = min(microtubule.stall_force, reach)
    if high < -reach:
        return -math.inf
    if excess_growth(microtubule, high) >= 0:
        return microtubule.stall_force
    # Step down from the stall force, so that a user's law is asked only for speeds that matter.
    while (low := high - microtubule.force_scale) > -reach:
        if excess_growth(microtubule, low) >= 0:
            return brentq(lambda force: excess_growth(microtubule, force), low, high, xtol=1e-13)
        high = low
    return -math.inf


def require_bounded(microtubule: Microtubule, load: Load) -> float:
    """v₋·ω_c − v₊·ω_r under a uniform load, or an error unless that is positive."""
    require_classic(microtubule, load)
    force = float(load.force_at(np.zeros(1))[0])
    rate = microtubule.catastrophe_at(microtubule.speed_under(force))
    loss = microtubule.shrink_speed * float(effective_rates(microtubule, rate)[0])
    shortfall = -excess_growth(microtubule, force)
    if shortfall <= _CRITICAL * loss:
        raise unbounded(microtubule)
    return shortfall


def require_moving(microtubule: Microtubule) -> None:
    """Refuse a pause that never ends, which freezes each microtubule wherever it is."""
    require_classic(microtubule)
    pause = microtubule.pause or NO_PAUSE
    if (pause.from_growing or pause.from_shrinking) and not pause.to_growing + pause.to_shrinking:
        raise NoSteadyStateError("pause: there is no single steady state, as a pause never ends")


def require_shrinking(microtubule: Microtubule, load: Load) -> None:
    """Refuse a microtubule that neither grows nor has catastrophes, and so keeps its length."""
    require_classic(microtubule, load)
    pause = microtubule.pause or NO_PAUSE
    forces = forces_of(load, np.array([0.0, 1e-6]))
    stalled = np.abs(microtubule.speed_under(forces)) < 1e-14
    leaves = microtubule.catastrophe_at(0.0) or pause.from_growing * pause.to_shrinking
    if stalled.all() and not leaves:
        raise NoSteadyStateError(
            "catastrophe: there is no single steady state, as a microtubule with no growth and no "
            "catastrophes keeps its length"
        )


def unbounded(microtubule: Microtubule) -> NoSteadyStateError:
    """The error for growth without bound."""
    force = critical_force(microtubule)
    remedy = "no finite force would bound it"
    if math.isfinite(force):
        scaled = force / microtubule.force_scale
        remedy = f"it is bounded above the critical force, {force:.5g} pN (f_c = {scaled:.5g})"
    return NoSteadyStateError(f"there is no steady state: growth is unbounded here; {remedy}")


def two_traps() -> NoSteadyStateError:
    """The error for a long-time state that depends on the start."""
    return NoSteadyStateError(
        "nucleation_rate: there is no single steady state, as microtubules stay for ever both at "
        "length 0 and at the far end"
    )
