"""The compiled loops of the simulator: from event to event, and the paper's fixed time step."""

import numpy as np
from numpy.typing import NDArray

from mastereq.arrays import Floats, Integers
from mastereq.compiled import compiled, inlined

GROWING, SHRINKING, PAUSED, NUCLEATING = 1, -1, 0, 2
"""The values of the result variable `state`."""
FREE, AT_WALL, AT_ORIGIN = 0, 1, 2
"""Where a microtubule is."""
TOO_MANY_EVENTS, BEYOND_THE_WALL = -1, -2
MAX_EVENTS = 100_000_000  # in one history


@inlined
def _cell(knots: Floats, row: int, first: int, last: int, value: float) -> int:
    """The cell between two knots that holds `value`.

    Each round of the search makes three comparisons at once, with no jump to mispredict.
    """
    size = last - first
    while size > 3:
        quarter = size >> 2
        passed = int(knots[row, np.uint64(first + quarter)] <= value)
        passed += knots[row, np.uint64(first + 2 * quarter)] <= value
        passed += knots[row, np.uint64(first + 3 * quarter)] <= value
        first, size = first + passed * quarter, size - 3 * quarter
    for _ in range(size - 1):
        first += knots[row, np.uint64(first + 1)] <= value
    return first


@inlined
def _share(knots: Floats, row: int, cell: int, value: float) -> float:
    """The share of a cell's time that has passed where a row has `value`."""
    share = (value - knots[row, cell]) / (knots[row, cell + 1] - knots[row, cell])
    share = min(max(share, 0.0), 1.0)
    return share if row == 1 else share - knots[3 + row // 2, cell] * share * (share - 1)


@inlined
def _value(knots: Floats, row: int, cell: int, share: float) -> float:
    """The inverse of `_share`."""
    if row != 1:
        share += knots[3 + row // 2, cell] * share * (share - 1)
    return knots[row, cell] + share * (knots[row, cell + 1] - knots[row, cell])


@inlined
def _length_at(knots: Floats, first: int, last: int, clock: float) -> float:
    cell = _cell(knots, 1, first, last, clock)
    return abs(_value(knots, 0, cell, _share(knots, 1, cell, clock)))


@inlined
def _target(rates: Floats, epoch: int, place: int, state: int, draw: float) -> int:
    """The state that `draw`, from 0 to the total rate, falls to; −1 beyond the matrix's rates."""
    for other in range(rates.shape[2]):
        if other != state:
            draw -= rates[epoch, place, other, state]
            if draw < 0:
                return other
    return -1


@inlined
def _code(state: int, place: int, ages: int) -> int:
    if place == AT_ORIGIN:
        return NUCLEATING
    return GROWING if state < ages else (SHRINKING if state == ages else PAUSED)


@inlined
def _enter(
    epochs: Floats, epoch: int, ages: int, x: float, state: int, place: int, cohort: int
) -> tuple[int, int, int]:
    """State, place and cohort under new parameters. What an end lets go leaves it as one cohort."""
    if place == AT_ORIGIN and np.isinf(epochs[epoch, 4]):
        return 0, FREE, 2 + 3 * epoch
    if place == AT_WALL:
        held = epochs[epoch, 7] >= 0 if state < ages else np.isfinite(epochs[epoch, 5])
        if x < epochs[epoch, 3] or not held:
            return state, FREE, 3 + 3 * epoch + (state == ages)
    if place == FREE and x <= 0 and epochs[epoch, 6] <= 0:
        return ages, AT_ORIGIN, 0
    return state, place, cohort


@compiled
def run_events(
    random: np.random.Generator,
    epochs: Floats,
    rates: Floats,
    older: Integers,
    spans: Integers,
    branches: Floats,
    knots: Floats,
    starts: Floats,
    times: Floats,
    lengths: Floats,
    codes: NDArray[np.int8],
    cohorts: NDArray[np.int16],
    log: Floats,
) -> int:
    """Follow each row of `starts` (length, state, place, cohort) and fill a column of the outputs.

    A cohort is a point mass that moves: its number is the same for all its members, and 0 for a
    microtubule that has switched. `log` takes (history, time, length, code) for as many events as
    it has room for. Returns the number of events, or a negative code for an error.
    """
    ages, states, events = older.shape[1], rates.shape[2], 0
    for sample in range(len(starts)):
        x, state = starts[sample, 0], int(starts[sample, 1])
        place, cohort = int(starts[sample, 2]), int(starts[sample, 3])
        frame, give_up = 0, events + MAX_EVENTS
        for epoch in range(len(epochs)):
            now, stop, shrink_speed = epochs[epoch, 0], epochs[epoch, 1], epochs[epoch, 2]
            wall, nucleation, release = epochs[epoch, 3], epochs[epoch, 4], epochs[epoch, 5]
            per_step = 1 / epochs[epoch, 8]
            if x > wall:
                return BEYOND_THE_WALL
            state, place, cohort = _enter(epochs, epoch, ages, x, state, place, cohort)
            while True:
                if events < len(log):
                    log[events, 0], log[events, 1], log[events, 2] = sample, now, x
                    log[events, 3] = _code(state, place, ages)
                events += 1
                if events > give_up:
                    return TOO_MANY_EVENTS

                # The switches whose rates do not depend on the length.
                if place == AT_ORIGIN:
                    total = nucleation
                else:
                    total = -rates[epoch, place, state, state]
                    if place == AT_WALL and state == ages:
                        total += release
                wait = random.standard_exponential() / total if total > 0 else np.inf
                speed, ahead, clock, first, last = 0.0, x, 0.0, 0, 0
                aged = arrived = False
                if place == FREE and state == ages:
                    speed = -shrink_speed
                    arrived = x <= wait * shrink_speed
                    wait = x / shrink_speed if arrived else wait
                    ahead = 0.0 if arrived else x + speed * wait
                elif place == FREE and state < ages:
                    # The next catastrophe step comes when the hazard has risen by `rise`.
                    b = spans[epoch]
                    while b + 1 < spans[epoch + 1] and x >= branches[b + 1, 0]:
                        b += 1
                    rise = random.standard_exponential() * per_step
                    first, last, arrives = int(branches[b, 2]), int(branches[b, 3]), False
                    if last > first:
                        cell = _cell(knots, 0, first, last, branches[b, 1] * x)
                        share = _share(knots, 0, cell, branches[b, 1] * x)
                        clock = _value(knots, 1, cell, share)
                        hazard = _value(knots, 2, cell, share) + rise
                        if hazard < knots[2, last]:
                            cell = _cell(knots, 2, first, last, hazard)
                            share = _share(knots, 2, cell, hazard)
                            until = _value(knots, 1, cell, share) - clock
                            ahead = abs(_value(knots, 0, cell, share))
                        else:
                            until, ahead = knots[1, last] - clock, abs(knots[0, last])
                            arrives = branches[b, 4] > 0
                            if not arrives:
                                until += (hazard - knots[2, last]) / branches[b, 5]
                    else:
                        until = rise / branches[b, 5]
                    if until <= wait:
                        wait, aged, arrived = max(until, 0.0), not arrives, arrives
                    elif last > first:
                        ahead = _length_at(knots, first, last, clock + wait)

                then = now + wait
                while frame < len(times) and times[frame] < then and times[frame] <= stop:
                    elapsed = times[frame] - now
                    if last > first and elapsed > 0:
                        lengths[frame, sample] = _length_at(knots, first, last, clock + elapsed)
                    else:
                        lengths[frame, sample] = max(x + speed * elapsed, 0.0)
                    codes[frame, sample], cohorts[frame, sample] = _code(state, place, ages), cohort
                    frame += 1
                if then > stop:
                    if last > first:
                        x = _length_at(knots, first, last, clock + stop - now)
                    x = max(x + speed * (stop - now), 0.0)
                    break

                now, x = then, ahead
                if arrived:
                    if x > 0:
                        place, cohort = AT_WALL, 0
                    elif np.isinf(nucleation):
                        state = 0
                    else:
                        state, place, cohort = ages, AT_ORIGIN, 0
                elif aged:
                    state = older[epoch, state]
                    cohort *= state < ages
                elif place == AT_ORIGIN:
                    state, place = 0, FREE
                else:
                    # With two states there is at most one way out, apart from leaving the wall.
                    plain = states == 2 and (place == FREE or state == 0)
                    draw = 0.0 if plain else random.random() * total
                    target, cohort = _target(rates, epoch, place, state, draw), 0
                    state = state if target < 0 else target
                    if place == AT_WALL:
                        held = epochs[epoch, 7] >= 0 if state < ages else np.isfinite(release)
                        place = AT_WALL if held and target >= 0 else FREE
    return events


@compiled
def run_steps(
    random: np.random.Generator,
    epochs: Floats,
    rates: Floats,
    older: Integers,
    spans: Integers,
    branches: Floats,
    knots: Floats,
    starts: Floats,
    times: Floats,
    lengths: Floats,
    codes: NDArray[np.int8],
    cohorts: NDArray[np.int16],
    step: float,
) -> int:
    """As `run_events`, by the paper's scheme: move by v·Δt, then switch with probability ω·Δt.

    A move stops at the wall or at 0. An output time gets the last step that is not after it.
    """
    ages = older.shape[1]
    if (times[-1] - epochs[0, 0]) / step > MAX_EVENTS:
        return TOO_MANY_EVENTS
    taken = 0
    for sample in range(len(starts)):
        x, state = starts[sample, 0], int(starts[sample, 1])
        place, cohort = int(starts[sample, 2]), int(starts[sample, 3])
        frame, epoch, count = 0, -1, 0
        while frame < len(times):
            now = epochs[0, 0] + (count + 1e-6) * step
            if epoch < 0 or (epoch + 1 < len(epochs) and now >= epochs[epoch + 1, 0]):
                epoch += 1
                if x > epochs[epoch, 3]:
                    return BEYOND_THE_WALL
                state, place, cohort = _enter(epochs, epoch, ages, x, state, place, cohort)
                continue
            if times[frame] < now + step * (1 - 2e-6):
                lengths[frame, sample], cohorts[frame, sample] = x, cohort
                codes[frame, sample] = _code(state, place, ages)
                frame += 1
                continue
            count += 1
            wall, nucleation, release = epochs[epoch, 3], epochs[epoch, 4], epochs[epoch, 5]
            draw, before = random.random() / step, place
            if place == AT_ORIGIN:
                if draw < nucleation:
                    state, place = 0, FREE
                continue
            ageing = 0.0
            if place == FREE and state < ages:
                b = spans[epoch]
                while b + 1 < spans[epoch + 1] and x >= branches[b + 1, 0]:
                    b += 1
                ageing, sign = branches[b, 5], branches[b, 1]
                if sign != 0:
                    cell = _cell(knots, 0, int(branches[b, 2]), int(branches[b, 3]), sign * x)
                    tilt = 2 * _share(knots, 0, cell, sign * x) - 1
                    span = knots[1, cell + 1] - knots[1, cell]
                    speed = (knots[0, cell + 1] - knots[0, cell]) * (1 + knots[3, cell] * tilt)
                    ageing = (knots[2, cell + 1] - knots[2, cell]) * (1 + knots[4, cell] * tilt)
                    x, ageing = x + sign * speed / span * step, ageing / span
                if x >= wall and epochs[epoch, 7] >= 0:
                    x, place, cohort = wall, AT_WALL, 0
            elif place == FREE and state == ages:
                x -= epochs[epoch, 2] * step
            if x <= 0 and place == FREE:
                x, state = 0.0, 0
                if np.isfinite(nucleation):
                    state, place, cohort = ages, AT_ORIGIN, 0
                continue

            ageing *= epochs[epoch, 8]
            fixed = -rates[epoch, before, state, state]
            if draw < ageing:
                state = older[epoch, state]
                cohort *= state < ages
            elif draw < ageing + fixed:
                state, cohort = (
                    _target(rates, epoch, before, state, (draw - ageing) * (1 - 1e-12)),
                    0,
                )
            elif before == AT_WALL and state == ages and draw < fixed + release:
                place = FREE
            if place == AT_WALL:
                held = epochs[epoch, 7] >= 0 if state < ages else np.isfinite(release)
                place = AT_WALL if held and state <= ages else FREE
        taken += count
    return taken
