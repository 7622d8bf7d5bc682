"""The lattice of characteristics: where its nodes are, and the matrix that each one applies."""

from dataclasses import dataclass

import numpy as np

from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.boundaries import Boundary
from mastereq.solvers.path import GrowthPath


@dataclass(frozen=True)
class Lattice:
    """Nodes placed so that growing through a cell and shrinking back takes `step` everywhere.

    Level n of node j is at the time `arrivals[j] + n·step + shift`. Both families of
    characteristics then join nodes exactly, so transport has no error at all.
    """

    dynamics: Dynamics
    lengths: Floats
    arrivals: Floats  # along the growth path from length 0
    hazards: Floats
    step: float

    @classmethod
    def between(
        cls, dynamics: Dynamics, path: GrowthPath, bottom: float, top: float, cells: int
    ) -> "Lattice":
        speed, ends = dynamics.microtubule.shrink_speed, np.array([bottom, top])
        first, last = end_times = path.time_at(ends)
        trips = end_times + ends / speed
        step = float(trips[1] - trips[0]) / cells
        arrivals = path.time_at_round_trip(trips[0] + step * np.arange(cells + 1), speed)
        lengths = path.position(arrivals)
        arrivals[0], arrivals[-1], lengths[0], lengths[-1] = first, last, bottom, top
        return cls(dynamics, lengths, arrivals, path.hazard(arrivals), step)

    @property
    def cells(self) -> int:
        return len(self.lengths) - 1

    def matrices(self) -> Floats:
        """The inner nodes' matrices, laid out as `sweeps.march` wants them."""
        states = self.dynamics.states
        size = states.count + states.pauses
        if size == 2 and self.dynamics.load.uniform:
            spent = self._exposures(0, self.cells + 1, self.cells) / self.cells
            return _scatter(self._generators(*spent))[..., None].copy()
        exposures = self._exposures()
        up, down, hazard = (exposures[:, :-1] + exposures[:, 1:]) / 2
        by_node = np.zeros((size, size, 2 * (self.cells // 2 + 1)))
        if size == 2:
            # The closed form of `_scatter`, for the two entries that the fast loop reads.
            rescue = self.dynamics.microtubule.rescue_rate * down
            scale = 1 / (np.maximum(1, np.maximum(hazard, rescue) / 2) + (hazard + rescue) / 2)
            by_node[1, 0, 1 : self.cells], by_node[0, 1, 1 : self.cells] = (
                hazard * scale,
                rescue * scale,
            )
        else:
            generators = self._generators(up, down, hazard)
            if states.pauses:
                # The paused masses of the two cells each get half of what starts to pause.
                order = [*range(states.count), states.paused]
                generators = generators[:, order][:, :, order]
                generators[:, states.paused :, : states.paused] /= 2
                generators[:, -1, -2] = generators[:, -2, -1] = 0
            by_node[:, :, 1 : self.cells] = _scatter(generators).transpose(1, 2, 0)
        return np.ascontiguousarray(by_node.reshape(size, size, -1, 2).transpose(3, 0, 1, 2))

    def end_matrix(self, boundary: Boundary, far: bool) -> Floats:
        """An end node's matrix, acting on its cell's masses followed by the waiting masses.

        It is half a node whose other side is the boundary: what that returns within the step
        depends on what reaches it, which is solved for.
        """
        states = self.dynamics.states
        count, one = states.count, np.eye(states.count)
        cell = self.cells - 1 if far else 0
        half = _scatter(self._generators(*self._exposures(cell, cell + 2) / 2))[0]
        growing, shrinking = np.arange(count) < states.ages, np.arange(count) == states.shrinking
        towards, away = (growing, shrinking) if far else (shrinking, growing)
        stays, stays_arrived = boundary.after(self.step)
        # Whatever does not stay comes back in one state.
        back = one[states.shrinking if far else 0][:, None]
        returned = back * (1 - stays.sum(axis=0))
        returned_arrived = back * (1 - stays_arrived.sum(axis=0)) * towards

        out = np.linalg.solve(one - half @ returned_arrived, half @ np.hstack([one, returned]))
        matrix = np.vstack([out * ~towards[:, None], stays_arrived @ (out * towards[:, None])])
        matrix[count:, count:] += stays
        matrix[:, :count] *= ~away
        return matrix

    def _exposures(self, first: int = 0, last: int | None = None, stride: int = 1) -> Floats:
        """Per cell: the times to grow and to shrink through it, and the hazard on the way up."""
        nodes = slice(first, last, stride)
        speed = self.dynamics.microtubule.shrink_speed
        values = np.array([self.arrivals[nodes], self.lengths[nodes] / speed, self.hazards[nodes]])
        return np.maximum(values[:, 1:] - values[:, :-1], 0.0)

    def _generators(self, up: Floats, down: Floats, hazard: Floats) -> Floats:
        """Rates times the time that each state spends at a node."""
        states = self.dynamics.states
        spent = np.full((len(up), 1, states.count), self.step / 2)
        spent[:, 0, : states.ages], spent[:, 0, states.shrinking] = up[:, None], down
        return self.dynamics.fixed_rates * spent + self.dynamics.ageing * hazard[:, None, None]


def _scatter(generators: Floats) -> Floats:
    """The trapezoidal rule, whose symmetry leaves only even powers of the step in the error.

    Where the step is far too long the rates are scaled down, so that no mass turns negative.
    """
    one = np.eye(generators.shape[-1])
    fastest = -generators.diagonal(axis1=1, axis2=2).min(axis=1)
    half = generators / np.maximum(2, fastest)[:, None, None]
    return np.linalg.solve(one - half, one + half)
