"""The probability and the mean of a first passage, with no integration in time.

Both are read off the Laplace transform F(s) = ⟨e^−sT⟩ at s = 0: the probability is F, and −F′ is
the mean times it. The derivative comes from a complex step. F obeys Riccati equations along the
growth path (invariant imbedding). Each is integrated in its stable direction, so a mean of 1e15 s
is as accurate as one of a second.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.model.starts import Point
from mastereq.model.timeline import Timeline
from mastereq.solvers.direct.boundaries import far_end
from mastereq.solvers.direct.path import GrowthPath, trace

Complex = NDArray[np.complex128]

MOMENT_ERROR = 1e-7
"""Of a mean, relative to it."""
_CRITICAL = 1e-9  # relative imbalance of growth and shrinkage that counts as none
_STEP = 1e-100
_S = 1j * _STEP
_LONGEST = 1e60  # s; a longer mean would no longer be small beside 1/_STEP


@dataclass(frozen=True)
class _Rates:
    """The transformed rates [to, from] among the ages and shrinking, with the pauses folded in."""

    dynamics: Dynamics
    fixed: Complex
    varying: Floats  # [to, from, law], for the laws after the first

    @classmethod
    def of(cls, dynamics: Dynamics) -> "_Rates":
        states = dynamics.states
        rates = dynamics.switches[0] - _S * np.eye(states.count)
        if states.pauses and (leaving := -rates[states.paused, states.paused]).real:
            rates = rates + np.outer(rates[:, states.paused], rates[states.paused]) / leaving
        moving = slice(states.paused)
        return cls(
            dynamics,
            rates[moving, moving],
            dynamics.switches[1:, moving, moving].transpose(1, 2, 0),
        )

    def at(self, length: float) -> tuple[Complex, float]:
        """The rates at a length, and v₊/v₋ there."""
        speeds, strengths = self.dynamics.coefficients(length)
        return self.fixed + self.varying @ strengths[1:], float(-speeds[0] / speeds[1])


def _outcome(transform: complex) -> tuple[float, float]:
    """The probability that it happens, and the mean time if it does."""
    probability = min(max(transform.real, 0.0), 1.0)
    return probability, -transform.imag / _STEP / probability if probability > 1e-12 else math.nan


def _integrate(
    slopes: Callable[[float, Complex], Complex], begin: float, end: float, y: Complex
) -> Complex:
    """A complex system as a real one, so that the derivative has error control of its own."""
    if begin == end:
        return y

    def real(time: float, parts: np.ndarray) -> np.ndarray:
        values, derivatives = np.split(parts, 2)
        change = slopes(time, values + _S * np.clip(derivatives, -_LONGEST, _LONGEST))
        return np.concatenate([change.real, change.imag / _STEP])

    start = np.concatenate([y.real, y.imag / _STEP])
    solution = solve_ivp(real, (begin, end), start, "Radau", rtol=1e-9, atol=1e-12)
    if not solution.success:
        raise ArithmeticError(f"the first passage's integration failed: {solution.message}")
    values, derivatives = np.split(solution.y[:, -1], 2)
    return values + _S * np.where(np.abs(derivatives) < _LONGEST, derivatives, np.nan)


def passage_moments(timeline: Timeline, goal: float | None) -> tuple[float, float] | None:
    """The probability of a first passage, and its mean time if it happens.

    `goal` is a length, inf for the wall, or None for a catastrophe. It is None unless the dynamics
    are classic, never change, and begin at a point from which growth leads on.
    """
    start, (first, *later) = timeline.start, timeline.epochs
    dynamics = first.dynamics
    if later or not isinstance(start, Point) or not dynamics.classic:
        return None
    shrinking = start.state == "shrinking"
    goal = goal and min(goal, dynamics.wall)
    rising = goal is not None and goal >= start.length and goal > 0
    if goal == start.length and rising:
        return None if shrinking else (1.0, 0.0)
    path = trace(dynamics, 0.0, 1.0, past=max(goal or 0.0, start.length))
    if start.length > path.end or dynamics.growth_speed(0.0) <= 0:
        return None
    if goal is None or not rising:
        return _passage_down(dynamics, start.length, shrinking, goal)
    return (
        _passage_up(dynamics, start.length, shrinking, goal)
        if path.end >= goal
        else (0.0, math.nan)
    )


def _passage_up(
    dynamics: Dynamics, start: float, shrinking: bool, target: float
) -> tuple[float, float]:
    """From a length to a greater one, which a growing microtubule must be able to reach."""
    rates, path = _Rates.of(dynamics), trace(dynamics, 0.0, 1.0, past=target)
    ages, nucleation = dynamics.states.ages, dynamics.nucleation_rate
    certain = nucleation > 0 and not rates.fixed.real.sum(axis=0).min() < -1e-12

    def slopes(time: float, y: Complex) -> Complex:
        # `back`: having passed this length downwards, to pass it upwards at each age.
        # `first`: from the start, to pass it upwards for the first time, as shares and a logarithm.
        local, ratio = rates.at(float(path.position(time)))
        back, first = y[:ages], y[ages:-1]
        if certain:  # a total of 1 is then exact, but unstable
            back = back / back.real.sum()
        onward = local[:ages, :ages] + np.outer(back, local[ages, :ages])
        change = onward @ first
        loss = change.sum() / first.sum()
        returning = onward @ back + ratio * (local[:ages, ages] + local[ages, ages] * back)
        if certain:
            returning -= back * returning.real.sum()
        return np.concatenate([returning, change - loss * first, [loss]])

    young = np.eye(ages, dtype=complex)[0]
    back = young if math.isinf(nucleation) else young * nucleation / (nucleation + _S)
    begin, end = path.time_at([start, target])
    back = _integrate(slopes, 0.0, begin, np.concatenate([back, young, [0]]))[:ages]
    first = back if shrinking else young
    if not first.real.sum() > 0:
        return 0.0, math.nan
    y = _integrate(
        slopes, begin, end, np.concatenate([back, first / first.sum(), [np.log(first.sum())]])
    )
    mean = -y[-1].imag / _STEP
    return 1.0 if certain else min(math.exp(y[-1].real), 1.0), mean if math.isfinite(
        mean
    ) else math.inf


def _passage_down(
    dynamics: Dynamics, start: float, shrinking: bool, goal: float | None
) -> tuple[float, float]:
    """From a length down to a shorter one, or for None only until shrinking begins."""
    to_catastrophe = goal is None
    rates, ages = _Rates.of(dynamics), dynamics.states.ages
    path, back = _far_side(dynamics, rates, start, to_catastrophe)
    if back is None:
        return 1.0, math.inf

    def slopes(time: float, y: Complex) -> Complex:
        # `back`: having passed this length upwards at each age, to pass it downwards. The last
        # entry is the logarithm of getting here from the start, shrinking.
        local, ratio = rates.at(float(path.position(time)))
        back = y[:ages]
        descent = 0 if to_catastrophe else ratio * (local[ages, ages] + back @ local[:ages, ages])
        return -np.append(back @ local[:ages, :ages] + local[ages, :ages] + back * descent, descent)

    begin = float(path.time_at(start))
    back = _integrate(slopes, path.times[-1], begin, np.append(back, 0))[:ages]
    descent = (
        0
        if goal is None
        else _integrate(slopes, begin, float(path.time_at(goal)), np.append(back, 0))[-1]
    )
    return _outcome(np.exp(descent) * (1 if shrinking else back[0]))


def _far_side(
    dynamics: Dynamics, rates: _Rates, start: float, to_catastrophe: bool
) -> tuple[GrowthPath, Complex | None]:
    """The path, and `back` at its end. None where the return is certain but its mean infinite."""
    ages, duration = dynamics.states.ages, 1e3
    while True:
        path = trace(dynamics, 0.0, duration, past=start)
        if path.stall is not None or path.end >= dynamics.wall:
            boundary, count = far_end(dynamics, path.end), dynamics.states.count
            waiting, leaving = boundary.keep - _S * np.eye(count), boundary.emit.sum(axis=0)
            if to_catastrophe:  # a catastrophe at the wall counts before the tip has left it
                leaving = leaving + boundary.keep[ages]
                waiting[ages], waiting[:, ages], waiting[ages, ages], leaving[ages] = 0, 0, 1, 0
            return path, -np.linalg.solve(waiting.T, leaving)[:ages]
        # Far enough out, what the force does beyond has no say.
        settled = not dynamics.varies_with_length and math.isinf(dynamics.wall)
        if settled or duration > 1e8 or path.hazards[-1] - path.hazard(path.time_at(start)) > 1e5:
            return path, _without_end(rates, path.end, to_catastrophe)
        duration = math.inf if math.isfinite(dynamics.wall) else 30 * duration


def _without_end(rates: _Rates, length: float, to_catastrophe: bool) -> Complex | None:
    """`back` if the rates stay as at this length: the Riccati equation's fixed point."""
    (local, ratio), dynamics = rates.at(length), rates.dynamics
    ages = dynamics.states.ages
    if not to_catastrophe and local[ages, :ages].real.any() and local[:ages, ages].real.any():
        down, up = dynamics.effective_rates(dynamics.catastrophe_rate(length))
        if abs(ratio * up - down) <= _CRITICAL * local[ages, :ages].real.sum():
            return None
    # Newton's method from 0 rises to the smallest solution, which is the probability.
    back, one = np.zeros(ages, dtype=complex), np.eye(ages)
    weight = 0.0 if to_catastrophe else ratio
    for _ in range(100):
        descent = weight * (local[ages, ages] + back @ local[:ages, ages])
        residual = back @ local[:ages, :ages] + local[ages, :ages] + back * descent
        jacobian = local[:ages, :ages] + descent * one + weight * np.outer(local[:ages, ages], back)
        back = back - np.linalg.solve(jacobian.T, residual)
    return back
