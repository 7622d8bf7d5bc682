"""Two states, rates that do not vary in time, and a start at length 0: by Laplace transform.

The transformed fluxes U = v₊p₊ and D = v₋p₋ obey

    U′ = −(s + ω_c)/v₊·U + ω_r/v₋·D        D′ = −ω_c/v₊·U + (s + ω_r)/v₋·D

which is solved exactly on layers with averaged coefficients. The CDF's transform is (1 − U + D)/s.
"""

import numpy as np
from scipy.integrate import solve_ivp

DAMPING = 9.0  # Re s × t: aliasing is e^−18, and rounding is amplified by e^9
TOTALS = ("mean_length", "square", "growing", "q_plus", "q_minus")
NODES, WEIGHTS = np.polynomial.legendre.leggauss(3)


def layers(physics, time, lengths, count):
    """Edges up to the wall or past the front, and each layer's ∫ of 1/v₊, ω_c/v₊, 1/v₋, ω_r/v₋."""
    moments = np.linspace(0, 1.05 * time, count // 2)
    path = solve_ivp(
        lambda t, x: physics.growth(x, 0.0),
        moments[[0, -1]],
        [0.0],
        "LSODA",
        moments,
        rtol=1e-10,
        atol=1e-12,
    ).y[0]
    path = path[
        np.logical_and.accumulate(physics.growth(path, 0.0) > 1e-7 * physics.growth(0.0, 0.0))
    ]
    top = min(path[-1], float(physics.wall(0.0)))
    edges = np.unique([*path, *np.linspace(0, top, count // 2), *lengths, *physics.kinks])
    edges = edges[edges <= top]
    x = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
    up, down = 1 / physics.growth(x, 0.0), -1 / physics.speed("shrinking", x, 0.0)
    terms = (up, up * physics.catastrophe(x, 0.0), down, down * physics.rescue(x, 0.0))
    return edges, np.array([term @ WEIGHTS * np.diff(edges) / 2 for term in terms]).T


def at_the_top(physics, top, s):
    """D, Q₊ and Q₋ for U = 1. Nothing has had time to come back from beyond the front."""
    if top < physics.wall(0.0):
        return 0 * s, 0 * s, 0 * s
    leave, rescue, release = (
        physics.wall_catastrophe(0.0),
        physics.rescue(top, 0.0),
        physics.release(0.0),
    )
    if np.isinf(release):
        return leave / (s + leave), 1 / (s + leave), 0 * s
    held = 1 / (s + leave - leave * rescue / (s + rescue + release))
    leaving = held * leave / (s + rescue + release)
    return release * leaving, held, leaving


def transforms(physics, edges, integrals, s, wanted):
    """Those of 1 − CDF at the wanted edges, and of the `TOTALS`."""
    ratio, held, leaving = at_the_top(physics, edges[-1], s)
    # Going down, everything is in units of U at the present edge, and `ratio` is D/U.
    totals = np.array([0 * s, 0 * s, held, held, leaving])
    net, section = np.zeros((len(wanted), len(s)), complex), len(wanted)
    gain = np.ones_like(net)
    for layer in reversed(range(len(integrals))):
        climb, catastrophes, fall, rescues = integrals[layer]
        a, d = s * climb + catastrophes, s * fall + rescues
        mean, half = (d - a) / 2, (a + d) / 2
        root = np.sqrt(half**2 - catastrophes * rescues)
        # The matrix that takes (U, D) down the layer, without its factor e^(root − mean).
        even, odd = (1 + np.exp(-2 * root)) / 2, -np.expm1(-2 * root) / (2 * root)
        up = even + odd * (half - rescues * ratio)
        below = (ratio * (even - odd * half) + odd * catastrophes) / up
        passed = np.exp(mean - root) / up
        # The equations give each flux's mean over the layer from the changes of both.
        rise, back = passed - 1, passed * ratio - below
        determinant = catastrophes * rescues - a * d
        mean_up = (d * rise - rescues * back) / determinant
        beyond = (mean_up - (catastrophes * rise - a * back) / determinant) / s
        low, high = edges[layer : layer + 2]
        totals *= passed
        totals[:3] += beyond * (high - low), beyond * (high**2 - low**2), mean_up * climb
        if section and wanted[section - 1] == layer + 1:
            section -= 1
            net[section] = 1 - ratio
        if section < len(wanted):
            gain[section] *= passed
        ratio = below
    nucleation = physics.nucleation(0.0)
    first = 1 / (1 - ratio * (1 if np.isinf(nucleation) else nucleation / (s + nucleation)))
    return first * net * gain.cumprod(axis=0) / s, first * totals


def inverted(physics, time, lengths, count, terms):
    """The CDF and the `TOTALS`, by a Fourier series with a smooth filter."""
    k = np.arange(terms)
    s = (DAMPING + 1j * np.pi * k) / time
    weights = np.exp(DAMPING - 36 * (k / terms) ** 8) * (-1.0) ** k / time * np.where(k, 1, 0.5)
    edges, integrals = layers(physics, time, lengths, count)
    inner = lengths[lengths < edges[-1]]
    beyond, totals = transforms(physics, edges, integrals, s, edges.searchsorted(inner))
    cdf = np.append(1 - beyond.real @ weights, np.ones(len(lengths) - len(inner)))
    return cdf, dict(zip(TOTALS, totals.real @ weights, strict=True))


def frame(physics, time, lengths, count=4000, terms=12000, settled=2e-5):
    """One time's answer, without the lengths at which halving both counts moves the CDF."""
    lengths = np.unique(lengths[lengths > 0])
    cdf, totals = inverted(physics, time, lengths, count, terms)
    keep = np.abs(cdf - inverted(physics, time, lengths, count // 2, terms // 2)[0]) <= settled
    totals["std_length"] = max(totals.pop("square") - totals["mean_length"] ** 2, 0) ** 0.5
    return {"time": time, **totals, "x": lengths[keep].tolist(), "cdf": cdf[keep].tolist()}
