"""Measure each method's order, on meshes of fixed sizes."""

import warnings

import numpy as np

import mastereq

microtubule = mastereq.Microtubule(growth_speed=0.06, catastrophe=0.02, rescue_rate=0.03)
scenario = mastereq.Scenario(microtubule).replace(times=[200])
exact = mastereq.solve(scenario, tolerance=1e-10)
warnings.simplefilter("ignore", mastereq.AccuracyWarning)

for method, order, cells, tolerance in (
    ("characteristics", 5, 20, 1e-10),
    ("finite-volume", 1, 100, 1e-7),
    ("finite-volume", 3, 100, 1e-7),
):
    own = scenario.replace(method=method, order=order, tolerance=tolerance)
    coarse, fine = (
        float(abs(mastereq.solve(own, cells=count).cdf - exact.cdf).max())
        for count in (cells, 2 * cells)
    )
    print(f"{method}, declared order {order}: measured {np.log2(coarse / fine):.2f}")
