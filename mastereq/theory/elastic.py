"""The elastic obstacle with rescue: the steady state, and the mean-field theory of the force."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mastereq import units
from mastereq.arrays import Floats
from mastereq.model import balance
from mastereq.model.classic import require_classic
from mastereq.model.dynamics import Dynamics
from mastereq.model.microtubule import Microtubule
from mastereq.model.scenario import Scenario
from mastereq.model.starts import Point, Stationary
from mastereq.solvers.direct.path import trace
from mastereq.solvers.direct.steady import steady_state
from mastereq.theory.free import critical_force_logarithmic
from mastereq.theory.peak import pushing
from mastereq.theory.setting import Rates, require


def elastic_density(scenario: Scenario, length: ArrayLike) -> Floats:
    """The exact steady state, P(x) ∝ (1 + v₋/v₊(x))·exp(∫dx/λ(x))."""
    own, load = pushing(scenario)
    dynamics, x = Dynamics.of(own, load), np.asarray(length, dtype=float)
    steady = steady_state(dynamics)
    path = trace(dynamics, 0.0, 1.0, past=float(steady.knots[-1]))

    def log_flux(at: Floats) -> Floats:
        return own.rescue_rate * at / own.shrink_speed - path.hazard(path.time_at(at))

    # The normalisation is that of the fullest cell of the steady state's shrinking probability.
    masses = steady.amounts[:, 1, 0]
    cell = int(masses.argmax()) if len(masses) else 0
    require(len(masses) and masses[cell] > 0, "the steady state is a point mass, with no density")
    nodes, weights = np.polynomial.legendre.leggauss(5)
    width = steady.knots[cell + 1] - steady.knots[cell]
    logs = log_flux(steady.knots[cell] + width * (nodes + 1) / 2)
    scale = masses[cell] / (np.exp(logs - logs[2]) @ weights * width / 2)
    inside = np.clip(x, 0, path.end)
    total = (1 + own.shrink_speed / dynamics.growth_speed(inside)) * np.exp(
        log_flux(inside) - logs[2]
    )
    return np.where((x >= 0) & (x <= path.end), scale * total, 0.0)


def most_probable_force(scenario: Scenario, *, exact: bool = False) -> float:
    """The root of the paper's condition v₊ω_r − v₋ω_c = −(k/F₀)·v₋v₊, which takes v₊ ∝ e^−f.

    It is negative where P(x) has no maximum beyond x₀. With `exact`, it is the force at the
    maximum of P(x) itself, at or beyond x₀.
    """
    own, load = pushing(scenario)
    if not exact:
        extra = load.stiffness * own.shrink_speed / own.force_scale
        return balance.critical_force(own.replace(rescue_rate=own.rescue_rate + extra))
    from scipy.optimize import brentq

    def slope(force: float) -> float:
        """d ln P/dx, times v₊."""
        rates, step = Rates.under(own, force), 1e-6 * own.force_scale
        slowing = float(own.speed_under(force - step) - own.speed_under(force + step)) / (2 * step)
        return rates.excess / rates.down + load.stiffness * slowing * rates.down / (
            rates.up + rates.down
        )

    forces = np.linspace(0, min(own.stall_force, 40 * own.force_scale), 65)
    falling = [slope(force) < 0 for force in forces]
    if falling[0] or not any(falling):
        return 0.0 if falling[0] else own.stall_force
    first = falling.index(True)
    return brentq(slope, forces[first - 1], forces[first], xtol=1e-12)


def most_probable_force_logarithmic(scenario: Scenario) -> float:
    """The logarithmic critical force, with ω_r + k·v₋/F₀ for ω_r."""
    own, load = pushing(scenario)
    extra = load.stiffness * own.shrink_speed / own.force_scale
    return critical_force_logarithmic(Scenario(own.replace(rescue_rate=own.rescue_rate + extra)))


def elastic_width(scenario: Scenario, *, simplified: bool = False) -> float:
    """The Gaussian width: σ² = (F₀/k)·v₊v₋ / (v₊ω_r + v₋ω_c) at the most probable force.

    `simplified` gives σ = (F₀/k) / √(1 + 2F₀ω_r / k·v₋).
    """
    own, load = pushing(scenario)
    reach = own.force_scale / load.stiffness
    if simplified:
        return reach / math.sqrt(1 + 2 * reach * own.rescue_rate / own.shrink_speed)
    force = most_probable_force(scenario)
    require(math.isfinite(force) and force < own.stall_force, "catastrophe: P(x) has no peak")
    rates = Rates.under(own, force)
    return math.sqrt(
        reach * rates.up * rates.down / (rates.up * rates.rescue + rates.down * rates.catastrophe)
    )


def mean_field_force(scenario: Scenario) -> float:
    """The force at which the mean velocity is 0: the critical force, or 0 if that is negative."""
    return max(balance.critical_force(_rescued(scenario)), 0.0)


def _rescued(scenario: Scenario) -> Microtubule:
    own = pushing(scenario)[0]
    require(own.rescue_rate, "rescue_rate: the mean field of the steady state needs rescues")
    return own


def mean_field_force_janson(scenario: Scenario) -> float:
    """The same in closed form, for Janson's law and θ = 1: F₀·ln(ω_on/ω_av)."""
    own = _rescued(scenario)
    require(own.catastrophe == "janson" and own.janson_slope, "catastrophe: this is for 'janson'")
    require(own.load_distribution == 1, "load_distribution: this closed form needs θ = 1")
    slope = own.janson_slope * own.dimer_size
    half = own.janson_offset / (2 * slope)
    balanced = (
        math.sqrt(half**2 + own.shrink_speed / (own.rescue_rate * slope * own.dimer_size)) - half
    )
    return max(own.force_scale * math.log(own.attachment_rate / (balanced + own.off_rate)), 0.0)


def mean_field_validity(scenario: Scenario) -> float:
    """(⟨x⟩ − x₀) / (σ/2). The mean field holds where this is large; `summary` asks for 5."""
    excursion = mean_field_force(scenario) / pushing(scenario)[1].stiffness
    return 2 * excursion / elastic_width(scenario, simplified=True)


def relaxation_time(scenario: Scenario, *, simplified: bool = False) -> float:
    """The paper's τ_d = (F₀/k)·(ω_r + ω_c) / (v₊ω_r + v₋·dω_c/df), at the mean-field force.

    `simplified` puts 2·v₋ω_c in the denominator.
    """
    own, force = _rescued(scenario), mean_field_force(scenario)
    require(0 < force < own.stall_force, "rescue_rate: the mean field pushes with no force here")
    rates, step = Rates.under(own, force), 1e-4
    above, below = (Rates.under(own, force + side * step * own.force_scale) for side in (1, -1))
    restoring = rates.up * rates.rescue + rates.down * (above.catastrophe - below.catastrophe) / (
        2 * step
    )
    if simplified:
        restoring = 2 * rates.down * rates.catastrophe
    return (
        own.force_scale
        / pushing(scenario)[1].stiffness
        * (rates.rescue + rates.catastrophe)
        / restoring
    )


def mean_field_time_course(scenario: Scenario, time: ArrayLike) -> Floats:
    """The force at these times from d⟨x⟩/dt = J(⟨F⟩), through all the scenario's changes.

    It starts from the scenario's point, or from the mean-field force for a stationary start.
    """
    from scipy.integrate import solve_ivp

    load, start = pushing(scenario)[1], scenario.initial
    for stage in scenario.stages():
        require_classic(stage.microtubule, stage.load)
        require(stage.load == load, "change: the time course needs a load that stays the same")
    require(
        isinstance(start, Point | Stationary), "initial: this needs a point or stationary start"
    )
    length = getattr(start, "length", 0.0)
    if isinstance(start, Stationary):
        length = load.position + mean_field_force(scenario.replace(changes=())) / load.stiffness
    times = np.asarray(units.magnitude(time, units.TIME), dtype=float)
    require((times >= 0).all(), "time: must not be negative")
    lengths = np.full(times.shape, length)
    schedule = [(stage.at, stage.microtubule) for stage in scenario.stages()]
    for (begin, own), end in zip(
        schedule, [at for at, _ in schedule[1:]] + [math.inf], strict=True
    ):
        if (end := min(end, times.max())) <= begin:
            continue

        def velocity(_: float, x: Floats, own: Microtubule = own) -> float:
            drift = Rates.under(own, float(load.force_at(x)[0])).drift
            return drift * float(np.clip(x[0] / 1e-9, 0, 1)) if drift < 0 else drift

        path = solve_ivp(
            velocity, (begin, end), [length], "LSODA", dense_output=True, rtol=1e-10, atol=1e-12
        ).sol
        if (due := (times >= begin) & (times <= end)).any():
            lengths[due] = path(times[due])[0]
        length = path(end)[0]
    return load.force_at(lengths)
