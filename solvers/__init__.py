"""Deterministic methods: they turn a scenario into numbers, and know no files or units.

Only `operator_matrix` is public.
"""

from typing import Any

__all__ = ["operator_matrix"]


def __getattr__(name: str) -> Any:
    if name != "operator_matrix":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mastereq.solvers.finite_volume.matrix import operator_matrix

    return operator_matrix
