"""Simulators as a new user would write them, which share no code with mastereq, and their bugs."""

from typing import NamedTuple

import numba
import numpy as np

import mastereq

DIMER = 0.0006
FORCE_SCALE = 1.380649e-5 * 300 / DIMER


class Model(NamedTuple):
    """ω_c = 1/(slope·v₊ + wait), which is constant for slope 0 and else Janson's law."""

    on_rate: float = 106.0  # which makes v₊ = 0.06 µm/s
    off_rate: float = 6.0
    shrink_speed: float = 0.2
    slope: float = 0.0
    wait: float = 50.0
    rescue_rate: float = 0.03
    wall: float = np.inf
    wall_rate: float = 0.02
    stiffness: float = 0.0
    contact: float = 0.0
    absorbing: bool = False

    def scenario(self):
        law = {"catastrophe": 1 / self.wait}
        if self.slope:
            law = {"catastrophe": "janson", "janson_slope": self.slope, "janson_offset": self.wait}
        tube = mastereq.Microtubule(
            self.on_rate, self.rescue_rate, None, self.shrink_speed, off_rate=self.off_rate, **law
        )
        load = mastereq.Elastic(self.stiffness, self.contact) if self.stiffness else mastereq.Free()
        if np.isfinite(self.wall):
            load = mastereq.Wall(self.wall, catastrophe_rate=self.wall_rate)
        return mastereq.Scenario(tube, load)

    def with_catastrophes(self, factor):
        return self._replace(slope=self.slope / factor, wait=self.wait / factor)


FREE = Model()
WALL = Model(wall=3.0, wall_rate=1.0)
SPRING = Model(slope=1500.0, wait=10.0, stiffness=5.0, contact=1.0)
LOADS = {"free": FREE, "wall": WALL, "spring": SPRING}
TIMES = (40.0, 56.0, 150.0)  # the front meets the wall at 50 s


@numba.njit(inline="always")
def _on_rate(m, x):
    if m.stiffness == 0 or x <= m.contact:
        return m.on_rate
    return m.on_rate * np.exp(-m.stiffness * (x - m.contact) / FORCE_SCALE)


@numba.njit(inline="always")
def _catastrophe_rate(m, x):
    if x >= m.wall:
        return m.wall_rate
    return 1 / (m.slope * max(DIMER * (_on_rate(m, x) - m.off_rate), 0.0) + m.wait)


@numba.njit(cache=True)
def _grown(m, x, span):
    """The exact path: in contact, u = exp(F/F₀) relaxes to ω_on/ω_off."""
    speed = DIMER * (m.on_rate - m.off_rate)
    if m.stiffness == 0 or x + speed * span <= m.contact:
        return min(x + speed * span, m.wall)
    span -= max(m.contact - x, 0.0) / speed
    scale, stalled = FORCE_SCALE / m.stiffness, m.on_rate / m.off_rate
    u = np.exp(max(x - m.contact, 0.0) / scale)
    u = stalled + (u - stalled) * np.exp(-DIMER * m.off_rate * span / scale)
    return m.contact + scale * np.log(u)


@numba.njit(cache=True)
def _events(m, times, size, random, at_last_event):
    """Exact, by thinning a Poisson process of candidate events."""
    lengths = np.empty((len(times), size))
    most, speed = max(1 / m.wait, m.rescue_rate), DIMER * (m.on_rate - m.off_rate)
    for sample in range(size):
        x, t, growing, last = 0.0, 0.0, True, 0.0
        for frame in range(len(times)):
            while t < times[frame] and (growing or x > 0):
                held = growing and x == m.wall
                candidate = random.exponential() / (m.wall_rate if held else most)
                arrival = (m.wall - x) / speed if growing else x / m.shrink_speed
                span = min(candidate, times[frame] - t, np.inf if held else arrival)
                t = times[frame] if span == times[frame] - t else t + span
                x = _grown(m, x, span) if growing else x - m.shrink_speed * span
                if span == arrival and not held:
                    x, growing = m.wall if growing else 0.0, growing or not m.absorbing
                    last = x
                elif span == candidate:
                    rate = _catastrophe_rate(m, x) if growing else m.rescue_rate
                    if held or random.random() * most < rate:
                        growing, last = not growing, x
            lengths[frame, sample] = last if at_last_event else x
    return lengths


ORDERS = ("move, then switch", "switch, then move", "switch or move")


@numba.njit(cache=True)
def _steps(m, times, size, random, step, order, exponential):
    lengths = np.empty((len(times), size))
    for sample in range(size):
        x, growing, taken = 0.0, True, 0
        # The chance of no switch so far is multiplied up, which saves a random number per step.
        survival, threshold = 1.0, random.random()
        for frame in range(len(times)):
            while taken < round(times[frame] / step):
                taken += 1
                switched = False
                for part in range(2):
                    if (part == 0) == (order == 0):
                        if switched and order == 2:
                            continue
                        up = DIMER * (_on_rate(m, x) - m.off_rate)
                        x = min(x + step * (up if growing else -m.shrink_speed), m.wall)
                        if x <= 0:
                            x, growing = 0.0, True
                    else:
                        chance = step * (_catastrophe_rate(m, x) if growing else m.rescue_rate)
                        survival *= np.exp(-chance) if exponential else 1 - chance
                        if survival < threshold:
                            growing, switched = not growing, True
                            survival, threshold = 1.0, random.random()
            lengths[frame, sample] = x
    return lengths


@numba.njit(cache=True)
def _subunits(m, times, size, random, unit, top):
    """Gillespie's algorithm, with the rates per subunit that keep the speeds."""
    lengths = np.empty((len(times), size))
    per_dimer = DIMER / unit
    up = np.array([_on_rate(m, n * unit) * per_dimer for n in range(top + 1)])
    ending = np.array([_catastrophe_rate(m, n * unit) for n in range(top + 1)])
    up[top], ending[top] = 0.0, _catastrophe_rate(m, (top + 1) * unit)
    for sample in range(size):
        n, t, growing = 0, 0.0, True
        for frame in range(len(times)):
            while True:
                add = up[n] if growing else 0.0
                remove = (m.off_rate * per_dimer if growing else m.shrink_speed / unit) * (n > 0)
                total = add + remove + (ending[n] if growing else m.rescue_rate)
                t += random.exponential() / total
                if t > times[frame]:
                    break
                draw = random.random() * total
                if draw < add + remove:
                    n += 1 if draw < add else -1
                else:
                    growing = not growing
                growing = growing or n == 0
            t, lengths[frame, sample] = times[frame], n * unit
    return lengths


def _run(code, model, times, size, seed, *more):
    lengths = code(model, np.array(times), size, np.random.default_rng(seed), *more)
    return dict(zip(times, lengths, strict=True))


def exact(model, size=20_000, seed=1, times=TIMES, at_last_event=False):
    return _run(_events, model, times, size, seed, at_last_event)


def stepped(model, step, size=20_000, seed=1, times=TIMES, order=ORDERS[0], exponential=False):
    return _run(_steps, model, times, size, seed, step, ORDERS.index(order), exponential)


def gillespie(model, unit=DIMER, size=20_000, seed=1, times=TIMES):
    reach = 1.5 * DIMER * model.on_rate * max(times) + 1
    return _run(
        _subunits, model, times, size, seed, unit, int(min(model.wall, reach) / unit + 1e-9)
    )
