"""Conservative upwind finite volumes on a moving mesh, with scipy's stiff integrators."""

import math
from dataclasses import replace

import numpy as np

from mastereq.arrays import Floats
from mastereq.solvers import boundaries
from mastereq.solvers.distribution import Distribution, accumulate
from mastereq.solvers.legs import Leg, clear_of_arrivals
from mastereq.solvers.operator import Operator
from mastereq.solvers.phases import Phase, phases
from mastereq.solvers.stepping import integrate
from mastereq.solvers.tracks import Run

MAX_UNKNOWNS = 200_000
_ROUGH_TOLERANCE = 1e-4
_MAX_RUNS = 3  # of a marker: each costs a phase, and by then a jump has been rounded off


class FiniteVolumes:
    """The general method, set up for one leg and for output times from `first` to `last`."""

    name = "finite-volume"
    coarsest = 20

    def __init__(self, leg: Leg, first: float, last: float, order: int, integrator: str) -> None:
        self.leg, self.order, self.integrator = leg, order, integrator
        self.first, self.top = first, leg.cap(last)

    def advance(
        self, start: Distribution, times: Floats, cells: int, allowed: float
    ) -> tuple[list[Distribution], float]:
        leg, dynamics = self.leg, self.leg.dynamics
        mesh = leg.admit(start)
        if self.top == 0:  # nothing can leave length 0
            waiting = replace(Distribution.empty(dynamics.states), at_origin=1.0, wall=mesh.wall)
            return [waiting] * len(times), 0.0
        tracks = [runs[:_MAX_RUNS] for runs in leg.runs(mesh, times[-1] * (1 + 1e-9))]
        times = clear_of_arrivals(times, tracks)
        far = boundaries.far_end(dynamics, self.top)
        # Soon after a point start the continuous part is tiny, and still decides the spread.
        kept = sum(float(runs[0].weights(times[:1]).sum()) for runs in tracks[: len(mesh.masses)])
        scale = max(1 - kept, 1e-4)

        # The first two meshes only serve the error estimate, and their ripples are dear.
        tolerance = max(leg.tolerance, _ROUGH_TOLERANCE * (cells <= 2 * self.coarsest))
        moving = [(runs, runs[0].marker.weights) for runs in tracks[: len(mesh.masses)]]
        frames: list[Distribution] = []
        work = 0.0
        for phase in phases(leg, tracks, self.top, float(times[-1])):
            if (len(phase.borders) - 1) * cells * dynamics.states.count > MAX_UNKNOWNS:
                return frames, math.inf
            # A negligible mass that has once been left beyond the mesh stays out of it.
            held = [run for runs, _ in moving for run in runs]
            masses = tuple(mass for mass in phase.masses if any(mass[1] is run for run in held))
            phase = replace(phase, masses=masses)
            operator = Operator(dynamics, phase, far, cells, self.order, self._floor(phase))
            y, riding = self._pack(operator, mesh, moving)
            due = times[len(frames) : times.searchsorted(phase.end, "right")]
            stops = np.append(due, phase.end) - phase.begin
            solutions, spent = integrate(
                operator, y, stops, self.integrator, tolerance, scale, allowed - work
            )
            work += spent
            for time, y in zip(due, solutions, strict=False):
                carried = float(y[operator.mass_blocks].sum())
                frames.append(leg.frame(time, tracks, self._unpack(operator, y, time), carried))
            if len(solutions) < len(stops):
                return frames, math.inf
            mesh = self._unpack(operator, solutions[-1], phase.end)
            moving = list(zip(riding, solutions[-1][operator.mass_blocks], strict=True))
        return frames, work

    def _floor(self, phase: Phase) -> float:
        """A width that holds no probability to speak of, even at the first output time."""
        early = min(phase.end, max(self.first, phase.begin + (phase.end - phase.begin) / 1000))
        widest = np.diff(phase.positions((phase.begin + early) / 2)).max()
        return max(1e-3 * self.leg.tolerance, 1e-12) * max(widest, 1e-9 * self.top)

    def _pack(
        self, operator: Operator, mesh: Distribution, moving: list[tuple[list[Run], Floats]]
    ) -> tuple[Floats, list[list[Run]]]:
        """The unknowns at a phase's beginning, and the tracks of its point masses."""
        phase, states = operator.phase, self.leg.dynamics.states
        y = np.zeros((operator.blocks, states.count))
        y[operator.cell_blocks] = mesh.between(operator.faces(phase.begin)).T
        y[0, states.shrinking], y[-1] = mesh.at_origin, mesh.at_wall
        riding = []
        for block, (_, run) in zip(operator.mass_blocks, phase.masses, strict=True):
            index = next(i for i, (runs, _) in enumerate(moving) if any(run is r for r in runs))
            runs, weights = moving.pop(index)
            # A mass that has just been reflected is in another state.
            turned = run is not runs[0] and weights[states.shrinking] != 0
            y[block] = weights.sum() * np.eye(states.count)[0] if turned else weights
            riding.append(runs)
        for runs, weights in moving:
            last = [run for run in runs if run.marker.is_mass and run.begin <= phase.begin][-1]
            if last.position(phase.begin) < self.top / 2:
                y[0, states.shrinking] += weights.sum()
            else:
                y[-1] += weights if last.path else weights.sum() * np.eye(states.count)[0]
        return y, riding

    def _unpack(self, operator: Operator, y: Floats, time: float) -> Distribution:
        faces, cumulative = operator.faces(time), accumulate(y[operator.cell_blocks].T)
        breaks = faces[:: operator.cells]
        # A closed segment's faces coincide; what little it holds goes to a neighbour.
        keep = np.append(True, np.diff(faces) > 1e-14 * faces[1:])
        kept = np.ascontiguousarray(cumulative[:, keep])
        kept[:, -1] = cumulative[:, -1]
        return Distribution(faces[keep], kept, self.order, y[0].sum(), y[-1], self.top, breaks)
