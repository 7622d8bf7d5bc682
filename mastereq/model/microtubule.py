"""The microtubule's own parameters, and how its speed and catastrophe rate depend on force."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import InputError, suggestion
from mastereq.model.laws import Flyvbjerg, Janson
from mastereq.model.spec import (
    LARGEST,
    Measure,
    OptionalRate,
    Rate,
    Spec,
    call_on_array,
    count_up_to,
    measures,
)

BOLTZMANN = 1.380649e-5  # pN·µm/K
MAX_STEPS = 50
LAWS = ("flyvbjerg", "janson")
_MAX_EXPONENT = 50.0  # a speed e^50 times the usual is as good as infinite, and does not overflow


class _LawOrRate(Measure):
    def __call__(self, value: object) -> Any:
        if callable(value):
            return value
        if isinstance(value, str) and value.strip()[:1].isalpha():
            name = value.strip().lower()
            if name not in LAWS:
                raise InputError(
                    f"{value!r:.60} is neither a law nor a rate; {suggestion(name, LAWS)}"
                )
            return name
        return super().__call__(value)


def _positive(dimension: units.Dimension) -> BeforeValidator:
    return BeforeValidator(Measure(dimension, zero=False))


class Pause(Spec):
    """Rates into and out of a third state, in which the length does not change."""

    from_growing: Rate = 0.0
    from_shrinking: Rate = 0.0
    to_growing: Rate = 0.0
    to_shrinking: Rate = 0.0


NO_PAUSE = Pause()


class Microtubule(Spec):
    """Grows at v₊ = d·[ω_on·e^(−θf) − ω_off·e^((1−θ)f)] under a force F = f·k_BT/d.

    >>> Microtubule(on_rate=50, rescue_rate="3 /min").rescue_rate
    0.05

    Give `on_rate` or the unloaded `growth_speed`. `catastrophe` is "flyvbjerg", "janson", a
    constant rate, or a function from v₊ in µm/s to a rate in 1/s. docs/scenarios.md has every key.
    """

    on_rate: OptionalRate = None
    rescue_rate: Rate
    growth_speed: Annotated[float | None, BeforeValidator(Measure(units.SPEED, -LARGEST))] = None
    shrink_speed: Annotated[float, _positive(units.SPEED)] = 0.3
    catastrophe: Annotated[
        str | float | Callable[[Any], Any], BeforeValidator(_LawOrRate(units.RATE))
    ] = "flyvbjerg"
    off_rate: Rate = 6.0
    dimer_size: Annotated[float, _positive(units.LENGTH)] = 0.6e-3
    temperature: Annotated[float, _positive(units.TEMPERATURE)] = 300.0
    load_distribution: Annotated[float, BeforeValidator(Measure(units.NUMBER, high=1))] = 1.0
    nucleation_rate: OptionalRate = None
    catastrophe_steps: Annotated[int, BeforeValidator(count_up_to(MAX_STEPS))] = 1
    hydrolysis_rate: Annotated[float, _positive(units.RATE_PER_LENGTH)] = 3.7
    hydrolysis_speed: Annotated[float, _positive(units.SPEED)] = 4.2e-3
    janson_slope: Annotated[float, BeforeValidator(Measure(units.TIME_PER_SPEED))] = 1.38e4
    janson_offset: Annotated[float, _positive(units.TIME)] = 20.0
    pause: Pause | None = None

    @model_validator(mode="after")
    def _has_one_speed(self) -> Self:
        if (self.on_rate is None) == (self.growth_speed is None):
            raise InputError("on_rate: give exactly one of on_rate and growth_speed")
        if self.growth_speed is not None and self.growth_speed < -self.dimer_size * self.off_rate:
            raise InputError(
                "growth_speed: below −dimer_size × off_rate, the speed with no tubulin"
            )
        return self

    def replace(self, **values: Any) -> Self:
        """A copy with other values. A new `on_rate` displaces `growth_speed`, and the reverse."""
        if values.keys() & {"on_rate", "growth_speed"}:
            values = {"on_rate": None, "growth_speed": None, **values}
        pausing = {key: values.pop(key) for key in measures(Pause) if key in values}
        if pausing:
            values["pause"] = (values.get("pause") or self.pause or NO_PAUSE).replace(**pausing)
        return super().replace(**values)

    @property
    def attachment_rate(self) -> float:
        """ω_on, as given or as it follows from `growth_speed`."""
        if self.growth_speed is None:
            return self.on_rate or 0.0
        return max(0.0, self.growth_speed / self.dimer_size + self.off_rate)

    @property
    def force_scale(self) -> float:
        """F₀ = k_BT/d, in pN."""
        return BOLTZMANN * self.temperature / self.dimer_size

    @property
    def stall_force(self) -> float:
        """The force at which v₊ = 0, in pN: F₀·ln(ω_on/ω_off)."""
        if self.attachment_rate == 0:
            return -math.inf
        if self.off_rate == 0:
            return math.inf
        return self.force_scale * math.log(self.attachment_rate / self.off_rate)

    def speed_under(self, force: ArrayLike) -> Floats:
        """v₊ in µm/s under forces in pN. It is negative past the stall force."""
        f = np.asarray(force, dtype=float) / self.force_scale
        theta = self.load_distribution
        on = np.exp(np.minimum(-theta * f, _MAX_EXPONENT))
        off = np.exp(np.minimum((1 - theta) * f, _MAX_EXPONENT))
        if self.growth_speed is None:
            return self.dimer_size * (self.attachment_rate * on - self.off_rate * off)
        # Written so that the unloaded speed is the given one to the last digit.
        return self.growth_speed * on + self.dimer_size * self.off_rate * (on - off)

    def catastrophe_at(self, speed: ArrayLike) -> Floats:
        """ω_c in 1/s at growth speeds in µm/s. Below speed 0 it keeps its value at 0."""
        forward = np.maximum(np.asarray(speed, dtype=float), 0.0)
        if callable(self.catastrophe):
            rates = call_on_array(self.catastrophe, forward, "catastrophe")
            if (rates < 0).any():
                raise InputError(
                    f"catastrophe: the function gives a negative rate, {rates.min():g}"
                )
            return rates
        if self.catastrophe == "flyvbjerg":
            return Flyvbjerg(self.hydrolysis_rate, self.hydrolysis_speed, self.dimer_size)(forward)
        if self.catastrophe == "janson":
            return Janson(self.janson_slope, self.janson_offset)(forward)
        return np.full_like(forward, self.catastrophe)
