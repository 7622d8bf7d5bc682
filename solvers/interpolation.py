"""A cumulative probability between the knots at which it is known."""

import numpy as np

from mastereq.arrays import Floats
from mastereq.compiled import compiled

# A one-sided stencil is less accurate than the centred one, so it has to be this much smoother.
_CENTRE_BIAS = 4.0


@compiled
def interpolate(knots: Floats, rows: Floats, breaks: Floats, degree: int, points: Floats) -> Floats:
    """Each row at the sorted `points`, by local polynomials that never reach across a break.

    Of the stencils that hold a point, the one on which the sum of the rows is smoothest is used
    (essentially non-oscillatory), so a kink that is not among the breaks spoils only its own cell.
    In a cell with no break, the sum stays between its values at the cell's ends; the first row
    takes the correction.
    """
    count, last = rows.shape[0], len(knots) - 1
    total = np.zeros(last + 1)
    for row in range(count):
        for j in range(last + 1):
            total[j] += rows[row, j]
    roughness = total.copy()
    for level in range(1, degree + 1):
        for j in range(last + 1 - level):
            roughness[j] = (roughness[j + 1] - roughness[j]) / (knots[j + level] - knots[j])

    values = np.zeros((count, len(points)))
    cell = piece = low = high = 0
    for p in range(len(points)):
        x = points[p]
        while cell < last and knots[cell + 1] <= x:
            cell += 1
        if cell == last or x <= knots[cell]:
            for row in range(count):
                values[row, p] = rows[row, cell]
            continue
        while piece < len(breaks) and breaks[piece] <= x:
            piece += 1
        while piece > 0 and low < last and knots[low] < breaks[piece - 1]:
            low += 1
        while high < last and (piece == len(breaks) or knots[high + 1] <= breaks[piece]):
            high += 1

        order = min(degree, high - low)
        if order < 1:
            order, first = 1, cell
        else:
            centre = first = min(max(cell - (order - 1) // 2, low), high - order)
            if order == degree:
                best = abs(roughness[centre]) / _CENTRE_BIAS
                for other in range(max(low, cell + 1 - order), min(high - order, cell) + 1):
                    if abs(roughness[other]) < best:
                        best, first = abs(roughness[other]), other
        rise = 0.0
        for j in range(first, first + order + 1):
            above = below = 1.0
            for i in range(first, first + order + 1):
                if i != j:
                    above *= x - knots[i]
                    below *= knots[j] - knots[i]
            weight = above / below
            rise += weight * (total[j] - total[cell])
            for row in range(count):
                values[row, p] += weight * (rows[row, j] - rows[row, cell])
        for row in range(count):
            values[row, p] += rows[row, cell]
        # Beside a break, a limit would make all meshes agree on a knot's value, right or wrong.
        if low <= cell < high:
            whole = total[cell + 1] - total[cell]
            values[0, p] += min(max(rise, min(whole, 0.0)), max(whole, 0.0)) - rise
    return values
