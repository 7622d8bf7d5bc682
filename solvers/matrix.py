"""The finite-volume operator as a plain sparse matrix."""

from scipy import sparse

from mastereq import units
from mastereq.arrays import Floats
from mastereq.model.dynamics import Dynamics
from mastereq.model.scenario import Scenario, with_options
from mastereq.model.spec import Measure
from mastereq.solvers.boundaries import far_end
from mastereq.solvers.operator import Operator
from mastereq.solvers.phases import Border, Phase
from mastereq.solvers.reach import DEPTH, reach_of
from mastereq.solvers.steady import steady_state


def operator_matrix(
    scenario: Scenario, cells: int = 200, *, order: int = 5, length: object = None
) -> tuple[sparse.csc_array, Floats]:
    """The matrix A of dy/dt = A·y on equal fixed cells, after all changes, and the cells' edges.

    y holds probabilities, and `y.reshape(cells + 2, -1)` has a row for length 0, for each cell and
    for the far end. Its columns are the states: growing at each age, shrinking, and paused if there
    are pauses. What waits at length 0 is under shrinking. The mesh ends at the wall, at `length`,
    or else where the steady state does.
    """
    solver = with_options(scenario, cells=cells, order=order).solver
    dynamics = Dynamics.of(scenario.schedule()[-1][1], scenario.load)
    top = min(
        Measure(units.LENGTH, zero=False).check(length, "length") or dynamics.wall, dynamics.wall
    )
    if top == float("inf"):
        top = float(reach_of(steady_state(dynamics))[DEPTH // 2]) or 1.0
    phase = Phase(0.0, 1.0, (Border(0.0), Border(top)))
    operator = Operator(
        dynamics, phase, far_end(dynamics, top), solver.cells or cells, solver.order, 0.0
    )
    return operator.matrix(0.0), operator.faces(0.0)
