"""Plots of results. A figure is built without pyplot, so no window or global state is involved."""

from collections.abc import Callable
from importlib import import_module

import xarray as xr
from matplotlib.figure import Figure

from mastereq.errors import InputError
from mastereq.io.files import PLOT_SUFFIXES, check_target, replacing
from mastereq.text import FilePath

_MODULES = {
    "solve": "distributions",
    "stationary": "distributions",
    "simulate": "distributions",
    "compare": "comparisons",
    "fit": "fits",
    "sweep": "grids",
    "first_passage": "passages",
}


def plot(result: xr.Dataset, path: FilePath | None = None, *, title: str | None = None) -> Figure:
    """Draw any result of this package, and save it if a path (.png, .pdf or .svg) is given."""
    if path is not None:
        check_target(path, PLOT_SUFFIXES)
    task = str(getattr(result, "attrs", {}).get("task"))
    if task not in _MODULES:
        raise InputError("plot: this is not a result of a kind that mastereq can draw")
    draw: Callable[[xr.Dataset], Figure] = import_module(f"{__name__}.{_MODULES[task]}").draw
    try:
        figure = draw(result)
    except KeyError as error:
        raise InputError(f"plot: the result lacks a variable: {error}") from None
    if title is not None:
        figure.suptitle(title, parse_math=False, wrap=False)  # wrapping would parse it
    if path is not None:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=150)
    return figure
