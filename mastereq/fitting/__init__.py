"""`fit`: the most likely values of some keys, from measured lengths or times to catastrophe."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import AccuracyWarning, DataWarning, InputError
from mastereq.fitting.durations import DurationLikelihood
from mastereq.fitting.estimation import CHI_SQUARE, UNDETERMINED, Estimate, Problem, Scale
from mastereq.fitting.lengths import LengthLikelihood
from mastereq.fitting.likelihood import Agreement, Likelihood
from mastereq.io import scenario_file
from mastereq.io.readers.durations import read_durations
from mastereq.io.readers.options import ReadOptions
from mastereq.io.results import labelled, record, remembering, time_axis
from mastereq.model.microtubule import MAX_STEPS, NO_PAUSE
from mastereq.model.scenario import Scenario, numeric_key, with_options
from mastereq.model.spec import Measure
from mastereq.validation.comparison import PER_TIME, prepared
from mastereq.validation.comparison.goodness import critical_distance

STEPS = "catastrophe_steps"
_POOR = 0.01  # a goodness of fit below which the user is warned


def fit(
    scenario: Scenario,
    data: Any,
    free: str | Sequence[str],
    *,
    catastrophe_times: bool = False,
    censored: Any = None,
    error: Any = None,
    resolution: Any = None,
    offset: Any = None,
    **reading: Any,
) -> xr.Dataset:
    """Maximum likelihood for the keys in `free`, starting from the scenario's values.

    >>> from mastereq import Microtubule
    >>> scenario = Scenario(Microtubule(growth_speed=0.03, catastrophe=0.01, rescue_rate=0))
    >>> result = fit(scenario, [130, 250, 370], "catastrophe", catastrophe_times=True)
    >>> round(1 / float(result.catastrophe))
    250

    `data` holds lengths, as for `compare`, or times to catastrophe. `error` is the standard
    deviation of a measurement. Each key's variable comes with `<key>_low` and `<key>_high`, a 95%
    interval; all three are NaN if the data do not determine it. `scenario_of` the result is the
    fitted scenario. See docs/fitting.md.
    """
    scenario = with_options(scenario)
    keys = list(
        dict.fromkeys(
            numeric_key(scenario, key) for key in ([free] if isinstance(free, str) else free)
        )
    )
    if not keys or {"on_rate", "growth_speed"} <= set(keys):
        raise InputError("free: name at least one key, and not both on_rate and growth_speed")
    options = ReadOptions(**reading)
    notes: list[str] = []
    scales = [Scale.of(key, scenario) for key in keys if key != STEPS]
    start = np.array([scale.number(_start(scenario, scale.key, notes)) for scale in scales])
    likelihood, read_notes, read, times = _likelihood(
        scenario, data, catastrophe_times, censored, error, resolution, offset, options
    )

    fits = _over_steps(likelihood, scenario, scales, start, STEPS in keys)
    best = max(fits.values(), key=lambda estimate: estimate.log_likelihood)
    agreements = likelihood.agreement(best.scenario)
    intervals = _intervals(fits, best, scales, STEPS in keys)
    variables = _agreement_variables(agreements, len(keys), times)
    goodness = min(float(variables["p_value"].min()) * len(agreements), 1.0)

    notes += likelihood.notes
    if unknown := [key for key in keys if math.isnan(intervals[key][0])]:
        notes.append(_not_determined(unknown, times))
    if goodness < _POOR:
        notes.append(f"the model fits poorly (p = {goodness:.2g}), so the intervals say little")
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=2)
    if not best.converged and not unknown:
        warnings.warn(
            "the fit did not converge; try other start values", AccuracyWarning, stacklevel=2
        )

    for key in keys:
        unit, words = scenario.numeric_keys()[key].dimension.unit, key.replace("_", " ")
        names = {key: words, f"{key}_low": f"{words}, 95% from", f"{key}_high": f"{words}, 95% to"}
        for (name, long_name), value in zip(names.items(), intervals[key], strict=True):
            variables[name] = labelled((), value, unit, long_name)
    variables["log_likelihood"] = labelled(
        (), best.log_likelihood, "1", "log likelihood at the maximum"
    )
    variables["goodness_of_fit"] = labelled(
        (), goodness, "1", "probability of a fit this poor by chance"
    )
    attrs = record(best.scenario, "fit", "maximum likelihood", free=" ".join(keys))
    attrs |= {
        "read": read,
        "start": scenario_file.dumps(scenario),
        "notes": "\n".join([*read_notes, *notes]),
    }
    result = xr.Dataset(variables, {} if times is None else {"time": time_axis(times)}, attrs)
    return remembering(result, best.scenario)


def _start(scenario: Scenario, key: str, notes: list[str]) -> float:
    """The scenario's value of a key, also where it only implies one."""
    own = scenario.microtubule
    parts = (own, own.pause or NO_PAUSE, scenario.load, scenario.initial)
    value = next(getattr(part, key) for part in parts if key in type(part).model_fields)
    if key == "catastrophe" and not isinstance(value, float):
        notes.append("catastrophe is fitted as a constant rate, in place of the scenario's law")
        value = float(own.catastrophe_at(own.speed_under(scenario.load.force_at(np.zeros(1))))[0])
    implied = {"on_rate": own.attachment_rate, "growth_speed": float(own.speed_under(0.0))}
    value = implied.get(key, value)
    if value is None and key == "catastrophe_rate":
        value = float(own.catastrophe_at(0.0))
    if key not in ("force", "load_distribution") and not (value or 0) > 0:
        raise InputError(f"{key}: to be fitted it needs a start value above 0 in the scenario")
    return value


def _likelihood(
    scenario: Scenario,
    data: Any,
    catastrophe_times: bool,
    censored: Any,
    error: Any,
    resolution: Any,
    offset: Any,
    options: ReadOptions,
) -> tuple[Likelihood, tuple[str, ...], str, Floats | None]:
    """The likelihood, the reader's notes, and the times at which lengths were taken."""
    for_lengths = {"offset": offset} | {
        key: getattr(options, key) or None
        for key in ("time", "time_column", "frame_interval", "id_column")
    }
    for_times = {"censored": censored} | {
        key: getattr(options, key) for key in ("censored_column", "observed_column", "movie_length")
    }
    for key, value in (for_lengths if catastrophe_times else for_times).items():
        if value is not None:
            raise InputError(
                f"{key}: has no meaning for "
                f"{'times to catastrophe' if catastrophe_times else 'lengths'}"
            )
    measure = Measure(units.TIME if catastrophe_times else units.LENGTH)
    blur = measure.check(error, "error") or 0.0
    if catastrophe_times:
        durations = read_durations(data, options, censored)
        return (
            DurationLikelihood(durations, measure.check(resolution, "resolution"), blur),
            durations.notes,
            durations.read,
            None,
        )
    samples, slack, _ = prepared(data, resolution, offset, options)
    times = np.array([frame.time for frame in samples.frames])
    return (
        LengthLikelihood(scenario, samples.frames, slack, blur),
        samples.notes,
        samples.read,
        times,
    )


def _over_steps(
    likelihood: Likelihood, scenario: Scenario, scales: list[Scale], start: Floats, search: bool
) -> dict[int, Estimate]:
    """The best fit for the scenario's number of steps and, with `search`, for those around it."""
    first = scenario.microtubule.catastrophe_steps
    fits = {first: Problem(likelihood, scenario, scales, start).maximise(start)}
    for direction in (1, -1) if search else ():
        steps = first
        while 1 <= steps + direction <= MAX_STEPS:
            last, steps = fits[steps], steps + direction
            problem = Problem(likelihood, scenario.replace(catastrophe_steps=steps), scales, start)
            fits[steps] = problem.maximise(last.numbers)
            best = max(fits.values(), key=lambda estimate: estimate.log_likelihood)
            flat = (
                abs(fits[steps].log_likelihood - last.log_likelihood) < 1e-3 and steps > first + 2
            )
            if _drop(fits[steps], best) > CHI_SQUARE or flat:
                break
    return fits


def _drop(estimate: Estimate, best: Estimate) -> float:
    return 2 * (best.log_likelihood - estimate.log_likelihood) / best.inflation


def _intervals(
    fits: dict[int, Estimate], best: Estimate, scales: list[Scale], with_steps: bool
) -> dict[str, tuple[float, float, float]]:
    """Value, low and high per key. Each plausible number of steps widens the interval."""
    plausible = {steps: one for steps, one in fits.items() if _drop(one, best) <= CHI_SQUARE}
    reaches = [(one, math.sqrt(CHI_SQUARE - _drop(one, best))) for one in plausible.values()]
    lows = np.min([one.numbers - reach * one.deviations[0] for one, reach in reaches], axis=0)
    highs = np.max([one.numbers + reach * one.deviations[1] for one, reach in reaches], axis=0)
    unknown = (math.nan,) * 3
    intervals: dict[str, Any] = {
        scale.key: unknown
        if high - low > UNDETERMINED
        else tuple(float(scale.value(n)) for n in (number, low, high))
        for scale, number, low, high in zip(scales, best.numbers, lows, highs, strict=True)
    }
    if with_steps:
        steps = (best.scenario.microtubule.catastrophe_steps, min(plausible), max(plausible))
        intervals[STEPS] = unknown if max(plausible) == max(fits) else steps
    return intervals


def _not_determined(keys: list[str], times: Floats | None) -> str:
    what = (
        f"cannot tell {' and '.join(keys)} apart"
        if len(keys) > 1
        else f"do not determine {keys[0]}"
    )
    hint = "fix some keys, or add other data"
    if times is None:
        hint = "times to catastrophe depend only on how growth ends"
    elif np.isinf(times).all():
        hint = (
            "steady-state lengths under a uniform load fix only the length scale "
            "λ; add lengths at early times"
        )
    return f"the data {what}, and no value is given; {hint}"


def _agreement_variables(
    agreements: list[Agreement], fitted: int, times: Floats | None
) -> dict[str, xr.Variable]:
    """The goodness of fit and the curves, in the form that `compare` has them."""
    dim, (unit, words) = (
        ("series", ("s", "time to catastrophe")) if times is None else ("time", ("um", "length"))
    )
    # The fitted keys cost one sample its freedom. Over several, none loses any: the safe side.
    lost = fitted * (len(agreements) == 1)
    size = max(len(one.points) for one in agreements)
    curves = np.array(
        [
            [np.pad(c, (0, size - len(c)), "edge") for c in (a.points, a.sample_cdf, a.model_cdf)]
            for a in agreements
        ]
    )
    gaps = curves[:, 1] - curves[:, 2]
    worst = np.arange(len(gaps)), np.abs(gaps).argmax(axis=1)
    columns = {
        "samples": [one.samples for one in agreements],
        "p_value": [
            special.chdtrc(a.freedom - lost, a.chi_square) if a.freedom > lost else 1.0
            for a in agreements
        ],
        "detectable_gap": [
            critical_distance(one.samples, 0.05 / len(agreements)) for one in agreements
        ],
        "gap": gaps[worst],
    }
    return {
        name: labelled(dim, np.array(values), *PER_TIME[name]) for name, values in columns.items()
    } | {
        "gap_length": labelled(
            dim, curves[:, 0][worst], unit, f"{words} at which the CDFs differ most"
        ),
        "curve_length": labelled((dim, "point"), curves[:, 0], unit, words),
        "sample_cdf": labelled((dim, "point"), curves[:, 1], "1", "CDF of the data"),
        "model_cdf": labelled((dim, "point"), curves[:, 2], "1", "CDF of the fitted model"),
    }
