"""The base of every immutable input: checked fields, converted to µm, s, pN and K on entry."""

import numbers
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import InputError, suggestion

# Far beyond any microtubule, yet products of a few such numbers stay inside a double.
LARGEST, SMALLEST = 1e15, 1e-30


@dataclass(frozen=True)
class Measure:
    """What a numeric key takes: a dimension and a range."""

    dimension: units.Dimension
    low: float = 0.0
    high: float = LARGEST
    zero: bool = True
    whole: bool = False

    def __call__(self, value: object) -> Any:
        if value is None:
            return None
        number = units.convert(value, self.dimension)
        unit = "" if self.dimension == units.NUMBER else f" {self.dimension.unit}"
        if number < 0 <= self.low:
            raise InputError(f"must not be negative, and is {number:g}{unit}")
        if number == 0 and not self.zero:
            raise InputError("must be above 0")
        if not self.low <= number <= self.high:
            limits = f"{self.low:g} to {self.high:g}{unit}"
            raise InputError(f"{number:g}{unit} is outside the limits, {limits}")
        if 0 < abs(number) < SMALLEST:
            raise InputError(f"{number:g}{unit} is below the limit of {SMALLEST:g}; write 0")
        if self.whole and number != round(number):
            raise InputError(f"must be a whole number, and is {number:g}")
        return round(number) if self.whole else number

    def check(self, value: object, key: str) -> Any:
        """The value converted, or an error that names the key."""
        try:
            return self(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None


def count_up_to(high: float, low: int = 1) -> Measure:
    """A whole number in a range."""
    return Measure(units.NUMBER, low, high, whole=True)


Length = Annotated[float, BeforeValidator(Measure(units.LENGTH))]
Time = Annotated[float, BeforeValidator(Measure(units.TIME))]
Rate = Annotated[float, BeforeValidator(Measure(units.RATE))]
OptionalRate = Annotated[float | None, BeforeValidator(Measure(units.RATE))]


def choice(value: object, names: tuple[str, ...], key: str = "") -> str:
    """The one of these names that was typed, in any letter case."""
    typed = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    for name in names:
        if name.lower() == typed:
            return name
    problem = f"{value!r:.60} is not known; {suggestion(typed, names)}"
    raise InputError(f"{key}: {problem}" if key else problem)


def one_of(*names: str) -> BeforeValidator:
    """A field that takes one of these names."""
    return BeforeValidator(lambda value: choice(value, names))


def seed_or_fresh(seed: object) -> int:
    """The seed as a whole number, also from a result's attribute; a fresh one for None."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, str) and seed.isascii() and seed.isdigit() and len(seed) < 100:
        return int(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"seed: must be a whole number from 0 up, not {seed!r:.60}")
    return int(seed)


if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass

    class _Meta(ModelMetaclass):
        """Makes type checkers read `Spec.__init__`, which also takes text and positions."""
else:
    _Meta = type(BaseModel)


class Spec(BaseModel, metaclass=_Meta):
    """Immutable, hashable, and strict about its keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True
    )

    def __init__(self, /, *args: Any, **values: Any) -> None:
        fields = list(type(self).model_fields)
        positional = dict(zip(fields, args, strict=False))
        if len(args) > len(fields) or positional.keys() & values.keys():
            raise TypeError(f"{type(self).__name__} takes each of {', '.join(fields)} once")
        for key in values:
            if key not in fields:
                raise InputError(f"{key}: unknown key; {suggestion(key, fields)}")
        try:
            super().__init__(**positional, **values)
        except ValidationError as error:
            raise InputError(_describe(error)) from None

    def replace(self, **values: Any) -> Self:
        """A copy with other values for some keys."""
        return type(self)(**{**dict(self), **values})


@cache
def measures(spec: type[Spec]) -> dict[str, Measure]:
    """The numeric keys of a class."""
    return {
        key: item.func
        for key, field in spec.model_fields.items()
        for item in field.metadata
        if isinstance(item, BeforeValidator) and isinstance(item.func, Measure)
    }


def _describe(error: ValidationError) -> str:
    first = error.errors()[0]
    problem = "is missing" if first["type"] == "missing" else first["msg"].lower()
    problem = str(first.get("ctx", {}).get("error", problem))
    return f"{first['loc'][0]}: {problem}" if first["loc"] else problem


def call_on_array(function: Callable[[Any], Any], x: Floats, key: str) -> Floats:
    """A user's function at every x, whether it was written for arrays or for single numbers."""
    flat = np.ravel(x)
    try:
        values = np.asarray(function(flat.copy()), dtype=float)
    except (TypeError, ValueError):
        values = np.empty(())
    # One number for an array may be a constant, or a reduction such as np.max([0, x]).
    if values.shape != flat.shape:
        values = np.array([function(float(one)) for one in flat], dtype=float)
    bad = ~np.isfinite(values)
    if bad.any():
        raise InputError(f"{key}: the function gives {values[bad][0]} at {flat[bad][0]:g}")
    return values.reshape(np.shape(x))
