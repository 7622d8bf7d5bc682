"""A scenario as the two-state formulas see it, and the refusal of one that they do not fit."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mastereq.errors import InputError
from mastereq.model.dynamics import States
from mastereq.model.loads import Load
from mastereq.model.microtubule import Microtubule
from mastereq.model.scenario import Scenario, with_options

Kind = TypeVar("Kind", bound=Load)


class NotApplicableError(InputError):
    """The formula does not hold for this scenario."""


def microtubule_of(scenario: Scenario) -> Microtubule:
    """The microtubule after all changes, which must have two states."""
    own = with_options(scenario).schedule()[-1][1]
    states = States.covering([own])
    if states.count > 2:
        key = "catastrophe_steps" if states.ages > 1 else "pause"
        raise InputError(
            f"{key}: the closed forms hold for two states only, with no pauses and a catastrophe "
            "of one step; solve and stationary handle this scenario"
        )
    return own


def load_of(scenario: Scenario, kind: type[Kind]) -> Kind:
    """The load, which must be of this kind."""
    if not isinstance(scenario.load, kind):
        raise NotApplicableError(f"load: this formula is for kind {kind.kind!r}")
    return scenario.load


def require(condition: object, message: str) -> None:
    """Refuse a scenario that a formula does not hold for."""
    if not condition:
        raise NotApplicableError(message)


@dataclass(frozen=True)
class Rates:
    """v₊, v₋, ω_c and ω_r under one force."""

    up: float
    down: float
    catastrophe: float
    rescue: float

    @classmethod
    def under(cls, own: Microtubule, force: float) -> "Rates":
        speed = float(own.speed_under(force))
        return cls(speed, own.shrink_speed, float(own.catastrophe_at(speed)), own.rescue_rate)

    @classmethod
    def of(cls, scenario: Scenario) -> "Rates":
        """At length 0."""
        return cls.under(microtubule_of(scenario), float(scenario.load.force_at(np.zeros(1))[0]))

    @property
    def excess(self) -> float:
        """v₊·ω_r − v₋·ω_c."""
        return self.up * self.rescue - self.down * self.catastrophe

    @property
    def drift(self) -> float:
        """J. With no switching at all, a growing microtubule keeps its speed."""
        total = self.rescue + self.catastrophe
        return self.excess / total if total else self.up
