"""The steady state of any dynamics, by ever longer slabs on a mesh at rest.

A long slab is a step of inverse iteration: it damps all that is not steady. The way there does not
matter, so nothing is followed and the error in time is ignored. Each cell is resolved relative to
its own probability, since a near-empty stretch decides how much lies on either side of it.
"""

from dataclasses import replace

import numpy as np

from mastereq.errors import NoSteadyStateError
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.characteristics.mesh import adapted, fitted_to
from mastereq.solvers.characteristics.stepping import Stepper
from mastereq.solvers.distribution import Distribution
from mastereq.solvers.frames import Frames
from mastereq.solvers.observation import Observation
from mastereq.solvers.tracking.domain import enlarged
from mastereq.solvers.tracking.layout import Cutoffs, lay_out
from mastereq.solvers.tracking.tracker import WALL, Tracker

_ALLOWED = (3e-7, 3e-8)  # local errors of the two passes
_RELATIVE = 1e3  # times that, of each cell's own probability
_EMPTY = 1e-13  # a probability that is not told from rounding
_FIRST_TOP, _FARTHEST = 0.1, 1e7  # µm
_LONGEST = 1e13  # step, in the time of the fastest switch; a longer one drowns in rounding
_MOST_SLABS, _MOST_CELLS = 400, 20_000
_DIFFERENT = 1e-2  # by which two starts' ends differ if there is more than one steady state


def relaxed(dynamics: Dynamics) -> tuple[Distribution, float]:
    """The steady state and its CDF's error, from two meshes and two different starts."""
    tracker, states = Tracker(dynamics, 0.0, np.inf), dynamics.states.count
    wall = float(dynamics.wall_at())
    top = wall if np.isfinite(wall) else max(_FIRST_TOP, *dynamics.kinks(), 0.0)
    short = Distribution.empty(states, top)
    short.amounts[0, 0, :2] = 1.0, -1.0  # growing, and falling off towards the top
    rough = _relax(tracker, short, _ALLOWED[0])
    spread = np.zeros_like(rough.amounts)
    spread[:, :, 0] = np.diff(rough.knots)[:, None] * _reachable(dynamics, rough)
    fine = _relax(tracker, Distribution(rough.knots, spread, 0.0, 0 * rough.at_wall), _ALLOWED[1])

    lengths = (fine.knots[1:] + fine.knots[:-1]) / 2
    seen = Observation.of(
        [Frames.of(one, tracker, 0.0) for one in (rough, fine)], (tracker,), lengths
    )
    error = float(seen[1:].distance(seen[:1], 1.0).cdf[0]) + _ALLOWED[1]
    if not error < _DIFFERENT:
        raise NoSteadyStateError(
            "there is no single steady state: where the microtubules end up depends on their start"
        )
    return fine, error


def _reachable(dynamics: Dynamics, state: Distribution) -> np.ndarray:
    """Which states growing and shrinking microtubules can get into."""
    links = dynamics.rates(state.knots).max(axis=0) > 0
    reached = np.isin(np.arange(len(links)), [0, dynamics.states.shrinking])
    for _ in links:
        reached |= links @ reached
    return reached


def _relax(tracker: Tracker, state: Distribution, allowed: float) -> Distribution:
    """Slabs until one changes nothing on a mesh that needs no change."""
    finite = Tracker(tracker.dynamics, 0.0, 1.0)
    stepper, nothing = Stepper(finite), Cutoffs(np.inf, np.inf)
    step = first = 1 / max(-tracker.dynamics.rates(state.knots).min(), 1e-6)
    layout = None
    for _ in range(_MOST_SLABS):
        if layout is None:
            layout = lay_out(finite, state, 0.0, 0.0, nothing)
            (nodes, amounts), masses = fitted_to(state, layout.positions, None), layout.masses
        total = amounts[:, :, 0].sum() + masses.sum()
        slab = stepper.solve(layout, 0.0, step, nodes, amounts / total, masses / total)
        outcome = slab.outcome
        amounts, masses = outcome.amounts / outcome.total, outcome.masses / outcome.total
        held = np.abs(amounts[:, :, 0]).sum(axis=1)
        last_modes = np.abs(amounts[:, :, -1]).sum(axis=1) * slab.motion.divisible / 15
        errors = last_modes / np.minimum(1, _RELATIVE * held + _EMPTY / allowed)
        if tracker.dynamics.may_hide_features:
            errors = np.maximum(errors, allowed * slab.overlooked()[0])
        change = np.abs(amounts - slab.amounts).sum() + np.abs(masses - slab.masses).sum()
        count, at_top = len(nodes), np.abs(amounts[-1].sum(axis=1)).sum()
        if count < _MOST_CELLS:
            nodes, amounts = adapted(nodes, amounts, errors, allowed, False)
        if layout.rules.kind[-1] != WALL and slab.escaped > 0 and at_top > _EMPTY:
            state = enlarged(
                stepper.distribution(layout, 0.0, nodes, amounts, masses), finite, 0.0, 0.0
            )
            layout = None
            if state.top > _FARTHEST:
                raise NoSteadyStateError("there is no steady state: growth is unbounded here")
        elif len(nodes) == count and change < allowed and step >= first * _LONGEST:
            state = stepper.distribution(layout, 0.0, nodes, amounts, masses)
            return replace(
                state, markers=tuple(one for one in state.markers if one.masses.sum() > _EMPTY)
            )
        step = min(4 * step, first * _LONGEST)
    raise NoSteadyStateError("no steady state was found: the distribution does not settle")
