"""Weights that turn the probabilities in equal cells into the density at a point of a cell."""

from functools import cache

import numpy as np
from scipy import sparse

from mastereq.arrays import Floats


@cache
def _weights(first: int, order: int, point: float) -> Floats:
    """For the `order` cells from `first` on, counted from the cell that holds the point.

    The density is the derivative of the cumulative probability, which is known at the faces.
    """
    if order == 1:
        return np.ones(1)
    from findiff import coefficients

    faces = [first + face - point for face in range(order + 1)]
    on_faces = np.asarray(coefficients(1, offsets=faces)["coefficients"], dtype=float)
    return np.cumsum(on_faces[::-1])[::-1][1:]


def reconstruction(cells: int, order: int, point: float) -> sparse.csr_array:
    """The matrix that gives density × cell width at `point` (0 to 1) of every cell.

    Each cell's polynomial is centred on it, so its value at the downstream face is biased upwind.
    Near the ends the stencil shifts inwards.
    """
    own = np.arange(cells)
    first = np.clip(own - order // 2, 0, cells - order)
    table = np.array([_weights(-back, order, point) for back in range(order)])
    columns = (first[:, None] + np.arange(order)).ravel()
    starts = np.arange(cells + 1) * order
    return sparse.csr_array((table[own - first].ravel(), columns, starts), shape=(cells, cells))
