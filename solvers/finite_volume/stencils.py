"""Weights that turn the probabilities in equal cells into the density at a point of a cell."""

from functools import cache, lru_cache

import numpy as np
from scipy import sparse

from mastereq.arrays import Floats

_STABLE_FROM = 40  # cells, for the fourth-order closure on a stretching mesh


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


@lru_cache(maxsize=64)
def reconstruction(cells: int, order: int, point: float) -> sparse.csr_array:
    """The matrix that gives density × cell width at `point` (0 to 1) of every cell.

    Each cell's polynomial is centred on it, so its value at the downstream face is biased upwind.
    Near the ends the stencil shifts inwards.
    """
    own = np.arange(cells)
    first = np.clip(own - order // 2, 0, cells - order)
    table = np.array([_weights(-back, order, point) for back in range(order)])
    weights = table[own - first]
    if order == 5 and point in (0, 1):
        # At an inflow the shifted stencil leans so far downwind that it is unstable. A lower order
        # at two faces only moves probability by a cell, so the CDF is still one order better.
        lower = 4 if cells >= _STABLE_FROM else 3
        for cell in (0, 1):
            shortened = np.pad(_weights(-cell, lower, 1.0), (0, order - lower))
            weights[cell if point else -1 - cell] = shortened if point else shortened[::-1]
    columns = (first[:, None] + np.arange(order)).ravel()
    starts = np.arange(cells + 1) * order
    return sparse.csr_array((weights.ravel(), columns, starts), shape=(cells, cells))
