"""What to report and how to compute it: the `output` and `solver` tables."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.model.spec import Measure, Spec, Time, count_up_to, one_of

MAX_TIMES = 100_000
MAX_BINS = 1_000_000
MAX_VALUES = 10_000_000  # times × edges; a result then takes about 400 MB
MAX_CELLS = 100_000
ON_THE_EDGE = 1 + 1e-12
"""A length within this factor of an edge differs from it by rounding, and counts as below it."""


class TimeRange(Spec):
    """`count` equally spaced times from `start` to `stop`, both included."""

    stop: Time
    count: Annotated[int, BeforeValidator(count_up_to(MAX_TIMES))]
    start: Time = 0.0


def _values(values: Any, dimension: units.Dimension, limit: int) -> Floats:
    """One quantity or a list of them, as an array."""
    values = units.magnitude(values, dimension)
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) == 0:
        values = [values]
    if not 0 < len(values) <= limit:
        raise InputError(f"give from 1 to {limit} values, not {len(values)}")
    measure = Measure(dimension)
    if getattr(values, "ndim", 0) == 1 and values.dtype.kind in "iuf":
        numbers = np.array(values, dtype=float)
        measure(numbers.min()), measure(numbers.max())
        return numbers
    return np.array([measure(value) for value in values], dtype=float)


def _times(values: Any) -> tuple[float, ...] | None:
    if values is None:
        return None
    if isinstance(values, Mapping):
        values = TimeRange(**values)
    if isinstance(values, TimeRange):
        if values.start > values.stop:
            raise InputError("start is after stop")
        first = values.start if values.count > 1 else values.stop
        values = np.linspace(first, values.stop, values.count)
    return tuple(np.unique(_values(values, units.TIME, MAX_TIMES)).tolist())


def as_edges(values: Any) -> Floats:
    """Bin edges from a user, checked and in µm."""
    try:
        edges = _values(values, units.LENGTH, MAX_BINS + 1)
    except InputError as error:
        raise InputError(f"edges: {error}") from None
    if not (np.diff(edges) > 0).all():
        raise InputError("edges: must be in rising order, with no repeats")
    return edges


def check_size(times: int, edges: int) -> None:
    """Refuse a result that is too large, before any work is done for it."""
    if times * edges > MAX_VALUES:
        raise InputError(
            f"times and bins: {times} times × {edges} edges is past the limit of {MAX_VALUES}"
        )


class Output(Spec):
    """The times (a list, or `{"stop": ..., "count": ...}`) and the number of length bins."""

    times: Annotated[tuple[float, ...] | None, BeforeValidator(_times)] = None
    bins: Annotated[int, BeforeValidator(count_up_to(MAX_BINS))] = 400


def _order(value: object) -> int:
    if value not in (1, 3, 5) or isinstance(value, bool):
        raise InputError(f"must be 1, 3 or 5, not {value!r:.60}")
    return int(value)


class Solver(Spec):
    """The method, and the bound on the CDF's absolute error. See docs/methods.md."""

    method: Annotated[str, one_of("auto", "finite-volume", "characteristics")] = "auto"
    tolerance: Annotated[float, BeforeValidator(Measure(units.NUMBER, 1e-10, 0.5))] = 1e-4
    integrator: Annotated[str, one_of("Radau", "BDF", "LSODA")] = "Radau"
    order: Annotated[int, BeforeValidator(_order)] = 5
    cells: Annotated[int | None, BeforeValidator(count_up_to(MAX_CELLS, 20))] = None
