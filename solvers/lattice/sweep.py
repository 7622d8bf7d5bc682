"""The compiled pass over the lattice, one line of constant u after the other.

With A the growing probability per unit of u and B the shrinking one per unit of w,

    ∂A/∂w = −S,   ∂B/∂u = S,   S = α·A − β·B,

and the CDF Φ has ∂Φ/∂w = B and ∂Φ/∂u = −A. Each is integrated from vertex to vertex by the
trapezoidal rule, whose error has only even powers of the lanes' width. Vertex [i, k] lies on line i
of u and on line i + k of w.
"""

from typing import NamedTuple

import numpy as np

from mastereq.arrays import Floats
from mastereq.compiled import compiled, subroutine


class Column(NamedTuple):
    """What depends only on k."""

    catastrophe: Floats  # α
    rescue: Floats  # β
    front: Floats  # the point mass on line 0 of u
    age: Floats  # the time that growth takes from length 0


class End(NamedTuple):
    """With f arriving: dQ/dt = keep·Q + (1 − bounce)·f·[1, 0], and emit·Q + bounce·f leaves."""

    keep: Floats
    emit: Floats
    bounce: float


class Table(NamedTuple):
    """The solution at the vertices, on the lines of u that are `wanted`."""

    wanted: np.ndarray  # [i]
    growing: Floats  # A as [i, k]
    shrinking: Floats  # B
    cdf: Floats  # Φ
    waiting: Floats  # [i, length 0 or far end, value or slope, the two Q]


@compiled
def add_sweep(
    table: Table,
    weight: float,
    stride: int,
    lines: Floats,
    column: Column,
    near: End,
    far: End,
    until: float,
) -> None:
    """Add `weight` times the solution on these lines, at every `stride`-th, up to a time."""
    alpha, beta, across = column.catastrophe, column.rescue, len(column.age) - 1
    shrinking, exchange = np.empty(across + 2), np.zeros(across + 2)
    growing, waiting = np.empty(across + 1), np.zeros((2, 2, 2))
    for k in range(across + 1):
        shrinking[k + 1] = alpha[k] * column.front[k]  # what the front sheds
    waiting[1, 0, 0], last = column.front[across], across

    for i in range((len(table.cdf) - 1) * stride + 1):
        half_u = (lines[i] - lines[i - 1]) / 2 if i else 0.0
        while last > 1 and lines[i] + column.age[last] > until:
            last -= 1
        known = shrinking[1] + half_u * exchange[1]
        shrinking[0], growing[0] = _at_end(
            near, waiting[0], half_u, known, half_u, beta[0], alpha[0]
        )
        exchange[0] = alpha[0] * growing[0] - beta[0] * shrinking[0]
        half_w = (lines[i + 1] - lines[i]) / 2
        ahead = growing[0] - half_w * exchange[0]
        for k in range(np.uint64(1), np.uint64(min(last + 1, across))):
            after = k + np.uint64(1)
            known = shrinking[after] + half_u * exchange[after]
            share = 1 / (1 + half_w * alpha[k] + half_u * beta[k])
            falling, rescued = share * alpha[k], share * beta[k] * known
            exchange[k] = switched = falling * ahead - rescued
            growing[k], shrinking[k] = ahead - half_w * switched, known + half_u * switched
            next_half = (lines[np.uint64(i) + after] - lines[np.uint64(i) + k]) / 2
            # This is ahead − stretch·switched, in a form that need not wait for `switched`.
            stretch, half_w = half_w + next_half, next_half
            ahead = (1 - stretch * falling) * ahead + stretch * rescued
        if last == across:
            growing[last], shrinking[last] = _at_end(
                far, waiting[1], half_u, ahead, half_w, alpha[last], beta[last]
            )
            exchange[last] = alpha[last] * growing[last] - beta[last] * shrinking[last]
        if i % stride == 0 and table.wanted[i // stride]:
            _add_row(table, weight, stride, lines, i, last, growing, shrinking, waiting)


@subroutine
def _at_end(
    end: End, waiting: Floats, half_step: float, known: float, half: float, loss: float, gain: float
) -> tuple[float, float]:
    """The fluxes that arrive and leave at an end, whose `waiting` masses it moves on by a step.

    The arriving flux is f = known + half·(gain·leaving − loss·f).
    """
    keep, catch = end.keep, half_step * (1 - end.bounce)
    a, b, c, d = (
        1 - half_step * keep[0, 0],
        half_step * keep[0, 1],
        half_step * keep[1, 0],
        1 - half_step * keep[1, 1],
    )
    first, second = (
        waiting[0, 0] + half_step * waiting[1, 0],
        waiting[0, 1] + half_step * waiting[1, 1],
    )
    scale = 1 / (a * d - b * c)
    first, second = (d * first + b * second) * scale, (c * first + a * second) * scale
    given = end.emit[0] * first + end.emit[1] * second
    returned = end.bounce + (end.emit[0] * d + end.emit[1] * c) * scale * catch
    arriving = (known + half * gain * given) / (1 + half * (loss - gain * returned))
    waiting[0, 0], waiting[0, 1] = (
        first + d * scale * catch * arriving,
        second + c * scale * catch * arriving,
    )
    for q in range(2):
        waiting[1, q] = keep[q, 0] * waiting[0, 0] + keep[q, 1] * waiting[0, 1]
    waiting[1, 0] += (1 - end.bounce) * arriving
    return arriving, given + returned * arriving


@subroutine
def _add_row(
    table: Table,
    weight: float,
    stride: int,
    lines: Floats,
    i: int,
    last: int,
    growing: Floats,
    shrinking: Floats,
    waiting: Floats,
) -> None:
    row, cdf = i // stride, waiting[0, 0, 0]
    for place in range(last // stride + 1):
        k = place * stride
        for step in range(max(k - stride, 0), k):
            cdf += (
                (lines[i + step + 1] - lines[i + step])
                * (shrinking[step] + shrinking[step + 1])
                / 2
            )
        table.growing[row, place] += weight * growing[k]
        table.shrinking[row, place] += weight * shrinking[k]
        table.cdf[row, place] += weight * cdf
    for n in range(8):
        table.waiting[row, n // 4, n // 2 % 2, n % 2] += weight * waiting[n // 4, n // 2 % 2, n % 2]
