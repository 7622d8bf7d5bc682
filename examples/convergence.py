"""Measure each method's order, on meshes of fixed sizes."""

import warnings

import numpy as np

import mastereq

microtubule = mastereq.Microtubule(growth_speed=0.06, catastrophe=0.02, rescue_rate=0.03)
scenario = mastereq.Scenario(microtubule).replace(times=[200])
exact = mastereq.solve(scenario, tolerance=1e-9)
warnings.simplefilter("ignore", mastereq.AccuracyWarning)

for method, order in (("finite-volume", 1), ("finite-volume", 3)):
    own = scenario.replace(method=method, order=order if method == "finite-volume" else 5)
    coarse, fine = (
        float(abs(mastereq.solve(own, cells=cells, tolerance=1e-7).cdf - exact.cdf).max())
        for cells in (100, 200)
    )
    print(f"{method}, declared order {order}: measured {np.log2(coarse / fine):.2f}")
