"""A seeded study of how often `fit`'s 95% intervals hold the truth."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import loky
import numpy as np

import mastereq
from benchmarks.report import table

TRUTH = mastereq.Scenario(
    mastereq.Microtubule(growth_speed=0.06, shrink_speed=0.2, catastrophe=0.02, rescue_rate=0.03)
)
_BOTH = ["catastrophe", "rescue_rate"]
_REPEATS = 200


def _lengths(seed: int, count: int, times: list[float]) -> Any:
    return mastereq.simulate(TRUTH, count, seed=seed, times=times)


def _one_time(seed: int) -> Any:
    return mastereq.fit(TRUTH, {100: _lengths(seed, 2000, [100]).length.values[0].round(2)}, _BOTH)


def _followed(seed: int) -> Any:
    return mastereq.fit(TRUTH, _lengths(seed, 1000, [50, 60, 70, 80]), _BOTH)


def _blurred(seed: int) -> Any:
    lengths = _lengths(seed, 2000, [100]).length.values[0]
    return mastereq.fit(
        TRUTH, {100: np.random.default_rng(seed).normal(lengths, 0.2)}, _BOTH, error=0.2
    )


def _steady(seed: int) -> Any:
    return mastereq.fit(
        TRUTH, {"stationary": _lengths(seed, 1000, [5000]).length.values[0]}, "rescue_rate"
    )


def _censored(seed: int) -> Any:
    times = np.minimum(np.random.default_rng(seed).gamma(3, 50 / 3, 150), 70).round()
    free = ["catastrophe", "catastrophe_steps"]
    return mastereq.fit(TRUTH, times, free, catastrophe_times=True, censored=times >= 70)


_STUDIES: dict[str, Callable[[int], Any]] = {
    "2000 lengths at one time, rounded to 0.01 µm": _one_time,
    "1000 microtubules followed through four close times": _followed,
    "2000 lengths with a measurement error of 0.2 µm": _blurred,
    "1000 steady-state lengths": _steady,
    "150 times to catastrophe, 3 steps, a fifth censored": _censored,
}


def _holds(study: Callable[[int], Any], seed: int) -> dict[str, bool]:
    truth = {"catastrophe": 0.02, "rescue_rate": 0.03, "catastrophe_steps": 3}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mastereq.DataWarning)
        fit = study(seed)
    keys = fit.attrs["free"].split()
    return {key: bool(fit[f"{key}_low"] <= truth[key] <= fit[f"{key}_high"]) for key in keys}


def coverage() -> None:
    def rows() -> Iterator[list[object]]:
        with loky.ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
            for name, study in _STUDIES.items():
                held = list(pool.map(partial(_holds, study), range(_REPEATS)))
                shares = {key: np.mean([one[key] for one in held]) for key in held[0]}
                yield [name, ", ".join(f"`{key}` {share:.1%}" for key, share in shares.items())]

    table(f"Coverage in {_REPEATS} fits each", ["Data", "Intervals that hold the truth"], rows())
