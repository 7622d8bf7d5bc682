"""Polynomials from 0 to 1: by their Legendre modes, or by their values at Gauss points."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mastereq.arrays import Floats


class Basis(NamedTuple):
    """The polynomials ℓᵢ that are 1 at Gauss point i and 0 at the others."""

    points: Floats
    weights: Floats
    to_values: Floats  # [point, mode]
    to_modes: Floats  # [mode, point]; mode 0 is the mean
    at_ends: Floats  # [0 or 1, i]: ℓᵢ there
    slopes: Floats  # [point, i]: ℓᵢ′ there
    integrals: Floats  # [mode, i]: the modes of ∫ℓᵢ from 0, which has one more
    partial: Floats  # [point, i]: ∫ℓᵢ from 0 to there


def modes_at(points: Floats, count: int) -> Floats:
    """[point, mode]: the first `count` Legendre polynomials."""
    return legendre.legvander(2 * points - 1, count - 1)


def gauss_basis(count: int) -> Basis:
    """The basis of `count` points."""
    roots, weights = legendre.leggauss(count)
    points = (roots + 1) / 2
    to_values = modes_at(points, count)
    to_modes = np.linalg.inv(to_values)
    integrals = legendre.legint(to_modes, lbnd=-1, scl=0.5)
    parts = (
        points,
        weights / 2,
        to_values,
        to_modes,
        modes_at(np.array([0.0, 1.0]), count) @ to_modes,
        legendre.legval(roots, legendre.legder(to_modes, scl=2)).T,
        integrals,
        modes_at(points, count + 1) @ integrals,
    )
    return Basis(*map(np.ascontiguousarray, parts))


MODES = 4
"""Of the density in each cell of a distribution, which is thus a cubic."""
CELL = gauss_basis(MODES)
CDF_REACH = np.array([1.0, *(0.45 / (2 * n + 1) for n in range(1, MODES + 2))])
"""About the most that a mode of size 1 adds to the CDF anywhere in its cell."""
