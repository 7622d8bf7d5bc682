"""One phase of the finite volumes, stepped through time by scipy's Radau, BDF or LSODA."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.integrate
from scipy.special import expit, logit

from mastereq.arrays import Floats
from mastereq.solvers.method import TooCoarseError
from mastereq.solvers.operator import Operator

# The integrators' tolerance as a share of ours. The multistep ones gather more error per step.
_TIME_SHARE = {"Radau": 3e-2, "BDF": 1e-3, "LSODA": 1e-3}
_BLOWN_UP = 3.0  # sum of the absolute probabilities; the ripples of a narrow pulse stay below it
# Solving with a closed segment's huge rates lets rounding change the total by up to this much.
# That is put right. A larger change would be a fault, and is left to show.
_ROUNDING = 1e-8
# Work in lattice updates: per unknown in an evaluation and in a factorisation, and per call.
_EVALUATION_WORK, _FACTORING_WORK, _CALL_WORK = 100.0, 1200.0, 3e5


@dataclass(frozen=True)
class _Clock:
    """t = span / (1 + e⁻ˢ) − lead: the integrator's variable s is logarithmic at both ends.

    A segment that opens from nothing has rates that fall as 1/t. An integrator that kept an early
    Jacobian would then take any step for converged. Against ln t those rates are constant, and the
    same goes for a segment that closes.
    """

    lead: float
    span: float

    @classmethod
    def of(cls, operator: Operator, duration: float) -> "_Clock":
        first, last = (
            operator.phase.positions(t) for t in (operator.phase.begin, operator.phase.end)
        )
        before, after = (np.maximum(np.diff(borders), operator.floor) for borders in (first, last))
        lead = min(before.min() / np.abs(operator.dynamics.velocities(first)).max() / 2, duration)
        return cls(lead, lead + duration * (1 + min((after / before).min(), 1.0)))

    def time(self, s: float) -> float:
        return max(self.span * float(expit(s)) - self.lead, 0.0)

    def pace(self, s: float) -> float:
        return self.span * float(expit(s) * expit(-s))

    def reading(self, times: Floats) -> Floats:
        return logit(np.minimum((times + self.lead) / self.span, 1 - 1e-15))


def integrate(
    operator: Operator,
    y: Floats,
    stops: Floats,
    integrator: str,
    tolerance: float,
    scale: float,
    allowed: float,
) -> tuple[list[Floats], float]:
    """The unknowns at each stop that the work `allowed` reaches, and the work done.

    `scale` is the size of the continuous part, to which the absolute tolerance is relative.
    """
    clock = _Clock.of(operator, stops[-1])
    begin, readings = clock.reading(np.zeros(1))[0], clock.reading(stops)
    if readings[-1] <= begin:
        return [y] * len(stops), 0.0
    share = max(_TIME_SHARE[integrator] * tolerance, 1e-13)
    stepper = getattr(scipy.integrate, integrator)(
        lambda s, y: clock.pace(s) * operator(clock.time(s), y),
        begin,
        y.ravel(),
        readings[-1],
        rtol=share,
        atol=share * scale / operator.cells,
        **_jacobian(operator, clock, integrator),
    )
    solutions: list[Floats] = []
    work = 0.0
    while len(solutions) < len(stops) and work <= allowed:
        # BDF's first step subtracts uninitialised memory, which it never uses. A true NaN in the
        # solution is caught below.
        with np.errstate(invalid="ignore"):
            stepper.step()
        # High order is unstable where the density changes many times over within a cell.
        if stepper.status == "failed" or not np.abs(stepper.y).sum() < _BLOWN_UP:
            raise TooCoarseError
        due = readings[len(solutions) : readings.searchsorted(stepper.t, "right")]
        if len(due):
            for solution in stepper.dense_output()(due).T.reshape(-1, *y.shape):
                drift = solution.sum() / y.sum()
                solutions.append(solution / drift if abs(drift - 1) < _ROUNDING else solution)
        work = stepper.nfev * (_EVALUATION_WORK * y.size + _CALL_WORK)
        work += stepper.nlu * (_FACTORING_WORK * y.size + _CALL_WORK)
    return solutions, work


def _jacobian(operator: Operator, clock: _Clock, integrator: str) -> dict[str, Any]:
    """The exact Jacobian, in the form that the integrator takes."""

    def jacobian(s: float, y: Floats) -> Any:
        return clock.pace(s) * operator.matrix(clock.time(s))

    if integrator != "LSODA":
        return {"jac": jacobian}
    width = operator.bandwidth()

    def banded(s: float, y: Floats) -> Floats:
        entries = jacobian(s, y).tocoo()
        packed = np.zeros((2 * width + 1, len(y)))
        packed[width + entries.row - entries.col, entries.col] = entries.data
        return packed

    return {"jac": banded, "lband": width, "uband": width}
