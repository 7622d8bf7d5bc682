"""Checks on any solver or stochastic code, ours included.

The public parts are the modules `checks` and `strategies`, and the three functions below, which
are also at the top of the package.
"""

from importlib import import_module
from typing import Any

import mastereq

__all__ = ["assert_consistent", "checks", "compare", "simulate", "strategies"]


def __getattr__(name: str) -> Any:
    if name in ("checks", "strategies"):
        return import_module(f"{__name__}.{name}")
    if name in __all__:
        return getattr(mastereq, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
