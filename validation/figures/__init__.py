"""The twelve data figures of Zelinski, Müller and Kierfeld (2012), computed afresh.

Forces are the paper's f = F/F₀. A variable named `*_simulated` comes from the event simulator and
has a `*_error`, its standard error; the others come from the theory and the solver.
"""

import csv
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from mastereq import progress
from mastereq.errors import InputError
from mastereq.io.files import replacing, save
from mastereq.io.records import record
from mastereq.model.spec import seed_or_fresh
from mastereq.text import FilePath
from mastereq.validation.figures import dynamics, elastic, laws, rigid
from mastereq.validation.figures.common import scenario
from mastereq.validation.figures.numbers import stated_numbers

Compute = Callable[[np.random.Generator], xr.Dataset]

FIGURES: dict[str, tuple[str, Compute, Callable[[xr.Dataset], Figure]]] = {
    "fig02_wall_length": ("Mean length against a wall", rigid.wall_length, rigid.draw_wall),
    "fig03_wall_dwell": ("Probability of being at the wall", rigid.wall_dwell, rigid.draw_wall),
    "fig04_critical_force": (
        "Phase boundary and critical force",
        rigid.critical,
        rigid.draw_critical,
    ),
    "fig05_peak_force": ("Peak force without rescue", elastic.peak, elastic.draw_peak),
    "fig06_densities": (
        "Steady state against an elastic obstacle",
        elastic.densities,
        elastic.draw_densities,
    ),
    "fig07_soft_force": ("Steady force, k = 0.1 pN/µm", elastic.soft_force, elastic.draw_force),
    "fig08_stiff_force": ("Steady force, k = 10 pN/µm", elastic.stiff_force, elastic.draw_force),
    "fig09_time_course": ("Force over time", dynamics.time_course, dynamics.draw_time_course),
    "fig10_dilution": ("Dilution from 75/s to 50/s", dynamics.dilution, dynamics.draw_dilution),
    "fig11_catastrophe_laws": ("The two catastrophe laws", laws.rates, laws.draw_rates),
    "fig12_forces_by_law": ("Forces under the two laws", laws.forces, laws.draw_forces),
    "fig13_load_distribution": (
        "Forces and the load distribution factor",
        laws.theta,
        laws.draw_theta,
    ),
}


def write_figures(folder: FilePath, seed: int = 0) -> list[tuple[str, str]]:
    """Write each figure as PNG and netCDF, and the paper's numbers beside ours as numbers.csv."""
    seed = seed_or_fresh(seed)
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the folder: {error.strerror}") from None
    for number, (name, (title, compute, draw)) in enumerate(FIGURES.items()):
        progress.report(name, number, len(FIGURES))
        with progress.listening(None):
            data = compute(np.random.default_rng([seed, number]))
        data.attrs = record(scenario(), "figures", name, title=title) | {"seed": str(seed)}
        save(data, Path(folder, f"{name}.nc"))
        figure = draw(data)
        figure.suptitle(f"Fig. {number + 2}: {title}")
        with replacing(Path(folder, f"{name}.png")) as draft:
            figure.savefig(draft, dpi=100)
    with (
        replacing(Path(folder, "numbers.csv")) as draft,
        open(draft, "w", encoding="utf-8", newline="") as file,
    ):
        csv.writer(file).writerows([("quantity", "paper", "here"), *stated_numbers()])
    return [(name, title) for name, (title, _, _) in FIGURES.items()]
