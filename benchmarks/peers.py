"""The same problems with general tools, each set up as a competent user would.

All get the model's rate laws, a domain that just covers the answer, and the same wall and
nucleation equations. A point start is all the probability in the first cell.
"""

import contextlib
import logging
import math
import tempfile
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import mastereq
from benchmarks.problems import Answer, Case
from mastereq.arrays import Floats


@dataclass(frozen=True)
class Grid:
    """A fixed mesh with the rates on it, and the start: growing and shrinking probability."""

    case: Case
    faces: Floats
    speeds: Floats  # v₊ at the faces
    catastrophes: Floats
    start: Floats

    @classmethod
    def of(cls, case: Case, cells: int) -> "Grid":
        dynamics, own = case.dynamics, case.scenario.microtubule
        stall = case.scenario.load.length_at(own.stall_force) or math.inf
        start = np.zeros((2, cells))
        top = min(dynamics.wall, stall)
        if not isinstance(case.scenario.initial, mastereq.Stationary):
            top = min(top, 1.02 * float(dynamics.growth_speed(0.0)) * case.times[-1])
            start[0, 0] = 1
        faces = np.linspace(0, top, cells + 1)
        centres = (faces[1:] + faces[:-1]) / 2
        if not start.any():
            speeds = own.speed_under(case.scenario.load.force_at(centres))
            gains = (
                own.rescue_rate / own.shrink_speed - own.catastrophe_at(speeds) / speeds
            ) * faces[1]
            flux = np.exp(gains.cumsum() - gains / 2)
            start = np.array([flux / speeds, flux / own.shrink_speed])
        return cls(
            case,
            faces,
            dynamics.growth_speed(faces),
            dynamics.catastrophe_rate(centres),
            start / start.sum(),
        )

    @property
    def width(self) -> float:
        return float(self.faces[1])

    def ends(self) -> tuple[Floats, Floats]:
        """For Q₊, Q₋ and the nucleating mass: their rates, and their fluxes back into the mesh.

        Both act on those three and then on the fluxes that arrive at the far end and at 0. The
        fluxes back are the shrinking one at the far end and the growing one at 0.
        """
        dynamics, rates, back = self.case.dynamics, np.zeros((3, 5)), np.zeros((2, 5))
        stuck, release = dynamics.wall_catastrophe_rate, dynamics.release_rate
        rescue, nucleation = dynamics.microtubule.rescue_rate, dynamics.nucleation_rate
        rates[0, [0, 3]] = -stuck, 1
        if math.isinf(release):
            back[0, 0] = stuck
        else:
            rates[0, 1], rates[1, :2], back[0, 1] = rescue, (stuck, -rescue - release), release
        if math.isinf(nucleation):
            back[1, 4] = 1
        else:
            rates[2, [2, 4]], back[1, 2] = (-nucleation, 1), nucleation
        return rates, back

    def answer(self, masses: Floats, waiting: Floats) -> Answer:
        """From the probabilities per time and cell, and the three waiting masses per time."""
        below = waiting[:, 2:] + np.pad(masses.cumsum(axis=1), ((0, 0), (1, 0)))
        cdf = np.array([np.interp(self.case.edges, self.faces, row, right=1) for row in below])
        means = (
            masses @ (self.faces[1:] - self.width / 2) + waiting[:, :2].sum(axis=1) * self.faces[-1]
        )
        return Answer(cdf, means)


def scipy_bdf(case: Case, cells: int = 2000) -> Answer:
    """The baseline: first-order upwind as one sparse matrix, with BDF at rtol 1e-4."""
    grid, own = Grid.of(case, cells), case.dynamics.microtubule
    up, back_up = (
        np.maximum(grid.speeds[1:], 0) / grid.width,
        np.maximum(-grid.speeds[:-1], 0) / grid.width,
    )
    down = np.full(cells, own.shrink_speed / grid.width)
    growing = sparse.diags_array(
        [up[:-1], -up - back_up - grid.catastrophes, back_up[1:]], offsets=[-1, 0, 1]
    )
    shrinking = sparse.diags_array([-down - own.rescue_rate, down[1:]], offsets=[0, 1])
    inside = sparse.block_array(
        [
            [growing, own.rescue_rate * sparse.eye_array(cells)],
            [sparse.diags_array(grid.catastrophes), shrinking],
        ]
    )
    size, (rates, back) = 2 * cells + 3, grid.ends()
    reads = sparse.csr_array(
        ([1, 1, 1, up[-1], down[0]], (range(5), [size - 3, size - 2, size - 1, cells - 1, cells])),
        shape=(5, size),
    )
    writes = sparse.csr_array(
        (np.ones(5), ([size - 3, size - 2, size - 1, size - 4, 0], range(5))), shape=(size, 5)
    )
    matrix = (
        sparse.block_diag([inside, np.zeros((3, 3))])
        + writes @ sparse.csr_array(np.vstack([rates, back])) @ reads
    ).tocsc()
    y = solve_ivp(
        lambda _, y: matrix @ y,
        (0, case.times[-1]),
        np.append(grid.start, np.zeros(3)),
        "BDF",
        case.times,
        jac=matrix,
        rtol=1e-4,
        atol=1e-8,
    ).y.T
    return grid.answer(y[:, :cells] + y[:, cells:-3], y[:, -3:])


def py_pde(case: Case, cells: int) -> Answer:
    """py-pde's adaptive Runge–Kutta stepper on a compiled upwind right-hand side."""
    import numba
    import pde

    grid, own = Grid.of(case, cells), case.dynamics.microtubule
    (rates, back), speeds, catastrophes = grid.ends(), grid.speeds, grid.catastrophes
    rescue, shrink, width = own.rescue_rate, own.shrink_speed, grid.width

    # py-pde has no unknowns on a boundary, so the waiting masses ride in a third field.
    @numba.njit
    def rate(data: Floats, time: float) -> Floats:
        change, up = np.zeros_like(data), np.zeros(cells + 1)
        up[1:] = np.maximum(speeds[1:], 0) * data[0] / width
        up[:-1] += np.minimum(speeds[:-1], 0) * data[0] / width
        down = np.append(shrink * data[1] / width, 0.0)
        ends = np.array([data[2, 0], data[2, 1], data[2, 2], up[-1], down[0]])
        down[-1], up[0] = (back[0] * ends).sum(), (back[1] * ends).sum()
        switched = catastrophes * data[0] - rescue * data[1]
        change[0], change[1] = up[:-1] - up[1:] - switched, down[1:] - down[:-1] + switched
        change[2, :3] = (rates * ends).sum(axis=1)
        return change

    class MasterEquation(pde.PDEBase):
        def evolution_rate(self, state: Any, t: float = 0) -> Any:
            change = state.copy()
            change.data = rate(state.data, t)
            return change

        def make_evolution_rate(self, state: Any, backend: Any) -> Any:
            return rate

    line = pde.CartesianGrid([[0, grid.faces[-1]]], cells)
    state = pde.FieldCollection([pde.ScalarField(line, row) for row in (*grid.start, 0)])
    storage = pde.MemoryStorage()
    _, info = MasterEquation().solve(
        state,
        t_range=float(case.times[-1]),
        dt=1e-3,
        solver="runge-kutta",
        adaptive=True,
        tolerance=1e-7,
        backend="numba",
        tracker=storage.tracker(list(case.times)),
        ret_info=True,
    )
    data = np.array(storage.data)
    answer = grid.answer(data[:, 0] + data[:, 1], data[:, 2, :3])
    return Timed(answer.cdf, answer.means, info["controller"]["profiler"]["solver"])


@dataclass(frozen=True)
class Timed(Answer):
    """An answer with the peer's own time, which leaves out its compilation."""

    seconds: float


def pyclaw(case: Case, cells: int) -> Answer:
    """PyClaw's classic second-order solver with the MC limiter, f-waves and a split source."""
    from scipy.linalg import expm

    # Importing it opens a log file in the working folder.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        from clawpack import pyclaw as claw
    logging.disable(logging.INFO)  # it has turned on the root logger

    grid, own = Grid.of(case, cells), case.dynamics.microtubule
    rates, ends = grid.ends()[0], np.zeros(5)

    def riemann(left: Floats, right: Floats, v_left: Floats, v_right: Floats, _: Any) -> Any:
        jumps, speeds = v_right * right - v_left * left, (v_left + v_right) / 2
        return (
            jumps[None] * np.eye(2)[:, :, None],
            speeds,
            jumps * (speeds < 0),
            jumps * (speeds >= 0),
        )

    def source(_: Any, state: Any, step: float) -> None:
        total = grid.catastrophes + own.rescue_rate
        switched = (
            (grid.catastrophes * state.q[0] - own.rescue_rate * state.q[1])
            * -np.expm1(-total * step)
            / total
        )
        state.q += [-switched, switched]

    holding = {}

    def before_step(solver: Any, state: Any) -> None:
        """Move the waiting masses on, and keep the mean fluxes that they give back."""
        if (step := solver.dt) not in holding:
            holding[step] = expm(np.vstack([rates, np.zeros((2, 5))]) * step)
        ends[3:] = state.aux[0, -1].clip(0) * state.q[0, -1], own.shrink_speed * state.q[1, 0]
        before, ends[:] = ends.copy(), holding[step] @ ends
        gained = (ends - before) / step
        state.problem_data["back"] = ends[3] - gained[0] - gained[1], ends[4] - gained[2]

    def lower(state: Any, _: Any, __: float, q: Floats, aux: Floats, ghosts: int) -> None:
        q[0, :ghosts], q[1, :ghosts] = state.problem_data["back"][1] / state.aux[0, 0], q[1, ghosts]

    def upper(state: Any, _: Any, __: float, q: Floats, aux: Floats, ghosts: int) -> None:
        q[0, -ghosts:], q[1, -ghosts:] = (
            q[0, -ghosts - 1],
            state.problem_data["back"][0] / own.shrink_speed,
        )

    solver = claw.ClawSolver1D(riemann)
    solver.kernel_language, solver.num_eqn, solver.num_waves, solver.fwave = "Python", 2, 2, True
    solver.limiters, solver.step_source, solver.source_split = claw.limiters.tvd.MC, source, 1
    solver.before_step, solver.user_bc_lower, solver.user_bc_upper = before_step, lower, upper
    solver.bc_lower[0] = solver.bc_upper[0] = claw.BC.custom
    solver.aux_bc_lower[0] = solver.aux_bc_upper[0] = claw.BC.extrap
    solver.dt_variable = False
    domain = claw.Domain(claw.Dimension(0, grid.faces[-1], cells, name="x"))
    state = claw.State(domain, 2, 2)
    state.q[:], state.problem_data["back"] = grid.start / grid.width, (0.0, 0.0)
    state.aux[0], state.aux[1] = (grid.speeds[1:] + grid.speeds[:-1]) / 2, -own.shrink_speed
    solution, masses, waiting = claw.Solution(state, domain), [], []
    solver.setup(solution)
    for span in np.diff(case.times, prepend=0):
        steps = math.ceil(span * own.shrink_speed / grid.width / 0.9)
        solver.dt = span / steps
        for _ in range(steps):
            solver.evolve_to_time(solution)
        masses.append(state.q.sum(axis=0) * grid.width)
        waiting.append(ends[:3].copy())
    return grid.answer(np.array(masses), np.array(waiting))


def numpy_simulation(case: Case, samples: int, step: float = 0.1) -> Answer:
    """The paper's scheme for all microtubules at once, with the rates looked up in tables."""
    random, grid, dynamics = np.random.default_rng(0), Grid.of(case, 20_000), case.dynamics
    own, varies = dynamics.microtubule, not case.scenario.load.uniform
    first = random.choice(grid.start.size, samples, p=grid.start.ravel())
    x, growing = first % len(grid.catastrophes) * grid.width, first < len(grid.catastrophes)
    advance, losing = grid.speeds[0] * step, grid.catastrophes[0] * step
    rows = []
    for span in np.diff(case.times, prepend=0):
        for _ in range(round(span / step)):
            if varies:
                cell = np.minimum(x / grid.width, len(grid.catastrophes) - 1).astype(int)
                advance, losing = grid.speeds[cell] * step, grid.catastrophes[cell] * step
            x += np.where(growing, advance, -own.shrink_speed * step)
            chance = np.where(growing, losing, own.rescue_rate * step)
            if math.isfinite(dynamics.wall):
                chance[x >= dynamics.wall] = dynamics.wall_catastrophe_rate * step
            chance[x <= 0] = dynamics.nucleation_rate * step
            np.clip(x, 0, dynamics.wall, out=x)
            growing ^= random.random(samples) < chance
        rows.append(np.sort(x))
    cdf = np.array([row.searchsorted(case.edges, "right") / samples for row in rows])
    return Answer(cdf, np.mean(rows, axis=1))
