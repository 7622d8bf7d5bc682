"""The property kit on solvers as its users have them."""

import numpy as np
import pytest
import xarray as xr

from mastereq import Elastic, InputError, Microtubule, Scenario, Wall
from mastereq.validation import checks

FREE = Scenario(
    Microtubule(growth_speed=0.06, shrink_speed=0.2, catastrophe=0.02, rescue_rate=0.03)
)
LOADS = {
    "free": FREE,
    "wall": FREE.replace(load=Wall(3)),
    "spring": FREE.replace(load=Elastic(5, 1)),
}
TIMES = [40, 150]


def upwind(scenario, times, cells, reflected=1.0, courant=0.9):
    own, load = scenario.microtubule, scenario.load
    walled = isinstance(load, Wall)
    edges = np.linspace(
        0, load.position if walled else 1.5 * own.growth_speed * times[-1], cells + 1
    )
    h, up, down = edges[1], own.speed_under(load.force_at(edges[1:])).clip(0), own.shrink_speed
    p, m, held, now, frames = np.zeros(cells), np.zeros(cells), 0.0, 0.0, []
    p[0] = 1 / h
    for time in times:
        steps = int((time - now) * max(up[0], down) / h / courant) + 1
        dt, now = (time - now) / steps, time
        for _ in range(steps):
            rising = np.append(reflected * down * m[0], up * p)
            falling = np.append(down * m, own.catastrophe * held * walled)
            switched = own.catastrophe * p - own.rescue_rate * m
            p, m = (
                p - dt * (np.diff(rising) / h + switched),
                m + dt * (np.diff(falling) / h + switched),
            )
            held += dt * (rising[-1] - falling[-1])
        frames.append((p, m, held))
    p_plus, p_minus, q_plus = zip(*frames, strict=True)
    return checks.as_result(times, edges, p_plus, p_minus, q_plus=q_plus)


@pytest.mark.parametrize("load", LOADS)
def test_upwinding_passes_with_its_order(load):
    report = checks.check_convergence(upwind, LOADS[load], TIMES)
    assert report.order == pytest.approx(1, abs=0.15)
    assert 0.45 < report.wasserstein_order < 1.05  # ½ for a front, 1 for the rest
    assert report.detectable < 0.01


@pytest.mark.parametrize(
    ("load", "keys"),
    [
        ("free", {"catastrophe": 0.022}),
        ("free", {"catastrophe": 0.03, "rescue_rate": 0.02}),
        ("wall", {"growth_speed": 0.062}),
        ("spring", {"catastrophe": 0.018}),
        pytest.param("free", {"rescue_rate": 0.027}, marks=pytest.mark.slow),
        pytest.param("wall", {"shrink_speed": 0.22}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_wrong_rate_or_speed_fails(load, keys):
    def wrong(scenario, times, cells):
        return upwind(scenario.replace(**keys), times, cells)

    with pytest.raises(AssertionError, match="converges to the wrong answer"):
        checks.check_convergence(wrong, LOADS[load], TIMES)


def test_a_wrong_boundary_fails():
    with pytest.raises(AssertionError, match="is lost"):
        checks.check_convergence(lambda *given: upwind(*given, reflected=0.9), FREE, TIMES)
    with pytest.raises(AssertionError, match="wrong answer"):
        checks.check_convergence(upwind, LOADS["wall"].replace(catastrophe_rate=0.03), TIMES)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_unstable_solver_and_meshes_too_coarse_to_tell_do_not_pass():
    with pytest.raises(AssertionError, match=r"not finite|not settled"):
        checks.check_convergence(lambda *given: upwind(*given, courant=1.5), FREE, TIMES)
    with pytest.raises(AssertionError, match="not settled with 20 cells"):
        checks.check_convergence(upwind, FREE, TIMES, cells=[5, 10, 20])


def test_as_result_has_the_moments_of_its_histogram():
    result = checks.as_result(
        ["1 min"], [0, 1, 3], [0.2, 0.1], [0.1, 0], q_plus=0.4, nucleating=0.1
    )
    assert result.time.values.tolist() == [60]
    assert result.cdf.values[0] == pytest.approx([0.1, 0.4, 1])
    mean, square = 0.3 * 0.5 + 0.2 * 2 + 0.4 * 3, 0.3 / 3 + 0.2 * 13 / 3 + 0.4 * 9
    assert result.mean_length.item() == pytest.approx(mean)
    assert result.std_length.item() == pytest.approx((square - mean**2) ** 0.5)
    assert result.growing.item() == pytest.approx(0.8)


def test_the_laws_take_an_upwind_result_or_say_why_not():
    result = upwind(FREE, [40, 40.5, 41], 1600)
    checks.check_probability(result)
    checks.check_monotone(result)
    checks.check_mean_velocity(result, FREE)
    with pytest.raises(AssertionError, match="use check_convergence"):
        checks.check_support(result, FREE)
    with pytest.raises(InputError, match="use check_convergence"):
        checks.check_rescaling(upwind, FREE, TIMES, [0, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: checks.check_probability(xr.Dataset()), "needs edge, cdf, density.*as_result"),
        (lambda: checks.check_monotone(np.zeros(3)), "expected a dataset"),
        (lambda: checks.check_zero_flux(xr.Dataset(), FREE), "needs edge, x, p_plus, p_minus"),
        (lambda: checks.as_result([1, 2], [0, 1, 2, 3], np.ones((3, 2)), 0), r"must be \(2, 3\)"),
        (lambda: checks.as_result([2, 1], [0, 1], [[1], [1]], 0), "rising order"),
        (lambda: checks.check_convergence(lambda *_: (1, 2), FREE, TIMES), "not a tuple"),
        (lambda: checks.check_convergence(upwind, FREE, TIMES, cells=[10, 20]), "three or more"),
    ],
)
def test_what_is_lacking_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def with_py_pde(scenario, times, cells):
    pde = pytest.importorskip("pde")
    own, grid = scenario.microtubule, pde.CartesianGrid([[0, 12]], cells)
    h = grid.discretization[0]

    class Instability(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            p, m = state
            inflow = {"virtual_point": own.shrink_speed * m.data[0] / own.growth_speed}
            inflow = {"value": (inflow["virtual_point"] + p.data[0]) / 2}
            rising = p.gradient(
                {"x-": inflow, "x+": {"value": 0}}, method="backward", backend="scipy"
            )[0]
            falling = m.gradient({"value": 0}, method="forward", backend="scipy")[0]
            switched = own.catastrophe * p - own.rescue_rate * m
            return pde.FieldCollection(
                [-own.growth_speed * rising - switched, own.shrink_speed * falling + switched]
            )

    state = pde.FieldCollection([pde.ScalarField(grid), pde.ScalarField(grid)])
    state[0].data[0], frames = 1 / h, []
    for span in np.diff(times, prepend=0):
        dt = span / np.ceil(span * own.shrink_speed / h / 0.8)
        state = Instability().solve(state, span, dt, tracker=None, backend="numpy", adaptive=False)
        frames.append(state.data.copy())
    return checks.as_result(times, np.linspace(0, 12, cells + 1), *np.swapaxes(frames, 0, 1))


def with_fipy(scenario, times, cells):
    fipy = pytest.importorskip("fipy")
    own, h = scenario.microtubule, 12 / cells
    mesh = fipy.Grid1D(nx=cells, dx=h)
    first = fipy.CellVariable(mesh, value=(np.arange(cells) == 0) / h)
    p, m = fipy.CellVariable(mesh, value=first.value), fipy.CellVariable(mesh, value=0.0)
    to_growing = own.rescue_rate + own.shrink_speed * first  # rescues, and reflection at 0
    growing = fipy.TransientTerm(var=p) + fipy.UpwindConvectionTerm((own.growth_speed,), var=p)
    shrinking = fipy.TransientTerm(var=m) + fipy.UpwindConvectionTerm((-own.shrink_speed,), var=m)
    switched = fipy.ImplicitSourceTerm(own.catastrophe, var=p) - fipy.ImplicitSourceTerm(
        to_growing, var=m
    )
    equations, frames = (growing + switched == 0) & (shrinking == switched), []
    for span in np.diff(times, prepend=0):
        for _ in range(steps := round(span * cells / 400)):
            equations.solve(dt=span / steps)
        frames.append([p.value.copy(), m.value.copy()])
    return checks.as_result(times, np.linspace(0, 12, cells + 1), *np.swapaxes(frames, 0, 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", [with_py_pde, with_fipy])
def test_general_packages_pass(solver):
    assert checks.check_convergence(solver, FREE, [60], cells=[150, 300, 600]).order > 0.8
