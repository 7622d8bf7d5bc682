"""The finite-volume operator A(t) of dy/dt = A(t)·y, for any states.

It is a sum of channels. Each channel reads a density or a mass off y, multiplies it by a speed or a
rate, and moves that much probability from one place to another: A = moves · diag(rates) · reads.
Every column of `moves` adds up to 0, so probability is conserved by construction. The
right-hand side and its exact Jacobian come from the same three factors.
"""

from functools import lru_cache

import numpy as np
from scipy import sparse

from mastereq.arrays import Floats, Integers
from mastereq.model.dynamics import Dynamics
from mastereq.solvers.boundaries import Boundary, origin
from mastereq.solvers.phases import Phase
from mastereq.solvers.stencils import reconstruction


class Operator:
    """One phase's operator, with `cells` equal cells in each segment.

    y holds one block of all the states for the origin, each cell, each moving point mass and the
    far end, in the order of their lengths, which keeps A banded. No segment counts as narrower than
    `floor`, so that one can open from nothing or close.
    """

    def __init__(
        self, dynamics: Dynamics, phase: Phase, far: Boundary, cells: int, order: int, floor: float
    ) -> None:
        self.dynamics, self.phase, self.cells, self.floor = dynamics, phase, cells, floor
        self.segments = len(phase.borders) - 1
        count = self.segments * cells
        places = [*range(count), *(border * cells - 0.5 for border, _ in phase.masses)]
        blocks = 1 + np.argsort(np.argsort(places, kind="stable"))
        self.cell_blocks, self.mass_blocks = blocks[:count], blocks[count:]
        self.blocks = len(blocks) + 2
        self.static = not any(border.run for border in phase.borders)
        # Enough Gauss points to average ω_c·p to the scheme's order; one if ω_c is constant.
        points, self._weights = np.polynomial.legendre.leggauss(
            1 if dynamics.load.uniform else order // 2 + 1
        )
        self._points = (points + 1) / 2
        self._moves, self._reads = self._channels(far, order)
        self._rates = lru_cache(maxsize=4)(self._rates_at)

    def __call__(self, time: float, y: Floats) -> Floats:
        return self._moves @ (self._rates(0.0 if self.static else time) * (self._reads @ y))

    def matrix(self, time: float) -> sparse.csc_array:
        return (self._moves @ sparse.diags_array(self._rates(time)) @ self._reads).tocsc()

    def bandwidth(self) -> int:
        """The largest distance of an entry from the diagonal, at any time."""
        rows, columns = (abs(self._moves) @ abs(self._reads)).nonzero()
        return int(np.abs(rows - columns).max())

    def faces(self, time: float) -> Floats:
        return self._across(self.phase.positions(time))

    def _across(self, at_borders: Floats) -> Floats:
        """Values at the borders, interpolated to all faces."""
        places = np.arange(self.segments * self.cells + 1) / self.cells
        return np.interp(places, np.arange(self.segments + 1), at_borders)

    def _select(self, blocks: Integers) -> sparse.csr_array:
        ones, rows = np.ones(len(blocks)), np.arange(len(blocks))
        return sparse.csr_array((ones, (rows, blocks)), shape=(len(blocks), self.blocks))

    def _channels(self, far: Boundary, order: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        dynamics, kron = self.dynamics, sparse.kron
        one, near = np.eye(dynamics.states.count), origin(dynamics)
        cells = self._select(self.cell_blocks)
        first, last = self._select(np.array([0])), self._select(np.array([self.blocks - 1]))
        count = cells.shape[0]

        def density_at(point: float) -> sparse.csr_array:
            return kron(sparse.eye_array(self.segments), reconstruction(self.cells, order, point))

        channels = []
        for boundary, end, cell, step in ((far, last, count - 1, 1), (near, first, 0, -1)):
            # Out through one face of every cell, into its neighbour or the boundary.
            passing = cells.T @ (sparse.eye_array(count, k=-step) - sparse.eye_array(count))
            outer = sparse.csr_array(([1.0], ([0], [cell])), shape=(1, count))
            moves = kron(passing, one) + kron(end.T @ outer, boundary.catch)
            moves += kron(cells.T @ outer.T @ outer, boundary.bounce)
            channels.append((moves, kron(density_at(float(step > 0)) @ cells, one)))
        for point in self._points:
            reads = cells if dynamics.load.uniform else density_at(point) @ cells
            growing = one[: dynamics.states.ages]
            channels.append((kron(cells.T, dynamics.ageing @ growing.T), kron(reads, growing)))

        constant = kron(cells.T @ cells, dynamics.fixed_rates)
        for boundary, end, cell in ((near, first, 0), (far, last, count - 1)):
            constant += kron(end.T @ end, boundary.keep) + kron(
                cells[[cell]].T @ end, boundary.emit
            )
        for index in range(len(self.mass_blocks)):
            own, shed = self._select(self.mass_blocks[[index]]), self._shedding(index)
            constant += shed @ kron(own, dynamics.fixed_rates * self._moving(index))
            ageing = sparse.csr_array(dynamics.ageing * self._moving(index))
            channels.append((shed @ ageing, kron(own, one)))
        channels.append((constant, sparse.eye_array(constant.shape[0])))
        moves, reads = zip(*channels, strict=True)
        return sparse.hstack(moves, format="csr"), sparse.vstack(reads, format="csr")

    def _moving(self, index: int) -> Floats:
        """1 for the states that a point mass is made of."""
        states, run = self.dynamics.states, self.phase.masses[index][1]
        own = np.arange(states.count)
        return 1.0 * (own < states.ages if run.path else own == states.shrinking)

    def _shedding(self, index: int) -> sparse.csr_array:
        """Where each state of a point mass goes: on with it, or into the cell behind or ahead."""
        (border, run), count = self.phase.masses[index], self.dynamics.states.count
        middle = run.position([(self.phase.begin + self.phase.end) / 2])
        velocities = self.dynamics.velocities(middle)[:, 0]
        ahead = velocities > velocities[0 if run.path else self.dynamics.states.shrinking]
        cell = np.clip(border * self.cells - 1 + ahead, 0, len(self.cell_blocks) - 1)
        blocks = np.where(self._moving(index), self.mass_blocks[index], self.cell_blocks[cell])
        own = np.arange(count)
        shape = (self.blocks * count, count)
        return sparse.csr_array((np.ones(count), (blocks * count + own, own)), shape=shape)

    def _rates_at(self, time: float) -> Floats:
        """Each channel's rate. `time` counts from the phase's beginning."""
        dynamics, states, cells = self.dynamics, self.dynamics.states, self.cells
        borders = self.phase.positions(self.phase.begin + time)
        faces = self._across(borders)
        # Each side of a face has its own speed, since a force may jump there.
        inset = 1e-12 * np.diff(faces)
        inner = faces[:-1] + np.diff(faces) * self._points[:, None]
        everywhere = np.concatenate([faces[1:] - inset, faces[:-1] + inset, *inner, borders])
        speeds = dynamics.growth_speed(everywhere)
        count = len(faces) - 1
        at_borders = speeds[-len(borders) :]
        hazards = dynamics.microtubule.catastrophe_at(speeds[2 * count :])

        shrink = dynamics.microtubule.shrink_speed
        mesh = self._across(
            np.array(
                [
                    (speed if border.run.path else -shrink) if border.run else 0.0
                    for border, speed in zip(self.phase.borders, at_borders, strict=True)
                ]
            )
        )
        relative = np.zeros((2, count, states.count))
        relative[:, :, : states.ages] = speeds[: 2 * count].reshape(2, count, 1)
        relative[:, :, states.shrinking] = -shrink
        relative -= np.array([mesh[1:], mesh[:-1]])[:, :, None]
        relative[1] *= -1
        widths = np.repeat(np.maximum(np.diff(borders), self.floor) / cells, cells)
        switching = hazards[: inner.size].reshape(inner.shape) * self._weights[:, None] / 2
        on_masses = hazards[inner.size :][[border for border, _ in self.phase.masses]]
        return np.concatenate(
            [
                (np.maximum(relative, 0) / widths[:, None]).ravel(),
                np.repeat(switching.ravel(), states.ages),
                np.repeat(on_masses, states.count),
                np.ones(self.blocks * states.count),
            ]
        )
