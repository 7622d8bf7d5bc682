"""A scenario's answer, by the most exact route that applies to it."""

import numpy as np

from mastereq import Point, Stationary

from . import laplace, quadrature, thinning
from .physics import Physics


def first_crowd(scenario, physics, samples, random):
    start, zeros = scenario.initial, np.zeros((3, samples), dtype=int)
    if isinstance(start, Point):
        zeros[0] = start.state == "shrinking"
        return thinning.Crowd(np.full(samples, start.length), *zeros)
    if not (isinstance(start, Stationary) and physics.two_states and physics.timeless):
        raise ValueError("the start must be a point, or the steady state of two states")
    x, growing, shrinking, _ = quadrature.steady_state(physics)
    draws = random.random(samples)
    shrinks = draws > growing[-1]
    lengths = np.where(
        shrinks, np.interp(draws - growing[-1], shrinking, x), np.interp(draws, growing, x)
    )
    at_wall = lengths >= physics.wall(0.0) * (1 - 1e-9)
    return thinning.Crowd(lengths, shrinks.astype(int), zeros[1], thinning.AT_WALL * at_wall)


def sampled(scenario, samples, seed=0):
    """The lengths at each output time."""
    random, stages = np.random.default_rng(seed), scenario.stages(as_written=True)
    crowd = first_crowd(scenario, Physics(stages[0]), samples, random)
    times, now = scenario.output.times, 0.0
    for until in sorted({*times, *(stage.at for stage in stages if stage.at < times[-1])}):
        physics = Physics([stage for stage in stages if stage.at <= now][-1])
        moments = np.linspace(now, until, 50)
        fastest = max(physics.speed(name, 0.0, moments).max() for name in physics.names)
        longest = crowd.x.max() + 2 * max(fastest, 0) * (until - now)
        thinning.advance(physics, crowd, now, until, longest, random)
        now = until
        if now in times:
            yield crowd.x.copy()


def has_a_transform(scenario):
    physics = Physics(scenario.stages(as_written=True)[0])
    plain = physics.two_states and physics.timeless and physics.growth(0.0, 0.0) > 0
    return plain and scenario.initial == Point() and not scenario.changes


def answer(scenario, samples=10**6, points=200):
    """The content of a case's JSON file."""
    exact, frames = has_a_transform(scenario), []
    physics = Physics(scenario.stages(as_written=True)[-1])
    for time, x in zip(
        scenario.output.times, sampled(scenario, 1000 if exact else samples), strict=True
    ):
        # These lengths miss the longest, which is often a point mass.
        lengths = np.round(x.max() * (np.arange(points) + 0.5) / (points - 1), 6)
        if exact:
            frames.append(laplace.frame(physics, time, lengths))
            continue
        cdf = np.sort(x).searchsorted(lengths, "right") / samples
        moments = {"mean_length": x.mean(), "std_length": x.std()}
        frames.append({"time": time, **moments, "x": lengths.tolist(), "cdf": cdf.tolist()})
    settles = physics.two_states and physics.timeless and physics.nucleation(0.0) > 0
    steady = quadrature.steady_state(physics) if settles else None
    return {"frames": frames} | ({"stationary": steady.answer} if steady else {})
