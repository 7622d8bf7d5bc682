"""Reading the tables, in compiled code."""

import numpy as np

from mastereq.arrays import Floats
from mastereq.validation.simulator.layout import TERMS, Fields, Knots, Record, Tables
from mastereq.validation.simulator.linking import inlined


@inlined
def knot_before(values: Floats, first: int, last: int, value: float) -> int:
    """The knot at the start of the stretch that holds `value`.

    Each round of the search makes three comparisons at once, with no jump to mispredict.
    """
    size = last - first
    while size > 3:
        quarter = size >> 2
        passed = int(values[np.uint64(first + quarter)] <= value)
        passed += values[np.uint64(first + 2 * quarter)] <= value
        passed += values[np.uint64(first + 3 * quarter)] <= value
        first, size = first + passed * quarter, size - 3 * quarter
    for _ in range(size - 1):
        first += values[np.uint64(first + 1)] <= value
    return first


@inlined
def share_at(values: Floats, knot: int, bend: float, value: float) -> float:
    """The share of the time to the next knot that has passed where `values` has `value`."""
    share = (value - values[knot]) / (values[knot + 1] - values[knot])
    share = min(max(share, 0.0), 1.0)
    return share - bend * share * (share - 1)


@inlined
def value_at(values: Floats, knot: int, bend: float, share: float) -> float:
    """The inverse of `share_at`."""
    share += bend * share * (share - 1)
    return values[knot] + share * (values[knot + 1] - values[knot])


@inlined
def length_on_path(knots: Knots, first: int, last: int, clock: float) -> float:
    """The length at a time of a branch's own clock."""
    knot = knot_before(knots.time, first, last, clock)
    share = share_at(knots.time, knot, 0.0, clock)
    return abs(value_at(knots.distance, knot, knots.speed_bend[knot], share))


@inlined
def own_time(slab: Record, time: float) -> float:
    """The time from −1 to 1 across the slab."""
    return 2 * (time - slab.begin) / (slab.stop - slab.begin) - 1 if slab.varies else 0.0


@inlined
def at_end(ends: Floats, number: int, channel: int, tau: float) -> float:
    """A channel of `Tables.ends`, at a slab's own time."""
    value = 0.0
    for power in range(TERMS - 1, -1, -1):
        value = value * tau + ends[number, channel, power]
    return value


@inlined
def border(fields: Fields, cell: int, tau: float) -> tuple[float, float]:
    """A cell's lower border, and its derivative by the slab's own time."""
    value = slope = 0.0
    for power in range(TERMS - 1, -1, -1):
        value, slope = value * tau + fields.borders[cell, power], slope * tau + value
    return value, slope


@inlined
def cell_at(fields: Fields, slab: Record, length: float, tau: float) -> int:
    """The cell that holds a length."""
    low, high = slab.first_cell, slab.last_cell
    while low < high:
        middle = (low + high + 1) >> 1
        if border(fields, middle, tau)[0] <= length:
            low = middle
        else:
            high = middle - 1
    return low


@inlined
def own_length(fields: Fields, cell: int, length: float, tau: float) -> float:
    """The length from −1 to 1 across the cell. A step may look a little beyond its borders."""
    low, high = border(fields, cell, tau)[0], border(fields, cell + 1, tau)[0]
    return min(max(2 * (length - low) / max(high - low, 1e-300) - 1, -2.0), 2.0)


@inlined
def field(fields: Fields, cell: int, channel: int, xi: float, tau: float) -> float:
    """A channel's value at a cell's own length and a slab's own time."""
    value = 0.0
    for i in range(fields.terms[cell, channel, 0] - 1, -1, -1):
        factor = 0.0
        for j in range(fields.terms[cell, channel, 1] - 1, -1, -1):
            factor = factor * tau + fields.patches[cell, channel, np.uint64(i), np.uint64(j)]
        value = value * xi + factor
    return value


@inlined
def phase_of(tables: Tables, state: int) -> int:
    """A state's phase."""
    return max(state - tables.shrinking + 1, 0)
