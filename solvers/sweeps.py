"""The compiled sweeps of the method of characteristics.

Cell c lies between nodes c and c + 1. Sweep k updates the nodes j with the parity of k: the
growing masses of cell j − 1 and the shrinking mass of cell j exchange some probability and swap
cells. Node j is then at its level n = (k − j)/2. So a cell holds growing masses after one sweep and
a shrinking mass after the next, besides its paused mass, which stays.

`masses[c % 2, slot, c // 2]` keeps odd and even cells apart, which lets the loop vectorise. The
slots are the ages and then the paused mass; a shrinking mass uses the first.
"""

import numpy as np

from mastereq.arrays import Floats, Integers
from mastereq.compiled import compiled

WINDOW = 10  # sweeps recorded for a reading: they span six levels of the cell's left node
LEAD_IN = 3  # of which this many come before the sweep that makes the last level before the time
_CENTRE_BIAS = 4.0
_STILL = 3e-10  # a lattice that is frozen while it changes by more would show it in its total


@compiled
def exchange(masses: Floats, matrices: Floats, odd: int, first: int, count: int) -> None:
    """One sweep for two states. This loop is where the time goes.

    It takes whole arrays, as a slice costs more than a hundred updates, and unsigned indices, which
    need no test for a negative one. Matrices with only one entry per row apply to every node.
    """
    left, right = np.uint64(first - 1 + odd), np.uint64(first)
    if matrices.shape[3] == 1:
        lost, rescued = matrices[0, 1, 0, 0], matrices[0, 0, 1, 0]
        for i in range(np.uint64(count)):
            up, down = masses[1 - odd, 0, left + i], masses[odd, 0, right + i]
            switched = lost * up - rescued * down
            masses[1 - odd, 0, left + i], masses[odd, 0, right + i] = down + switched, up - switched
        return
    for i in range(np.uint64(count)):
        up, down = masses[1 - odd, 0, left + i], masses[odd, 0, right + i]
        switched = matrices[odd, 1, 0, right + i] * up - matrices[odd, 0, 1, right + i] * down
        masses[1 - odd, 0, left + i], masses[odd, 0, right + i] = down + switched, up - switched


@compiled
def _exchange_any(
    masses: Floats, matrices: Floats, odd: int, first: int, count: int, ages: int, work: Floats
) -> None:
    """One sweep for any states, in the order ages, shrinking, paused on the left and right."""
    size, before = matrices.shape[1], first - 1 + odd
    for row in range(size):
        out = work[row, :count]
        for column in range(size):
            on_right = column == ages or column == ages + 2
            slot = column if column < ages else (0 if column == ages else ages)
            source = masses[odd, slot, first:] if on_right else masses[1 - odd, slot, before:]
            share = matrices[odd, row, column, first:]
            if column == 0:
                for i in range(count):
                    out[i] = share[i] * source[i]
            else:
                for i in range(count):
                    out[i] += share[i] * source[i]
    for row in range(size):
        on_right = row < ages or row == ages + 2
        slot = row if row < ages else (0 if row == ages else ages)
        target = masses[odd, slot, first:] if on_right else masses[1 - odd, slot, before:]
        for i in range(count):
            target[i] = work[row, i]


@compiled
def march(
    masses: Floats,
    matrices: Floats,
    ends: Floats,
    cells: int,
    ages: int,
    kicks: Integers,
    amounts: Floats,
    readings: Integers,
    fractions: Floats,
    limits: Integers,
    settle_below: float,
) -> tuple[Floats, int, int]:
    """Sweep until every reading is taken, or the updates allowed are spent.

    `ends` has the matrices of nodes 0 and `cells`, which act on a cell's masses followed by the
    waiting ones. A kick (sweep, cell, state), sorted by sweep, adds its amount after that sweep;
    cells −1 and `cells` are the ends. A reading (first sweep, cell, whether the next node is at the
    same level, first and last node that it or a later reading needs) is sorted likewise, with its
    `fractions` as in `_evaluate`. `limits` holds the updates allowed and the most readings that are
    open at once.

    Returns the readings, how many were taken, and the updates spent.
    """
    states = ends.shape[1] // 2
    paused = states > ages + 1
    waiting = np.zeros((2, states))
    vector, result = np.zeros(2 * states), np.zeros(2 * states)
    work = np.zeros((matrices.shape[1], masses.shape[2]))
    records = np.zeros((limits[1], WINDOW, 2, states))
    values = np.zeros((len(readings), 3 + states))
    saved, saved_waiting = np.zeros(masses.shape), np.zeros((2, states))
    sweep = min(kicks[0, 0], readings[0, 0])
    quiet_from = saved_at = kicks[-1, 0] + 2 + kicks[-1, 0] % 2
    check_at, settled, have_both = saved_at, False, False
    next_kick = taken = opened = spent = 0
    lowest, highest = 1 << 40, -(1 << 40)

    while taken < len(readings) and spent <= limits[0]:
        odd = sweep & 1
        if have_both:
            _swap(masses, saved)
            _swap(waiting, saved_waiting)
        else:
            # Only the nodes that something has reached, and that a reading still depends on.
            lowest, highest = lowest - 1, highest + 1
            bottom, top = (
                max(lowest, readings[taken, 3], 0),
                min(highest, readings[taken, 4], cells),
            )
            first = (max(bottom, 1) + 1 - odd) // 2
            count = (min(top, cells - 1) - odd) // 2 + 1 - first
            if count > 0 and states == 2:
                exchange(masses, matrices, odd, first, count)
            elif count > 0:
                _exchange_any(masses, matrices, odd, first, count, ages, work)
            spent += max(count, 0) + 200  # a sweep's own overhead, in updates
            for end in range(2):
                if (end * cells - sweep) & 1 or not bottom <= end * cells <= top:
                    continue
                side, place = (end * (cells - 1)) & 1, (end * (cells - 1)) >> 1
                for state in range(states):
                    vector[state] = _held(masses, side, place, state, ages, end == 1)
                    vector[states + state] = waiting[end, state]
                for row in range(2 * states):
                    total = 0.0
                    for column in range(2 * states):
                        total += ends[end, row, column] * vector[column]
                    result[row] = total
                for state in range(states):
                    waiting[end, state] = result[states + state]
                for age in range(ages):
                    masses[side, age, place] = result[age]
                if end == 1:
                    masses[side, 0, place] = result[ages]
                if paused:
                    masses[side, ages, place] = result[ages + 1]
            have_both = settled

        while opened < len(readings) and readings[opened, 0] <= sweep:
            opened += 1
        # A record has each state before this sweep's kicks, and after them.
        for reading in range(taken, opened):
            cell, step = readings[reading, 1], sweep - readings[reading, 0]
            slot = reading % limits[1]
            for state in range(states):
                if cell == cells:
                    mass = waiting[1, state]
                else:
                    mass = _held(masses, cell & 1, cell >> 1, state, ages, step & 1 == 1)
                records[slot, step, 0, state] = records[slot, step, 1, state] = mass
        first_kick = next_kick
        while next_kick < len(kicks) and kicks[next_kick, 0] == sweep:
            cell, state = kicks[next_kick, 1], kicks[next_kick, 2]
            if cell < 0 or cell == cells:
                waiting[int(cell > 0), state] += amounts[next_kick]
            else:
                slot = state if state < ages else (0 if state == ages else ages)
                masses[cell & 1, slot, cell >> 1] += amounts[next_kick]
            lowest, highest = min(lowest, cell), max(highest, cell + 1)
            next_kick += 1
        for reading in range(taken, opened):
            cell, step = readings[reading, 1], sweep - readings[reading, 0]
            for kick in range(first_kick, next_kick):
                if kicks[kick, 1] == cell:
                    records[reading % limits[1], step, 1, kicks[kick, 2]] += amounts[kick]
            if cell == 0 and step == LEAD_IN:
                values[reading, 2] = waiting[0, ages]
        while taken < opened and sweep - readings[taken, 0] == WINDOW - 1:
            at_wall, level = readings[taken, 1] == cells, readings[taken, 2] == 1
            record, share, rising = taken % limits[1], fractions[taken, 0], fractions[taken, 1]
            _evaluate(records, record, share, rising, level, at_wall, ages, values, taken)
            taken += 1

        if sweep == check_at and not settled and taken < len(readings):
            # The total variation between two solutions never grows, so what changed since the last
            # check bounds what changes in each later stretch as long.
            change = _replace(saved, masses) + _replace(saved_waiting, waiting)
            stretches = 1 + (readings[-1, 0] - sweep) / max(sweep - saved_at, 1)
            whole = (
                max(lowest, readings[taken, 3]) <= 0 and min(highest, readings[taken, 4]) >= cells
            )
            still = change < _STILL and change * stretches < settle_below
            settled = whole and sweep > quiet_from and still
            saved_at, check_at = sweep, sweep + 2 * (cells // 2 + (sweep - quiet_from) // 8 + 1)
        sweep += 1
        if have_both and taken == opened < len(readings):
            sweep += (readings[taken, 0] - sweep) // 2 * 2
    return values, taken, spent


@compiled
def _held(masses: Floats, side: int, place: int, state: int, ages: int, growing: bool) -> float:
    """A cell's mass in one state, while it holds growing or else shrinking microtubules."""
    if state > ages:
        return masses[side, ages, place]
    if growing != (state < ages):
        return 0.0
    return masses[side, state if growing else 0, place]


@compiled
def _swap(first: Floats, second: Floats) -> None:
    a, b = first.reshape(-1), second.reshape(-1)
    for i in range(len(a)):
        a[i], b[i] = b[i], a[i]


@compiled
def _replace(old: Floats, new: Floats) -> float:
    """Copy `new` over `old`, and return the sum of the absolute changes."""
    target, source, change = old.reshape(-1), new.reshape(-1), 0.0
    for i in range(len(target)):
        change += abs(source[i] - target[i])
        target[i] = source[i]
    return change


@compiled
def _evaluate(
    records: Floats,
    r: int,
    share: float,
    rising: float,
    level: bool,
    at_wall: bool,
    ages: int,
    values: Floats,
    v: int,
) -> None:
    """Turn record r into reading v, for a time that is `share` of a step past the node's level.

    `rising` is the share of a step that growth through the cell takes. The reading holds: the
    cell's mass between its two nodes' levels; what has crossed the node upwards since its level;
    (set by the caller) the mass at the origin; and the cell's mass per state at the time, of which
    the growing ones are right only in their ratios.
    """
    states = records.shape[3]
    f0 = f1 = f2 = f3 = f4 = base = 0.0
    for s in range(states):
        f0 += records[r, 1, 0, s] - records[r, 0, 1, s]
        f1 += records[r, 3, 0, s] - records[r, 2, 1, s]
        f2 += records[r, 5, 0, s] - records[r, 4, 1, s]
        f3 += records[r, 7, 0, s] - records[r, 6, 1, s]
        f4 += records[r, 9, 0, s] - records[r, 8, 1, s]
        base += records[r, 4 if level else 3, 1, s]
    # The smoothest of the three cubics through this step: a point mass leaves a kink at a level.
    first, best = 1, abs(f1 - 2 * f2 + f3) / _CENTRE_BIAS
    if abs(f0 - 2 * f1 + f2) < best:
        first, best = 0, abs(f0 - 2 * f1 + f2)
    if abs(f2 - 2 * f3 + f4) < best:
        first = 2
    bend = share * (share - 1) / 2
    twist = bend * (share + (1 if first < 2 else -2)) / 3
    if first == 0:
        w0, w1, w2 = twist, -bend - 2 * twist, share + bend + twist
    elif first == 1:
        w0, w1, w2 = twist - bend, share + bend - 2 * twist, twist
    else:
        w0, w1, w2 = share - bend + twist, bend - 2 * twist, twist

    crossed, k = 0.0, 2 * first
    for s in range(states):
        gain = w0 * (records[r, k + 1, 0, s] - records[r, k, 1, s])
        gain += w1 * (records[r, k + 3, 0, s] - records[r, k + 2, 1, s])
        gain += w2 * (records[r, k + 5, 0, s] - records[r, k + 4, 1, s])
        crossed += gain
        if at_wall:
            mass = records[r, 3, 1, s] + gain
        elif s < ages:
            late = min(share + (1 - rising) / 2, 1.0)
            mass = (1 - late) * records[r, 3, 1, s] + late * records[r, 5, 0, s]
        else:
            here = records[r, 4, 1, s]
            before, after = records[r, 4, 0, s] - records[r, 2, 1, s], records[r, 6, 0, s] - here
            # A kick is there only in the part of the cell that the point mass has passed.
            ahead = (here - records[r, 4, 0, s]) * max(1 - share / rising, 0.0)
            if s > ages:
                mass = (
                    here + (share - rising / 2) * (after if 2 * share >= rising else before) - ahead
                )
            else:
                # The parts of two lanes that are in the cell, each lane with a linear profile. The
                # cells then share out every lane exactly, however narrow a pulse it holds.
                late = max(share - rising, 0.0)
                early = 1 - rising - late
                beyond = records[r, 8, 0, s] - records[r, 6, 1, s]
                mass = early * (here + (before + after) / 2 * (share - 0.5 + early / 2))
                mass += late * (here + after + (after + beyond) / 2 * (late - 1) / 2)
                mass -= ahead * (1 - rising)
        values[v, 3 + s] = mass
    values[v, 0], values[v, 1] = base, crossed
