"""Output times for a scenario that names none: enough to show the way to its long-time state."""

import math

import numpy as np

from mastereq.model.balance import critical_force, effective_rates
from mastereq.model.dynamics import Dynamics
from mastereq.model.scenario import Scenario
from mastereq.model.starts import Density, Point

COUNT = 41
_SLOW = 1e5  # s; more than a day, which no default needs to exceed by far


def with_times(scenario: Scenario) -> Scenario:
    """The scenario, with default output times if it has none."""
    if scenario.output.times is not None:
        return scenario
    changed, microtubule = scenario.schedule()[-1]
    dynamics = Dynamics.of(microtubule, scenario.load)
    start = scenario.initial
    length = start.length if isinstance(start, Point) else 0.0
    length = start.edges[-1] if isinstance(start, Density) else length
    span = max(_settling_time(dynamics, length), changed / 4)
    if scenario.changes:
        span = max(span, _settling_time(Dynamics.of(scenario.microtubule, scenario.load), 0) / 2)
    stop = changed + span
    decade = 10.0 ** math.floor(math.log10(stop))
    stop = decade * next(step for step in (1, 2, 4, 6, 8, 10) if step * decade >= stop)
    return scenario.replace(times=np.linspace(0, stop, COUNT))


def _settling_time(dynamics: Dynamics, length: float) -> float:
    """A few of the slowest times in the problem. It need only be right within a factor of two."""
    own, load = dynamics.microtubule, dynamics.load
    speed, back = float(dynamics.growth_speed(0.0)), own.shrink_speed
    rate, up = effective_rates(own, dynamics.catastrophe_rate(0.0))
    down = float(rate)
    waiting = 1 / dynamics.nucleation_rate if dynamics.nucleation_rate else 0.0
    if speed <= 0:
        return min(3 * length * (up + down) / max(back * down - speed * up, 1e-9) + 10, _SLOW)
    drift = (speed * up - back * down) / (up + down) if up + down else speed
    diffusion = down * up * (speed + back) ** 2 / (up + down) ** 3 if up + down else 0.0
    run = 1 / down if down else math.inf
    # Diffusion gives way to drift after about D/J²; at critical growth it never does.
    free = 6 * run + min(8 * diffusion / drift**2 if drift else math.inf, 60 * run)
    free += length / max(abs(drift), speed / 10)

    room = dynamics.wall
    if not load.uniform:
        force = min(max(critical_force(own), own.force_scale / 4), own.stall_force)
        room = load.length_at(force) or math.inf
    if math.isinf(room):
        return min(free + 4 * waiting, _SLOW)
    # An obstacle slows growth as it is pushed, so it takes longer than a wall at the same place.
    crossing = room / max(drift, speed / 2) + room / back
    confined = (4 if load.uniform else 6) * crossing
    return min((confined if drift > 0 else min(confined, free)) + 4 * waiting, 10 * _SLOW)
