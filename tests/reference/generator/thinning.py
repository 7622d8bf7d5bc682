"""Any scenario, by sampling: candidate events at a bounding rate, and Runge–Kutta steps between."""

from dataclasses import dataclass

import numpy as np

GROWING, SHRINKING = 0, 1
FREE, AT_WALL, AT_ORIGIN = 0, 1, 2
LONGEST_STEP = 5.0  # s
MARGIN = 1.2  # of the bound over the largest rate that is found on a grid


@dataclass
class Crowd:
    """Arrays over microtubules. `phase` is a place in `Physics.names`."""

    x: np.ndarray
    phase: np.ndarray
    age: np.ndarray
    place: np.ndarray

    def __getitem__(self, which):
        return Crowd(*(part[which] for part in vars(self).values()))

    def __setitem__(self, which, other):
        for name, part in vars(self).items():
            part[which] = getattr(other, name)

    def become(self, which, phase, place):
        self.phase[which], self.place[which], self.age[which] = phase, place, 0


def speeds(physics, phase, x, t):
    values = np.zeros(len(x))
    for number, name in enumerate(physics.names):
        if (own := phase == number).any():
            values[own] = physics.speed(name, np.maximum(x[own], 0), t[own])
    return values


def settle(physics, crowd, t):
    """The rules at the two ends, for those that are there at their times t."""
    wall = physics.wall(t)
    if physics.load.kind == "wall":
        pace = physics.wall_speed(t)
        there = (crowd.place == AT_WALL) | (crowd.x >= wall)
        pushed = speeds(physics, crowd.phase, wall, t) >= pace
        crowd.become(there & pushed & (crowd.phase > SHRINKING), GROWING, FREE)
        keeps_up = physics.growth(wall, t) >= pace
        sticks = (
            (crowd.place == AT_WALL) & np.isfinite(physics.release(t)) & (keeps_up | (pace <= 0))
        )
        held = np.where(
            crowd.phase == GROWING, keeps_up, (crowd.phase == SHRINKING) & (pushed | sticks)
        )
        crowd.x[there], crowd.place[there] = wall[there], np.where(held, AT_WALL, FREE)[there]
    gone = (crowd.x <= 0) & (speeds(physics, crowd.phase, crowd.x, t) < 0)
    crowd.x[gone] = 0
    crowd.become(gone, SHRINKING, AT_ORIGIN)
    crowd.become((crowd.place == AT_ORIGIN) & np.isinf(physics.nucleation(t)), GROWING, FREE)


def move(physics, crowd, t, h):
    """One Runge–Kutta step, cut short at an end. Returns the time that it took."""

    def step(h):
        k1 = speeds(physics, crowd.phase, crowd.x, t)
        k2 = speeds(physics, crowd.phase, crowd.x + h * k1 / 2, t + h / 2)
        k3 = speeds(physics, crowd.phase, crowd.x + h * k2 / 2, t + h / 2)
        k4 = speeds(physics, crowd.phase, crowd.x + h * k3, t + h)
        return crowd.x + (crowd.place == FREE) * h * (k1 + 2 * k2 + 2 * k3 + k4) / 6

    ahead, gap = step(h), physics.wall(t) - crowd.x
    beyond = ahead - physics.wall(t + h)
    down, up = (ahead < 0) & (crowd.x > 0), (beyond > 0) & (gap > 0) & (crowd.place == FREE)
    h = h.copy()
    h[down] *= crowd.x[down] / (crowd.x - ahead)[down]
    h[up] *= gap[up] / (gap[up] + beyond[up])
    crowd.x = np.where(down, 0, np.where(up, physics.wall(t + h), np.maximum(ahead, 0)))
    return h


def events(physics, crowd, t):
    """Each kind of event, as its rate for each microtubule, its new phase, and its new place."""
    free, held, steps = crowd.place == FREE, crowd.place == AT_WALL, physics.own.catastrophe_steps
    grows, shrinks = crowd.phase == GROWING, crowd.phase == SHRINKING
    yield free * grows * steps * physics.catastrophe(crowd.x, t), None, FREE
    for source, target, rate in physics.switches:
        leaves = free & (crowd.phase == physics.names.index(source))
        yield leaves * physics.value(rate, crowd.x, t), physics.names.index(target), FREE
    yield (crowd.place == AT_ORIGIN) * np.nan_to_num(physics.nucleation(t), posinf=0), GROWING, FREE
    if physics.load.kind == "wall":
        yield held * grows * steps * physics.wall_catastrophe(t), None, AT_WALL
        yield held * shrinks * physics.rescue(crowd.x, t), GROWING, AT_WALL
        yield held * shrinks * np.nan_to_num(physics.release(t), posinf=0), SHRINKING, FREE


def bounds(physics, longest, begin, end):
    """[place, phase]: more than any rate of events, up to a length."""
    x, t = (
        grid.ravel()
        for grid in np.meshgrid(np.linspace(0, longest, 1000), np.linspace(begin, end, 50))
    )
    x, table = np.minimum(x, physics.wall(t)), np.zeros((3, len(physics.names)))
    for place, phase in np.ndindex(table.shape):
        crowd = Crowd(x, *(np.full(len(x), value) for value in (phase, 0, place)))
        table[place, phase] = sum(rate for rate, _, _ in events(physics, crowd, t)).max()
    return MARGIN * table


def advance(physics, everyone, begin, end, longest, random):
    """Take all from one time to another. The rates are bounded up to the length `longest`."""
    clock, table = np.full(len(everyone.x), float(begin)), bounds(physics, longest, begin, end)
    everyone.place[(everyone.place == AT_WALL) & (everyone.x < physics.wall(begin) - 1e-9)] = FREE
    settle(physics, everyone, clock)
    while len(active := np.flatnonzero(clock < end - 1e-9)):
        crowd, t = everyone[active], clock[active]
        bound = table[crowd.place, crowd.phase]
        wait = random.standard_exponential(len(t)) / np.maximum(bound, 1e-300)
        taken = move(physics, crowd, t, np.minimum(wait, np.minimum(end - t, LONGEST_STEP)))
        t = t + taken
        draw = np.where(taken == wait, random.random(len(t)) * bound, np.inf)
        kinds = list(events(physics, crowd, t))
        assert (sum(rate for rate, _, _ in kinds) <= bound).all(), "a rate passed its bound"
        for rate, phase, place in kinds:
            happens, draw = draw < rate, np.where(draw < rate, np.inf, draw - rate)
            if phase is None:
                crowd.age += happens
                happens, phase = happens & (crowd.age >= physics.own.catastrophe_steps), SHRINKING
            crowd.become(happens, phase, place)
        settle(physics, crowd, t)
        everyone[active], clock[active] = crowd, t
