"""Quantities as people type them, converted once to µm, s, pN and K.

Raw text never reaches pint, whose parser evaluates arithmetic and skips what it does not know.
The number and the unit's structure are read here. pint is asked only for the size of a single
uncommon unit, which also keeps its slow import off the usual path.
"""

import math
import numbers
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple, Protocol, SupportsFloat

from mastereq.errors import InputError


class HasUnit(Protocol):
    """A pint quantity, of one number or of an array."""

    def m_as(self, units: str, /) -> Any: ...


Quantity = float | str | SupportsFloat | HasUnit
"""One value: a bare number in µm, s, pN or K, text such as "18 um/min", or a pint quantity."""
Quantities = Quantity | Iterable[Quantity]
"""One quantity, or a list or array of them."""
Times = Quantities | Mapping[str, Quantity]
"""Quantities, `timedelta64` values, or a range such as `{"stop": "1 h", "count": 25}`."""

Powers = tuple[int, int, int, int]
"""Exponents of length, time, force and temperature."""


class Dimension(NamedTuple):
    """A kind of quantity, and the unit in which a bare number of that kind is meant."""

    name: str
    unit: str
    powers: Powers


NUMBER = Dimension("a plain number", "1", (0, 0, 0, 0))
LENGTH = Dimension("a length", "um", (1, 0, 0, 0))
TIME = Dimension("a time", "s", (0, 1, 0, 0))
FORCE = Dimension("a force", "pN", (0, 0, 1, 0))
TEMPERATURE = Dimension("a temperature", "K", (0, 0, 0, 1))
RATE = Dimension("a rate", "1/s", (0, -1, 0, 0))
SPEED = Dimension("a speed", "um/s", (1, -1, 0, 0))
STIFFNESS = Dimension("a stiffness", "pN/um", (-1, 0, 1, 0))
RATE_PER_LENGTH = Dimension("a rate per length", "1/(um s)", (-1, -1, 0, 0))
TIME_PER_SPEED = Dimension("a time per speed", "s^2/um", (-1, 2, 0, 0))

_COMMON = {
    name: (size, dimension.powers)
    for dimension, sizes in (
        (LENGTH, {"nm": 1e-3, "um micron microns": 1.0, "mm": 1e3, "m": 1e6}),
        (LENGTH, {"nanometer nanometers nanometre nanometres": 1e-3}),
        (LENGTH, {"micrometer micrometers micrometre micrometres": 1.0}),
        (LENGTH, {"millimeter millimeters millimetre millimetres": 1e3, "cm": 1e4}),
        (TIME, {"ms": 1e-3, "s sec secs second seconds": 1.0, "h hr hrs hour hours": 3600.0}),
        (TIME, {"min mins minute minutes": 60.0, "day days": 86400.0}),
        (TIME, {"us": 1e-6, "msec millisecond milliseconds": 1e-3}),
        (FORCE, {"fN": 1e-3, "pN": 1.0, "nN": 1e3, "N": 1e12}),
        (TEMPERATURE, {"K": 1.0}),
        (RATE, {"Hz": 1.0}),
    )
    for names, size in sizes.items()
    for name in names.split()
}
_ANY_CASE = {name.lower(): unit for name, unit in _COMMON.items()}
_CELSIUS = {"°c", "degc", "c", "celsius", "degree_celsius"}
_ZERO_CELSIUS = 273.15
_MAX_TEXT = 100  # characters; no real quantity is longer

_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)
_MOLAR = re.compile("[num]?M")
_FACTOR = re.compile(r"([A-Za-z_Å]+)(?:\^?([+-]?[1-9])|\^[({]([+-]?[1-9])[)}])?")


def to_number(value: object, dimension: Dimension, key: str) -> float:
    """A number, text or pint quantity as a finite number in the dimension's own unit.

    >>> to_number("18 um/min", SPEED, "shrink_speed")
    0.3
    """
    try:
        return convert(value, dimension)
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def convert(value: Any, dimension: Dimension) -> float:
    """As `to_number`, for a caller that adds the key to the message itself."""
    if isinstance(value, str):
        number = _parse(value, dimension)
    else:
        value = magnitude(value, dimension)
        if getattr(value, "shape", None) == ():
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"expected {dimension.name}, not {value!r:.60}")
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{value!r:.60} is not a finite number")
    return number


def magnitude(value: Any, dimension: Dimension) -> Any:
    """A pint quantity's number or array in the dimension's own unit; anything else as it is."""
    if not hasattr(value, "m_as"):
        return value
    try:
        return value.m_as("" if dimension == NUMBER else dimension.unit)
    except TypeError:
        raise InputError(f"{value} is not {dimension.name}") from None


def unit_size(unit: str, dimension: Dimension) -> float:
    """How many of the dimension's own unit make one `unit`: 1e-3 for "nm" as a length."""
    text = _tidy(unit).replace("**", "^")
    text = re.sub(r"\bper\b", "/", text)
    text = re.sub(r"^1(?=\s*/)", "", text)
    size, powers = 1.0, (0, 0, 0, 0)
    for place, group in enumerate(text.split("/")):
        group = re.sub(r"\s*\^\s*", "^", group.strip())
        if group.startswith("(") and group.endswith(")"):
            group = group[1:-1]
        words = re.findall(r"[^\s*·⋅.]+", group)
        if place and not words:
            raise InputError(f"cannot read the unit {unit!r:.60}")
        for word in words:
            match = _FACTOR.fullmatch(word)
            if not match:
                raise InputError(f"cannot read the unit {unit!r:.60}")
            exponent = int(match[2] or match[3] or 1) * (-1 if place else 1)
            one, base = _single_unit(match[1])
            size *= one**exponent
            a, b, c, d = (total + exponent * own for total, own in zip(powers, base, strict=True))
            powers = (a, b, c, d)
    if powers != dimension.powers:
        example = "no unit" if dimension == NUMBER else f"a unit such as {dimension.unit!r}"
        raise InputError(f"{unit!r:.60} is the wrong unit: {dimension.name} takes {example}")
    return size


def common_unit(word: str, dimension: Dimension) -> float | None:
    """The size of a word that is plainly a unit of this dimension, such as "nm"; else None."""
    name = _tidy(word)
    size, powers = _ANY_CASE.get(name.lower(), (None, None))
    return size if powers == dimension.powers and not _MOLAR.fullmatch(name) else None


def _tidy(text: str) -> str:
    """Plain characters for either µ, the dashes that stand for minus, and raised digits."""
    text = unicodedata.normalize("NFKC", text).strip()
    return re.sub("[−–‐‑]", "-", text).replace("μ", "u").replace("Μ", "U")


def _parse(text: str, dimension: Dimension) -> float:
    example = "0.5" if dimension == NUMBER else f"'0.5 {dimension.unit}'"
    # Tidying would turn 10⁵ into 105.
    plain = len(text) <= _MAX_TEXT and not re.search(r"\d[⁰¹²³⁴-⁹⁻⁺₀-₉¼-¾]", text)
    match = _QUANTITY.fullmatch(_tidy(text)) if plain else None
    if not match:
        raise InputError(f"cannot read {text!r:.60} as {dimension.name}; write it as {example}")
    number, unit = float(match[1]), match[2]
    if re.match(r",\s*\d", unit):
        raise InputError(f"{text!r} has a comma; use a decimal point and no thousands separator")
    if not unit and dimension != NUMBER:
        raise InputError(f"{text!r} has no unit; write, say, '{match[1]} {dimension.unit}'")
    if dimension == TEMPERATURE and unit.lower().replace(" ", "") in _CELSIUS:
        return number + _ZERO_CELSIUS
    return number * unit_size(unit, dimension)


def _single_unit(name: str) -> tuple[float, Powers]:
    if name in _COMMON:
        return _COMMON[name]
    if _MOLAR.fullmatch(name):
        raise InputError(f"{name!r} is a concentration; lengths end in a small m")
    return _ANY_CASE.get(name.lower()) or _ask_pint(name)


@cache
def _pint() -> tuple[Any, type[Exception]]:
    """pint's registry, and the base of its errors."""
    if sys.modules.get("pint", sys) is None:
        del sys.modules["pint"]  # the command line hides it from xarray
    import pint

    return pint.UnitRegistry(), pint.PintError


def _ask_pint(name: str) -> tuple[float, Powers]:
    registry, pint_error = _pint()
    for spelling in (name, name.lower()):
        for dimension in (LENGTH, TIME, FORCE, RATE, TEMPERATURE):
            try:
                zero, one = (registry.Quantity(n, spelling).m_as(dimension.unit) for n in (0, 1))
            except (pint_error, ValueError):
                continue
            if zero == 0:  # a scale with an offset, such as °F, is no factor
                return float(one), dimension.powers
    raise InputError(f"{name!r:.60} is not a known unit of length, time, force or temperature")
