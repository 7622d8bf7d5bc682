"""What the microtubule grows against. A new load is one more subclass of `Load`."""

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator

from mastereq import units
from mastereq.arrays import Floats
from mastereq.model.spec import LARGEST, Length, Measure, OptionalRate, Spec, call_on_array


class Load(Spec):
    """A force F(x) in pN that resists growth at length x in µm."""

    kind: ClassVar[str]

    def force_at(self, length: Floats) -> Floats:
        """F at each length."""
        return np.zeros(np.shape(length))

    @property
    def uniform(self) -> bool:
        """Whether F is known to be the same at every length."""
        return False

    @property
    def monotone(self) -> bool:
        """Whether F is known never to fall with length."""
        return self.uniform

    @property
    def kinks(self) -> tuple[float, ...]:
        """The lengths at which F is known not to be smooth."""
        return ()

    def length_at(self, force: float) -> float | None:
        """Where F passes this force: inf if it never does, None if that has to be searched for."""
        return None


class _Uniform(Load):
    @property
    def uniform(self) -> bool:
        return True


class Free(_Uniform):
    """No force and no obstacle."""

    kind: ClassVar[str] = "free"


class ConstantForce(_Uniform):
    """F(x) = `force`. A negative force assists growth."""

    kind: ClassVar[str] = "constant"
    force: Annotated[float, BeforeValidator(Measure(units.FORCE, -LARGEST))]

    def force_at(self, length: Floats) -> Floats:
        return np.full(np.shape(length), self.force)


class Wall(_Uniform):
    """A rigid wall at L = `position`, to which the tip sticks until a catastrophe.

    dQ₊/dt = −ω_c,L·Q₊ + ω_r·Q₋ + v₊p₊(L) and dQ₋/dt = ω_c,L·Q₊ − (ω_r + v₋/Δ)·Q₋, where Δ is
    `release_length` (0: the limit, Q₋ = 0) and ω_c,L is `catastrophe_rate` (absent: the law's
    value at v₊ = 0).
    """

    kind: ClassVar[str] = "wall"
    position: Annotated[float, BeforeValidator(Measure(units.LENGTH, zero=False))]
    release_length: Length = 0.0
    catastrophe_rate: OptionalRate = None


class Elastic(Load):
    """F(x) = k·(x − x₀) beyond x₀ = `position`, where k is `stiffness`."""

    kind: ClassVar[str] = "elastic"
    stiffness: Annotated[float, BeforeValidator(Measure(units.STIFFNESS))]
    position: Length = 0.0

    def force_at(self, length: Floats) -> Floats:
        return self.stiffness * np.maximum(length - self.position, 0.0)

    @property
    def uniform(self) -> bool:
        return self.stiffness == 0

    @property
    def monotone(self) -> bool:
        return True

    @property
    def kinks(self) -> tuple[float, ...]:
        return (self.position,) if self.stiffness and self.position else ()

    def length_at(self, force: float) -> float | None:
        if force <= 0:
            return 0.0
        return self.position + force / self.stiffness if self.stiffness else math.inf


class ForceProfile(Load):
    """Any F(x), from µm to pN.

    >>> load = ForceProfile(lambda x: 0.05 * np.maximum(x - 2, 0) ** 2, breaks=[2])

    Name in `breaks` the lengths at which F or its slope jumps, and both ends of any narrow
    feature: a function can only be sampled.
    """

    kind: ClassVar[str] = "function"
    function: Callable[[Any], Any]
    breaks: tuple[Length, ...] = ()

    def force_at(self, length: Floats) -> Floats:
        return call_on_array(self.function, length, "load")

    @property
    def kinks(self) -> tuple[float, ...]:
        return tuple(sorted(set(self.breaks) - {0.0}))


def wall_of(load: Load) -> float:
    """The wall's position; inf for a load that has none."""
    return load.position if isinstance(load, Wall) else math.inf
