"""What a user can say about a file that does not say it itself."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from mastereq import units
from mastereq.errors import InputError
from mastereq.model.spec import Measure, Spec

MAX_BYTES = 1_500_000_000  # ten million rows of a Cytosim report
MAX_VALUES = 50_000_000
STEADY = ("stationary", "steady", "steady state", "steady-state", "inf")


def as_time(value: Any) -> float:
    """A time in s; inf for the steady state."""
    if value.strip().lower() in STEADY if isinstance(value, str) else value == math.inf:
        return math.inf
    return Measure(units.TIME)(value)


def _times(values: Any) -> tuple[float, ...]:
    if values is None:
        return ()
    values = units.magnitude(values, units.TIME)
    return tuple(
        map(as_time, values if isinstance(values, list | tuple) or np.ndim(values) else [values])
    )


def _mark(value: Any) -> Any:
    if value not in (None, ".", ","):
        raise InputError(f"must be '.' or ',', not {value!r:.20}")
    return value


Name = Annotated[str | None, BeforeValidator(lambda value: None if value is None else str(value))]
OptionalTime = Annotated[float | None, BeforeValidator(Measure(units.TIME, zero=False))]


class ReadOptions(Spec):
    """The keywords of `compare` and `fit` that concern the file. See docs/data-files.md."""

    column: Name = None
    unit: Name = None
    time: Annotated[tuple[float, ...], BeforeValidator(_times)] = ()
    time_column: Name = None
    time_unit: Name = None
    frame_interval: OptionalTime = None
    id_column: Name = None
    censored_column: Name = None
    observed_column: Name = None
    movie_length: OptionalTime = None
    sheet: Name = None
    decimal: Annotated[str | None, BeforeValidator(_mark)] = None

    def size(self, key: str, dimension: units.Dimension) -> float | None:
        """The size of the unit that was given under `key`: "nm", or a pixel of "160 nm"."""
        unit = getattr(self, key)
        try:
            if unit and unit.lstrip(" .")[:1].isdigit():
                return Measure(dimension, zero=False)(unit)
            return None if unit is None else units.unit_size(unit, dimension)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
