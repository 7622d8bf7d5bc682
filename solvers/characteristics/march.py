"""From slab to slab through a layout, with the mesh and the step chosen on the way."""

import math
from collections.abc import Generator

import numpy as np

from mastereq.arrays import Floats
from mastereq.solvers.characteristics.mesh import adapted, coarsened, fitted_to, patience
from mastereq.solvers.characteristics.slab import STAGES
from mastereq.solvers.characteristics.stepping import Slab, Stepper
from mastereq.solvers.method import OutOfWorkError
from mastereq.solvers.problem import Problem
from mastereq.solvers.tracking.domain import enlarged
from mastereq.solvers.tracking.layout import Layout
from mastereq.solvers.tracking.paths import evaluate
from mastereq.solvers.tracking.tracker import OPEN, Tracker
from mastereq.solvers.walk import Walk

_MOST_UNKNOWNS = 2e6  # cells × states², which bounds the memory at about 1 GB
_GRACE = 2.5  # a cell that has grown this much too rough is split only after the slab
_LOST_SHARE = 0.05  # of the local error, which may be lost in all; and of that, in one slab
# Two passes can have a cell or a step in common. The CDF's error within it is then up to these
# multiples of its local errors in length and in time.
_IN_CELL, _IN_STEP = 1.0, 4.0
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.85, 0.1, 5.0  # by which the step changes
_HOPELESS = 30.0  # times the error allowed in time
_SHORTEST = 1e-13  # share of the time, which a step cannot resolve
_LARGEST_DRIFT = 1e-5  # of the total, by rounding in a very long step
# While the cells hold little, the spread of lengths still depends on them. They are then held to an
# error in proportion, down to the second share.
_SMALL_SPREAD, _LEAST_SHARE = 0.03, 1e-3
_LOOSEST = 1e-2  # local error, for what little a goal has left
_OF_TAIL, _TAIL_END = 0.01, 1e-4  # the error of a tail's cell over its content; and where that ends
_MANY_CELLS = 64  # more in a start are first joined as far as they can be


class March(Walk[Slab]):
    """One pass at the local error `allowed`, or with a fixed number of `cells` in each segment."""

    def __init__(self, problem: Problem, budget: float, allowed: float, cells: int | None) -> None:
        super().__init__(problem, budget)
        self.allowed, self.cells = allowed, cells
        self.cutoffs = self.cutoffs._replace(weight=allowed)
        self._carried = 0.0  # the worst local error so far, which later slabs inherit unseen
        self._stepper = Stepper(first := problem.trackers[0])
        self._step = 1 / max(-first.dynamics.rates(0.0, first.begin).min(), 1e-9)

    def through(self, tracker: Tracker, layout: Layout) -> Generator[Slab, None, float]:
        """The slabs until the layout ends, or until its domain proves too small."""
        if self._stepper.tracker is not tracker:
            self._stepper = Stepper(tracker)
        nodes, amounts = fitted_to(self.state, layout.positions, self.cells)
        if len(nodes) > _MANY_CELLS and layout.begin == tracker.begin and not self.cells:
            nodes, amounts = coarsened(nodes, amounts, self.allowed * _SMALL_SPREAD)
        masses, time, leaks = layout.masses, layout.begin, False
        total = amounts[:, :, 0].sum() + masses.sum()
        self.enter(total)
        while True:
            slab, errors = self._slab(layout, time, nodes, amounts / total, masses / total)
            if leaks := self._leaks(slab):
                break
            yield slab
            outcome, time, nodes = slab.outcome, slab.end, slab.motion.later
            amounts, masses, total = outcome.amounts, outcome.masses, outcome.total
            self.lost += self.remaining * slab.escaped
            if not self.cells:
                self._stepper.guide = slab.guide()
                nodes, amounts = adapted(nodes, amounts, errors, self._allowed(slab), True)
            if time >= layout.end:
                break
        sharpness = None if leaks else slab.sharpness()
        state = self._stepper.distribution(
            layout, time, nodes, amounts / total, masses / total, sharpness
        )
        self.leave(
            layout, masses / total, enlarged(state, tracker, time, slab.end) if leaks else state
        )
        return time

    def _slab(
        self, layout: Layout, time: float, nodes: Floats, amounts: Floats, masses: Floats
    ) -> tuple[Slab, Floats]:
        """The next slab that is accurate enough, on these nodes or more, and each cell's error."""
        borders = evaluate(layout.paths, np.array([time]))
        longest = patience(nodes, amounts, *borders, self._stepper.guide, self.allowed)
        self._step = max(min(self._step, longest), _SHORTEST * abs(time))
        while True:
            if len(amounts) * amounts.shape[1] ** 2 > _MOST_UNKNOWNS:
                raise OutOfWorkError
            slab = self._stepper.solve(
                layout, time, self._end(layout, time), nodes, amounts, masses
            )
            self.spend(slab.work)
            outcome, step, allowed = slab.outcome, slab.end - time, self._allowed(slab)
            if not abs(outcome.total - 1) < _LARGEST_DRIFT + 2 * slab.escaped:
                self._step = max(step * _LEAST_FACTOR, _SHORTEST * abs(time))
                continue
            errors, in_time = outcome.length_errors, outcome.time_error / allowed
            if layout.rules.kind[-1] == OPEN:
                errors = errors * _tail_weights(slab, allowed)
            if slab.tracker.dynamics.may_hide_features:
                too_wide, too_long = slab.overlooked()
                errors, in_time = np.maximum(errors, allowed * too_wide), max(in_time, too_long)
            too_coarse = not self.cells and errors.max() > _GRACE * allowed

            # A step that fails is too long for its error to fall at the full order yet.
            factor = _SAFETY * max(in_time, 1e-12) ** (
                -1 / (STAGES if in_time <= 1 else STAGES - 1.5)
            )
            shortest = _SHORTEST * abs(time)
            proposed = max(step * min(max(factor, _LEAST_FACTOR), _MOST_FACTOR), shortest)
            if step <= 2 * shortest:
                in_time = min(in_time, 1.0)
            if not too_coarse and in_time <= 1:
                # A step that the layout's end cut short says little about the next.
                self._step = max(proposed, min(self._step, step * factor))
                in_length = 0.0 if self.cells else outcome.length_errors.max()
                self._carried = max(self._carried, _IN_CELL * in_length, in_time * allowed)
                self.local_error = max(self._carried, _IN_STEP * outcome.time_error)
                return slab, errors
            if in_time > 1:
                self._step = proposed
            # A step that is far too long makes cells look rough that are not.
            if too_coarse and in_time < _HOPELESS:
                nodes, amounts = adapted(nodes, amounts, errors, allowed, False)

    def _end(self, layout: Layout, time: float) -> float:
        """Near the layout's end, the steps that are left are made equal."""
        left = layout.end - time
        steps = math.ceil(left / (1.05 * self._step))
        return layout.end if steps == 1 else time + (left / steps if steps < 5 else self._step)

    def _leaks(self, slab: Slab) -> bool:
        """Whether more has left at the top than its share of what may still be lost."""
        left = max(_LOST_SHARE * self.allowed - self.lost, _LOST_SHARE**3 * self.allowed)
        return self.remaining * slab.escaped > _LOST_SHARE * left

    def _allowed(self, slab: Slab) -> float:
        share = min(max(slab.outcome.spread / _SMALL_SPREAD, _LEAST_SHARE), 1.0)
        return min(self.allowed / self.remaining, _LOOSEST) * share


def _tail_weights(slab: Slab, allowed: float) -> Floats:
    """Factors on the cells' errors, which hold the tail below an open end to its own size.

    A tail that is not resolved does not fall off as it should, and would seem to escape. The more
    often a microtubule could cross the domain in a step, the further the tail must be followed.
    """
    held = np.abs(slab.outcome.amounts[:, :, 0]).sum(axis=1)
    crossings = slab.speeds.max() * (slab.end - slab.begin) / slab.motion.last[-1]
    faintest = max(_TAIL_END * allowed / max(crossings, 1.0), 1e-15)
    return np.maximum(
        allowed / (_OF_TAIL * np.maximum.accumulate(held[::-1])[::-1] + faintest), 1.0
    )
