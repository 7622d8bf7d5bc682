"""The model as every method sees it: states, each with a velocity, and the rates between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats
from mastereq.model.loads import Load, Wall, wall_of
from mastereq.model.microtubule import NO_PAUSE, Microtubule
from mastereq.model.scenario import Resume, Scenario
from mastereq.model.starts import Start

# The rounding of a force that was meant to be the stall force leaves a speed about this small,
# relative to the on and off terms that cancel in it.
_STALLED = 1e-14


@dataclass(frozen=True)
class States:
    """The numbering: growing at each age from 0 to `ages` − 1, then shrinking, then paused."""

    ages: int = 1
    pauses: bool = False

    @property
    def shrinking(self) -> int:
        return self.ages

    @property
    def paused(self) -> int:
        return self.ages + 1

    @property
    def count(self) -> int:
        return self.ages + 1 + self.pauses

    @classmethod
    def covering(cls, microtubules: list[Microtubule]) -> "States":
        """One numbering that serves all of them."""
        return cls(
            max(one.catastrophe_steps for one in microtubules),
            any(p.from_growing or p.from_shrinking for one in microtubules if (p := one.pause)),
        )


@dataclass(frozen=True)
class Dynamics:
    """∂ₜp = −∂ₓ(v·p) + (K₀ + ω_c(x)·K₁)·p while no parameter changes.

    A rate matrix holds the rate from state j to state i at [i, j]; its columns add up to 0.
    """

    microtubule: Microtubule
    load: Load
    states: States

    @classmethod
    def of(cls, microtubule: Microtubule, load: Load) -> "Dynamics":
        """The dynamics with just the states that this microtubule needs."""
        return cls(microtubule, load, States.covering([microtubule]))

    def growth_speed(self, length: ArrayLike) -> Floats:
        """v₊(x), which is negative beyond a stall length."""
        own = self.microtubule
        speed = own.speed_under(self.load.force_at(np.asarray(length, dtype=float)))
        return np.where(np.abs(speed) <= _STALLED * own.dimer_size * own.off_rate, 0.0, speed)

    def catastrophe_rate(self, length: ArrayLike) -> Floats:
        """ω_c(x)."""
        return self.microtubule.catastrophe_at(self.growth_speed(length))

    def velocities(self, length: Floats) -> Floats:
        """The velocity of each state (rows) at each length."""
        velocities = np.zeros((self.states.count, len(length)))
        velocities[: self.states.ages] = self.growth_speed(length)
        velocities[self.states.shrinking] = -self.microtubule.shrink_speed
        return velocities

    @cached_property
    def fixed_rates(self) -> Floats:
        """K₀: rescues and pauses. Growth always restarts at age 0."""
        states, pause = self.states, self.microtubule.pause or NO_PAUSE
        rates = np.zeros((states.count, states.count))
        rates[0, states.shrinking] = self.microtubule.rescue_rate
        if states.pauses:
            rates[states.paused, : states.ages] = pause.from_growing
            rates[states.paused, states.shrinking] = pause.from_shrinking
            rates[0, states.paused] = pause.to_growing
            rates[states.shrinking, states.paused] = pause.to_shrinking
        return _with_losses(rates)

    @cached_property
    def ageing(self) -> Floats:
        """K₁: the n steps to a catastrophe, each at n times ω_c."""
        steps = self.microtubule.catastrophe_steps
        rates = np.zeros((self.states.count, self.states.count))
        for age in range(self.states.ages):
            rates[age + 1 if age + 1 < steps else self.states.shrinking, age] = steps
        return _with_losses(rates)

    @cached_property
    def nucleation_rate(self) -> float:
        """The rate of leaving length 0: inf if it reflects, 0 if nothing can grow there."""
        if self.growth_speed(0.0) <= 0:
            return 0.0
        given = self.microtubule.nucleation_rate
        return math.inf if given is None else given

    @property
    def wall(self) -> float:
        """The wall's position, or inf."""
        return wall_of(self.load)

    @property
    def release_rate(self) -> float:
        """v₋/Δ, the rate at which a shrinking microtubule leaves the wall; inf for Δ = 0."""
        delta = self.load.release_length if isinstance(self.load, Wall) else 0.0
        return self.microtubule.shrink_speed / delta if delta else math.inf

    @cached_property
    def wall_catastrophe_rate(self) -> float:
        """ω_c,L."""
        given = self.load.catastrophe_rate if isinstance(self.load, Wall) else None
        return float(self.microtubule.catastrophe_at(0.0)) if given is None else given

    @cached_property
    def wall_rates(self) -> Floats:
        """The rates between states at the wall, where ageing goes on and no pause begins."""
        rescue = np.zeros_like(self.ageing)
        rescue[0, self.states.shrinking] = self.microtubule.rescue_rate
        return _with_losses(rescue) + self.wall_catastrophe_rate * self.ageing


def _with_losses(rates: Floats) -> Floats:
    return rates - np.diag(rates.sum(axis=0))


@dataclass(frozen=True)
class Epoch:
    """A stretch of time without a change."""

    begin: float
    end: float
    dynamics: Dynamics


@dataclass(frozen=True)
class Timeline:
    """A scenario as one start and the epochs that follow it, all with the same states.

    A scenario that resumes another has that one's epochs first, at negative times. `before` is
    the dynamics whose steady state a stationary start means. The last epoch never ends.
    """

    start: Start
    before: Dynamics
    epochs: tuple[Epoch, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> "Timeline":
        steps: list[tuple[float, Microtubule, Load]] = []
        origin, span = 0.0, math.inf
        while True:
            schedule = scenario.schedule()
            steps[:0] = [(origin + at, one, scenario.load) for at, one in schedule if at <= span]
            if not isinstance(scenario.initial, Resume):
                break
            span = scenario.initial.time
            scenario, origin = scenario.initial.scenario, origin - span
        states = States.covering([one for _, one, _ in steps])
        ends = [begin for begin, _, _ in steps[1:]] + [math.inf]
        epochs = tuple(
            Epoch(begin, end, Dynamics(one, load, states))
            for (begin, one, load), end in zip(steps, ends, strict=True)
            if end > begin
        )
        return cls(scenario.initial, Dynamics(scenario.microtubule, scenario.load, states), epochs)
