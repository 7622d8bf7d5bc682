"""The likelihood of noisy frames: a Kalman filter with one Gaussian per state and recent history.

A microtubule has a height h above its seed, a growth speed v of its own, and its seed's position b.
A frame shows h + b, plus noise. Between two frames the tip may

    keep its phase       h' = h + speed·Δt
    mix two phases       h' = h + (u·upper + (1 − u)·lower)·Δt, with the density of u from `Frames`
    reach the seed       h' = v·r, if it grows again for the r that is left of Δt

Each is linear in (h, v, b) and in one even variable u, so that the frame updates it in closed
form. The first two count only if their lowest point is above the seed. Outcomes that end in the
same state, equally many frames after their last switch, are merged by their moments.
"""

import math
from typing import NamedTuple

import numpy as np

from mastereq.arrays import Floats, Integers
from mastereq.compiled import compiled, inlined
from mastereq.fitting.tracks.motion import GROWING, NODES, PAUSED, SHRINKING, WAITING, Frames

# A state has slots for last switches about 0, 1, 3, 6 and more frames ago. A dip that is as small
# as the noise shows only over several frames, and merging it sooner lowers both rates.
HISTORY = 5
# Regrowth from the seed has slots of its own, until a rescue just above it would have shown.
REGROWN, SLOTS = HISTORY, 2 * HISTORY - 1
RESTART = -1  # in place of an interval: nothing is known of the height before this frame
# Densities per µm that a frame is junk, and that the track has jumped for good. A catastrophe has
# about 1e-2, so these explain only what nothing else does.
JUNK, _JUMP = 1e-5, 1e-8
_NEGLIGIBLE = 1e-6  # a share of the probability
_FAR = 6.5  # standard deviations
_STEEPEST = 3.0  # a density's logarithmic slope beyond this holds only next to its zero
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Model(NamedTuple):
    """All that is the same for every track, in µm and s. The last state is the waiting one."""

    growth_speed: float
    speed_variance: float
    shrink_speed: float
    nucleation_rate: float
    noise_variance: float
    growth_diffusion: float
    shrink_diffusion: float
    phase_of: Integers
    frames: Frames


class Belief(NamedTuple):
    """A weight, and the means and covariances of h, v and b."""

    weight: float
    h: float
    v: float
    b: float
    hh: float
    hv: float
    hb: float
    vv: float
    vb: float
    bb: float


class Linear(NamedTuple):
    """h·height + v·speed + u·share + constant, plus Gaussian noise of this variance."""

    height: float
    speed: float
    share: float
    constant: float
    variance: float


class Frame(NamedTuple):
    """A position that was `seen`, a `span` after the last, which is `Frames`' interval `kind`."""

    number: int
    seen: float
    span: float
    kind: int


_MOMENTS = len(Belief._fields)
_NOTHING = Linear(0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def _normal(z: float) -> tuple[float, float]:
    """The standard normal's density and its upper tail."""
    if abs(z) > _FAR + 1:
        return 0.0, 1.0 if z < 0 else 0.0
    return math.exp(-z * z / 2) / _ROOT_TWO_PI, math.erfc(z / math.sqrt(2)) / 2


@inlined
def _share(miss: float, slope: float, variance: float) -> tuple[float, float, float]:
    """For miss = slope·u + noise with u even on [0, 1]: its density, and u's mean and variance."""
    deviation = math.sqrt(variance)
    low, high = -miss / deviation, (slope - miss) / deviation
    if low > _FAR or high < -_FAR:
        return 0.0, 0.5, 0.0
    if high - low < 1e-3:  # the differences below would cancel
        return math.exp(-((low + high) ** 2) / 8) / (_ROOT_TWO_PI * deviation), 0.5, 1 / 12
    sign = 1.0 if low + high > 0 else -1.0  # mirrored, so that the tails are the small ones
    near, far = (low, high) if sign > 0 else (-high, -low)
    (at_near, beyond_near), (at_far, beyond_far) = _normal(near), _normal(far)
    mass = beyond_near - beyond_far
    mean = (at_near - at_far) / mass
    spread = max(1 + (near * at_near - far * at_far) / mass - mean * mean, 0.0)
    return mass / slope, (miss + sign * mean * deviation) / slope, spread * variance / slope**2


@compiled
def _update(
    old: Belief, end: Linear, lowest: Linear, seen: float, noise: float
) -> tuple[Belief, float, float]:
    """The belief once the new height `end` was `seen` (NaN: not at all), and `lowest` was above 0.

    Also the means of u and of `lowest`, on which the outcome's prior weight depends.
    """
    h = end.height * old.h + end.speed * old.v + end.constant
    with_old = end.height * old.hh + end.speed * old.hv
    hv, hb = end.height * old.hv + end.speed * old.vv, end.height * old.hb + end.speed * old.vb
    hh = end.height * with_old + end.speed * hv + end.variance
    miss, variance = seen - h - old.b, hh + 2 * hb + old.bb + noise
    if math.isnan(seen):
        density, u, uu, miss, precision = 1.0, 0.5, 1 / 12, 0.0, 0.0
    else:
        (density, u, uu), precision = _share(miss, end.share, variance), 1 / variance
        miss -= end.share * u
    if density == 0:
        return Belief(0.0, h, old.v, old.b, hh, hv, hb, old.vv, old.vb, old.bb), u, 0.0

    # Each quantity's covariance with the frame, and its slope against u once the frame is known.
    hy, vy, by = hh + hb, hv + old.vb, hb + old.bb
    pull, tilt = miss * precision, end.share * precision
    hu, vu, bu = end.share - hy * tilt, -vy * tilt, -by * tilt
    new = Belief(
        old.weight * density,
        h + end.share * u + hy * pull,
        old.v + vy * pull,
        old.b + by * pull,
        hh - hy * hy * precision + hu * hu * uu,
        hv - hy * vy * precision + hu * vu * uu,
        hb - hy * by * precision + hu * bu * uu,
        old.vv - vy * vy * precision + vu * vu * uu,
        old.vb - vy * by * precision + vu * bu * uu,
        old.bb - by * by * precision + bu * bu * uu,
    )
    if lowest.height == 0:
        return new, u, 0.0

    # The same for m, the lowest point, which is then cut off at 0.
    mh, mv, mb = lowest.height * with_old, lowest.height * old.hv, lowest.height * old.hb
    my = mh + mb
    mu = lowest.share - my * tilt
    m = lowest.height * old.h + lowest.share * u + lowest.constant + my * pull
    mm = lowest.height**2 * old.hh + lowest.variance - my * my * precision + mu * mu * uu
    deviation = math.sqrt(max(mm, 1e-6 * noise))
    edge, kept = _normal(-m / deviation)
    if kept == 0 or kept == 1:
        return _weighted(new, kept), u, m
    mh += hu * mu * uu - hy * my * precision
    mv += vu * mu * uu - vy * my * precision
    mb += bu * mu * uu - by * my * precision
    shift = edge / kept / deviation
    narrowing = shift * (shift + m / deviation**2)
    new = Belief(
        new.weight * kept,
        new.h + mh * shift,
        new.v + mv * shift,
        new.b + mb * shift,
        new.hh - mh * mh * narrowing,
        new.hv - mh * mv * narrowing,
        new.hb - mh * mb * narrowing,
        new.vv - mv * mv * narrowing,
        new.vb - mv * mb * narrowing,
        new.bb - mb * mb * narrowing,
    )
    return new, u + mu * uu * shift, m + mm * shift


@inlined
def _weighted(one: Belief, factor: float) -> Belief:
    return Belief(
        one.weight * factor, one.h, one.v, one.b, one.hh, one.hv, one.hb, one.vv, one.vb, one.bb
    )


@inlined
def _tilted(one: Belief, slope: float, about: float) -> Belief:
    """The belief times exp(slope·(v − about)), to first order in the slope."""
    weight = one.weight * max(1 + slope * (one.v - about), 0.0)
    h, v, b = one.h + one.hv * slope, one.v + one.vv * slope, one.b + one.vb * slope
    return Belief(weight, h, v, b, one.hh, one.hv, one.hb, one.vv, one.vb, one.bb)


@inlined
def _placed(old: Belief, seen: float, noise: float) -> Belief:
    """The belief when only this frame tells the height."""
    h, hh = seen - old.b, old.bb + noise
    return Belief(old.weight, h, old.v, old.b, hh, -old.vb, -old.bb, old.vv, old.vb, old.bb)


@inlined
def _add(sums: Floats, slot: int, one: Belief, factor: float) -> None:
    """Add the raw moments, which stand in the order of a `Belief`'s fields."""
    weight, h, v, b = one.weight * factor, one.h, one.v, one.b
    raw = (1.0, h, v, b, one.hh + h * h, one.hv + h * v, one.hb + h * b)
    for place, moment in enumerate((*raw, one.vv + v * v, one.vb + v * b, one.bb + b * b)):
        sums[slot, place] += weight * moment


@inlined
def _merged(sums: Floats, slot: int, total: float) -> Belief:
    weight = sums[slot, 0]
    per = 1 / weight
    h, v, b = sums[slot, 1] * per, sums[slot, 2] * per, sums[slot, 3] * per
    hh, hv, hb = sums[slot, 4] * per, sums[slot, 5] * per, sums[slot, 6] * per
    vv, vb, bb = sums[slot, 7] * per, sums[slot, 8] * per, sums[slot, 9] * per
    hh, vv, bb = max(hh - h * h, 0.0), max(vv - v * v, 0.0), max(bb - b * b, 0.0)
    return Belief(weight / total, h, v, b, hh, hv - h * v, hb - h * b, vv, vb - v * b, bb)


@inlined
def _slot(state: int, age: int) -> int:
    return state * SLOTS + age


@inlined
def _aged(age: int, frame: int) -> int:
    """The slot a frame later. Each is emptied into the next half as often as the one before."""
    step = age - HISTORY * (age >= REGROWN)
    if age == HISTORY - 1 or frame % (1 << step):
        return age
    return HISTORY - 1 if age == SLOTS - 1 else age + 1


@inlined
def _keep_phase(
    model: Model, old: Belief, last: Floats, total: float, state: int, frame: Frame, sums: Floats
) -> None:
    phase, span, noise = model.phase_of[state], frame.span, model.noise_variance
    end = lowest = _NOTHING
    if phase == SHRINKING:
        fall = model.shrink_speed * span
        end = lowest = Linear(1.0, 0.0, 0.0, -fall, 2 * model.shrink_diffusion * span)
    else:
        rise = span * (phase == GROWING)
        end = Linear(1.0, rise, 0.0, 0.0, 2 * model.growth_diffusion * rise)
    for age in range(SLOTS + 1):
        if age == SLOTS:  # the frame is junk
            new, later = _weighted(_update(old, end, lowest, math.nan, noise)[0], JUNK), HISTORY - 1
        elif last[_slot(state, age), 0] > _NEGLIGIBLE * total:
            new = _update(_merged(last, _slot(state, age), total), end, lowest, frame.seen, noise)[
                0
            ]
            later = _aged(age, frame.number)
        else:
            continue
        for target in range(state, len(model.phase_of) - 1):
            chance = model.frames.stay[frame.kind, state, target]
            if chance > 0:
                _add(sums, _slot(target, later), new, chance)


@inlined
def _mix_phases(model: Model, old: Belief, state: int, frame: Frame, sums: Floats) -> None:
    _, seen, span, kind = frame
    mixed, own = model.frames.mixed, max(old.v, 0.05 * model.growth_speed)
    clear = old.h - model.shrink_speed * span > _FAR * math.sqrt(old.hh)
    wide = 12 * model.noise_variance  # the squared range of heights that the noise equals
    for pair in range(mixed.shape[1]):
        rise = 0.0 if pair == 2 else own * span
        fall = 0.0 if pair == 1 else model.shrink_speed * span
        # The product of v and u is made linear about the u that the frame suggests.
        guess = min(max((seen - old.b - old.h + fall) / (rise + fall), 0.0), 1.0)
        blur = model.growth_diffusion * guess * (rise > 0)
        blur = 2 * span * (blur + model.shrink_diffusion * (1 - guess) * (fall > 0))
        end = Linear(1.0, guess * rise / own, rise + fall, -fall - guess * rise / own * old.v, blur)
        new, u, known = old, 0.0, False
        for target in range(len(model.phase_of) - 1):
            if not known:
                # Of the growth in the frame, this much comes before the lowest point.
                first = 0.5 if model.phase_of[state] == GROWING else 0.0
                first = first if model.phase_of[target] == GROWING else 1.0
                unsure = (rise * guess) ** 2 / 12 if first == 0.5 else 0.0
                known = clear or fall == 0
                lowest = Linear(0.0 if known else 1.0, 0.0, first * rise + fall, -fall, unsure)
                new, u, _ = _update(old, end, lowest, seen, model.noise_variance)
            if new.weight > 0:
                place = min(max(u, 0.0), 1.0) * (NODES - 1)
                node = min(int(place), NODES - 2)
                left = mixed[kind, pair, state, target, node]
                step = mixed[kind, pair, state, target, node + 1] - left
                density = left + step * (place - node)
                if density > 0:
                    # A faster tip spreads the same chance over more heights, and needs less of u.
                    bend = min(max(place * step / density, -_STEEPEST), _STEEPEST)
                    slope = -(1 + bend) * rise / own * (rise + fall) / ((rise + fall) ** 2 + wide)
                    _add(sums, _slot(target, 0), _tilted(new, slope, old.v), density)


@inlined
def _growing_share(waits: float) -> tuple[float, float]:
    """The mean and variance of the share of a time, `waits` mean waits long, left for growth."""
    if waits > 50:
        return 1 - 1 / waits, 1 / waits**2
    if waits < 1e-3:
        return 0.5, 1 / 12
    grown = math.expm1(waits)
    return 1 - 1 / waits + 1 / grown, 1 / waits**2 - (grown + 1) / grown**2


@inlined
def _reach_seed(model: Model, old: Belief, state: int, frame: Frame, sums: Floats) -> None:
    """The tip is at the seed with the time r left, and then waits, grows, or grows and switches."""
    _, seen, span, kind = frame
    phase, frames, down = model.phase_of[state], model.frames, model.shrink_speed
    own, waiting = max(old.v, 0.05 * model.growth_speed), len(model.phase_of) - 1
    shrinking = waiting - 1 - (model.phase_of[waiting - 1] == PAUSED)
    blur = (
        math.sqrt(old.hh + 2 * model.shrink_diffusion * span + 1e-6 * model.noise_variance) / down
    )
    edge, arrives = _normal((old.h / down - span) / blur)
    most = (span - old.h / down) * arrives + blur * edge  # the mean of r, were it shrinking now
    left, limit = Linear(0.0, 0.0, most, 0.0, 0.0), _NOTHING
    typical = most / 2
    if phase == WAITING:
        left, typical = Linear(0.0, 0.0, 0.0, span, 0.0), span
    elif most <= 0:
        return
    elif phase == SHRINKING:
        unsure = 2 * model.shrink_diffusion * span / down**2
        left = limit = Linear(-1 / down, 0.0, 0.0, span, unsure)
        typical = most / arrives
    rate, ending = model.nucleation_rate, frames.leaving[kind, 0]
    started, spread = _growing_share(rate * typical)
    for fate in range(3):  # it waits, it grows, or it grows and switches
        if (fate == 0 and math.isinf(rate)) or (fate > 0 and rate == 0):
            continue
        grown = (0.0, started, started / 2)[fate]
        variance = (0.0, spread, spread / 3 + started**2 / 12)[fate] * (own * typical) ** 2
        variance += 2 * model.growth_diffusion * grown * typical
        speed = own * grown
        constant = speed * left.constant - grown * typical * old.v
        end = Linear(speed * left.height, grown * typical, speed * left.share, constant, variance)
        new, u, r = _update(old, end, limit, seen, model.noise_variance)
        if new.weight == 0:
            continue
        chance = 1.0
        if phase == SHRINKING:
            chance = math.exp(-frames.leaving[kind, state] * max(span - r, 0.0))
        elif phase == WAITING:
            r = span
        else:
            r, closing = u * most, down + own * (phase == GROWING)
            before = (most - r) * down / closing
            gone = frames.to_shrinking[kind, state] * before
            gone += frames.leaving[kind, shrinking] * max(span - r - before, 0.0)
            chance = most * frames.to_shrinking[kind, state] * down / closing * math.exp(-gone)
        r = max(r, 1e-9 * span)
        waits, lasts = math.exp(-rate * r), math.exp(-ending * started * r)
        if fate == 0:
            _add(sums, _slot(waiting, 0), new, chance * waits)
        elif fate == 1:
            _add(sums, _slot(0, REGROWN), new, chance * (1 - waits) * lasts)
        elif ending > 0:
            chance *= (1 - waits) * (1 - lasts)
            falls = min(frames.to_shrinking[kind, 0] / ending, 1.0)
            _add(sums, _slot(shrinking, 0), new, chance * falls * own / (own + down))
            _add(
                sums, _slot(0, REGROWN), new, chance * falls * down / (own + down)
            )  # back at the seed again
            _add(sums, _slot(waiting - 1, 0), new, chance * max(1 - falls, 0.0))


@compiled
def _begin(model: Model, old: Belief, seen: float, sums: Floats) -> None:
    """A track's first frame. Near the seed it is young; elsewhere it may be in any state."""
    new, waiting = _placed(old, seen, model.noise_variance), len(model.phase_of) - 1
    young = math.exp(-(max(new.h, 0.0) ** 2) / (8 * new.hh))
    ages = (model.phase_of == GROWING).sum()
    for state in range(waiting):
        usual = 0.8 / ages if state < ages else 0.2 / (waiting - ages)
        _add(sums, _slot(state, 0), new, usual * (1 - young) + young * (state == 0))
    if 0 < model.nucleation_rate < math.inf:
        _add(sums, _slot(waiting, 0), new, young)


@compiled
def follow(
    model: Model,
    positions: Floats,
    spans: Floats,
    kinds: Integers,
    seed: float,
    seed_variance: float,
    logs: Floats,
    flows: Floats,
) -> tuple[float, float]:
    """Put each frame's log density, given those before it, in `logs`. Returns the means of v and b.

    A frame lies `spans` after the last, which is the interval number `kinds` of `model.frames`. A
    position of NaN says that the microtubule has vanished. Unless it is empty, `flows` gets the
    probability of each [frame, state before, state after], summed over the states before up to
    that one.
    """
    states, noise = len(model.phase_of), model.noise_variance
    spare, waiting = _slot(states, 0), states - 1
    sums, last = np.zeros((spare + 1, _MOMENTS)), np.zeros((spare + 1, _MOMENTS))
    speed, total = model.growth_speed, 1.0
    prior = Belief(1.0, 0.0, speed, seed, 0.0, 0.0, 0.0, model.speed_variance, 0.0, seed_variance)
    for number in range(len(positions)):
        frame = Frame(number, positions[number], spans[number], kinds[number])
        sums, last = last, sums
        _clear(sums)
        if frame.kind == RESTART:
            _begin(model, _pooled(last, 0, states, total) if number else prior, frame.seen, sums)
        for state in range(states):
            # What follows a switch hardly depends on when the one before it was.
            old = _pooled(last, state, state + 1, total)
            if frame.kind != RESTART and old.weight > _NEGLIGIBLE:
                if math.isnan(frame.seen):
                    _add(sums, _slot(waiting, 0), old, JUNK)
                else:
                    jumped = _placed(old, frame.seen, noise)
                    _add(sums, _slot(state % waiting, 0), jumped, _JUMP)
                    if state < waiting:
                        _keep_phase(model, old, last, total, state, frame, sums)
                        _mix_phases(model, old, state, frame, sums)
                margin = _FAR * math.sqrt(old.hh + old.bb + noise)
                high = frame.seen - old.b > abs(old.v) * frame.span + margin
                if not high and old.h - model.shrink_speed * frame.span < margin:
                    _reach_seed(model, old, state, frame, sums)
            if len(flows):
                for slot in range(spare):
                    flows[number, state, slot // SLOTS] += sums[slot, 0]
        total = 0.0
        for slot in range(spare):
            total += sums[slot, 0]
        logs[number] = 0.0 if frame.kind == RESTART else math.log(total)
    whole = _pooled(sums, 0, states, total)
    return whole.v, whole.b


@inlined
def _clear(sums: Floats) -> None:
    for slot in range(len(sums)):
        if sums[slot, 0] != 0:
            for place in range(_MOMENTS):
                sums[slot, place] = 0.0


@inlined
def _pooled(sums: Floats, first: int, stop: int, total: float) -> Belief:
    """The slots of some states as one belief, summed in the spare last row."""
    spare = len(sums) - 1
    for place in range(_MOMENTS):
        sums[spare, place] = 0.0
    for slot in range(_slot(first, 0), _slot(stop, 0)):
        if sums[slot, 0] > 0:
            for place in range(_MOMENTS):
                sums[spare, place] += sums[slot, place]
    return _merged(sums, spare, total)
