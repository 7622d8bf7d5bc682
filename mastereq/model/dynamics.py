"""The model as every method sees it: states, each with a velocity, and the rates between them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mastereq.arrays import Floats, Integers
from mastereq.model.loads import Load, Wall, wall_of
from mastereq.model.microtubule import NO_PAUSE, Microtubule
from mastereq.model.scenario import Resume, Scenario
from mastereq.model.starts import Start

# The rounding of a force that was meant to be the stall force leaves a speed about this small,
# relative to the on and off terms that cancel in it.
_STALLED = 1e-14
_KNOWN_LOADS = ("free", "constant", "wall", "elastic")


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

    @cached_property
    def phases(self) -> tuple[str, ...]:
        """The states' names, with the ages taken as one. A phase has one velocity."""
        return ("growing", "shrinking", "paused")[: 2 + self.pauses]

    @cached_property
    def phase_of(self) -> Integers:
        """Each state's place in `phases`."""
        return np.maximum(np.arange(self.count) - self.ages + 1, 0)

    @classmethod
    def covering(cls, microtubules: list[Microtubule]) -> "States":
        """One numbering that serves all of them."""
        return cls(
            max(one.catastrophe_steps for one in microtubules),
            any(p.from_growing or p.from_shrinking for one in microtubules if (p := one.pause)),
        )


class Coefficients(NamedTuple):
    """The equation's coefficients. The last axes are those of the lengths and times."""

    speeds: Floats  # [phase, ...], with their signs
    strengths: Floats  # [law, ...], the factor of each matrix in `Dynamics.switches`


class Ends(NamedTuple):
    """The rates at length 0 and at the wall. The first axes are those of the times."""

    nucleation_rate: Floats  # inf if length 0 reflects; it acts only while v₊(0) > 0
    release_rate: Floats  # of a shrinking tip from the wall; inf if it leaves at once
    wall_rates: Floats  # [..., to, from], out of the states that the wall holds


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

    def speeds(self, length: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        """The velocity of each phase (first axis). Lengths and times broadcast together."""
        speeds = np.zeros((len(self.states.phases), *np.broadcast(length, time).shape))
        speeds[0], speeds[1] = self.growth_speed(length), -self.microtubule.shrink_speed
        return speeds

    def velocities(self, length: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        """The velocity of each state (first axis)."""
        return self.speeds(length, time)[self.states.phase_of]

    @cached_property
    def switches(self) -> Floats:
        """[law, to, from]: the switches that each rate law drives, at strength 1."""
        return np.array([self.fixed_rates, self.ageing])

    def coefficients(self, length: ArrayLike, time: ArrayLike = 0.0) -> Coefficients:
        """The speeds, and the strength of each rate law."""
        speeds = self.speeds(length, time)
        strengths = np.ones((2, *speeds.shape[1:]))
        strengths[1] = self.microtubule.catastrophe_at(speeds[0])
        return Coefficients(speeds, strengths)

    def rates(self, length: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        """K, as [..., to, from]."""
        return np.tensordot(self.coefficients(length, time).strengths, self.switches, (0, 0))

    def force(self, length: ArrayLike, time: ArrayLike = 0.0) -> Floats:
        """F in pN."""
        return self.load.force_at(np.broadcast_arrays(np.asarray(length, dtype=float), time)[0])

    def kinks(self, time: ArrayLike = 0.0) -> Floats:
        """[kink, ...]: the lengths at which a speed or a rate is known not to be smooth.

        Each row is a smooth path through the epoch. Rows may cross, and may lie below 0.
        """
        return np.multiply.outer(np.array(self.load.kinks), np.ones(np.shape(time)))

    def wall_at(self, time: ArrayLike = 0.0) -> Floats:
        """The wall's position, or inf."""
        return np.full(np.shape(time), wall_of(self.load))

    def ends(self, time: ArrayLike = 0.0) -> Ends:
        """The rates at the two ends."""
        shape, given = np.shape(time), self.microtubule.nucleation_rate
        return Ends(
            np.full(shape, math.inf if given is None else given),
            np.full(shape, self.release_rate),
            np.full((*shape, *self.wall_rates.shape), self.wall_rates),
        )

    @property
    def varies_with_length(self) -> bool:
        """Whether a speed or a rate may differ from one length to another."""
        return not self.load.uniform

    @property
    def varies_with_time(self) -> bool:
        """Whether anything here, the ends included, may change during the epoch."""
        return False

    @property
    def may_hide_features(self) -> bool:
        """Whether a user's formula or function may have narrow features that no kink marks."""
        return callable(self.microtubule.catastrophe) or self.load.kind not in _KNOWN_LOADS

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
    """A stretch of time in which the dynamics are smooth in time.

    The times that `dynamics` takes are those of `begin` and `end`. An epoch is `resumed` if it is
    the first of a scenario that goes on from another. Its wall must then clear every microtubule,
    whereas a wall that a change moves inwards shortens those beyond it.
    """

    begin: float
    end: float
    dynamics: Dynamics
    resumed: bool = False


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
        origin, span, origins = 0.0, math.inf, set()
        while True:
            schedule = scenario.schedule()
            steps[:0] = [(origin + at, one, scenario.load) for at, one in schedule if at <= span]
            if not isinstance(scenario.initial, Resume):
                break
            origins.add(origin)
            span = scenario.initial.time
            scenario, origin = scenario.initial.scenario, origin - span
        states = States.covering([one for _, one, _ in steps])
        ends = [begin for begin, _, _ in steps[1:]] + [math.inf]
        epochs = tuple(
            Epoch(begin, end, Dynamics(one, load, states), begin in origins)
            for (begin, one, load), end in zip(steps, ends, strict=True)
            if end > begin
        )
        return cls(scenario.initial, Dynamics(scenario.microtubule, scenario.load, states), epochs)

    @property
    def settled(self) -> Dynamics:
        """The dynamics that hold in the end, and do not vary with time."""
        return self.epochs[-1].dynamics
