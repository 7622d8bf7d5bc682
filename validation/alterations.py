"""A scenario in other units, or with one key multiplied, whatever form its values have."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mastereq.errors import InputError
from mastereq.model.changes import Change
from mastereq.model.dynamics import Timeline
from mastereq.model.formulas import VARIABLES
from mastereq.model.loads import ForceProfile, Load, Wall
from mastereq.model.parts import mapped
from mastereq.model.scenario import Resume, Scenario
from mastereq.model.spec import Measure, keys_of, measures
from mastereq.model.starts import Density, Point, Start
from mastereq.model.varying import Formula, MayVary, Table
from mastereq.units import Dimension


def multiplied(scenario: Scenario, key: str, factor: float) -> Scenario:
    """The scenario with a key or a parameter multiplied, also where a change sets it."""
    measure = scenario.numeric_keys()[key]

    def times_factor(value: Any) -> Any:
        if isinstance(value, str):  # a law's name
            law = scenario.stages()[0].microtubule.catastrophe_at
            return (lambda speed: factor * law(speed)) if factor else 0.0
        if isinstance(value, Formula):
            return Formula(f"{float(factor)!r} * ({value.formula})")
        return _scaled(value, measure, factor, {})

    changes = [
        Change(change.at, {k: times_factor(v) if k == key else v for k, v in change.values})
        for change in scenario.changes
    ]
    return scenario.replace(changes=changes, **{key: times_factor(as_written(scenario, key))})


def as_written(scenario: Scenario, key: str) -> Any:
    """A key's value before any change, which may be a table, a formula or a function; or None."""
    if key in scenario.parameters:
        return scenario.parameters[key]
    parts = (scenario.microtubule, scenario.microtubule.pause, scenario.load, scenario.initial)
    owners = [part for part in parts if part is not None and key in keys_of(type(part))]
    return getattr(owners[0], key) if owners else None


def with_wall_dwell(scenario: Scenario, factor: float) -> Scenario:
    """The scenario with tips held at the wall `factor` times as long."""
    if not isinstance(scenario.load, Wall):
        raise InputError("load: there is no wall to dwell at")
    if scenario.load.catastrophe_rate is None:
        epoch = next(epoch for epoch in Timeline.of(scenario).epochs if epoch.end > 0)
        per_step = -epoch.dynamics.ends(0.0).wall_rates[0, 0]
        steps = scenario.microtubule.catastrophe_steps
        scenario = scenario.replace(catastrophe_rate=float(per_step) / steps)
    return multiplied(scenario, "catastrophe_rate", 1 / factor)


def rescaled(scenario: Scenario, length: float, time: float) -> Scenario:
    """The same physics with every length multiplied by `length`, and every time by `time`."""

    def factor(dimension: Dimension) -> float:
        # Forces stay, so the energy k_BT, and with it the temperature, goes with the length.
        of_length, of_time, _, of_temperature, *_ = dimension.powers
        return float(length ** (of_length + of_temperature) * time**of_time)

    variables = {name: factor(dimension) for name, dimension in VARIABLES.items()}

    def convert(_key: str, value: Any, measure: Measure) -> Any:
        # A formula has the right dimension, so it follows its parameters.
        if isinstance(value, str | Formula) or measure.whole:
            return value
        return _scaled(value, measure, factor(measure.dimension), variables)

    def rescaled_leg(leg: Scenario, start: Start) -> Scenario:
        known = leg.numeric_keys()
        values = {name: convert(name, value, known[name]) for name, value in leg.parameters.items()}
        changes = [
            Change(change.at * time, {k: convert(k, v, known[k]) for k, v in change.values})
            for change in leg.changes
        ]
        return leg.replace(
            microtubule=mapped(leg.microtubule, convert).replace(),
            load=rescaled_load(leg.load),
            initial=start,
            changes=changes,
            parameters=leg.parameters.replace(**values),
        )

    def rescaled_load(load: Load) -> Load:
        if isinstance(load, ForceProfile):
            return ForceProfile(mapped(load, convert).force, [x * length for x in load.breaks])
        if type(load).force_at.__module__ == Load.__module__:
            return mapped(load, convert).replace()
        force = _scaled(load.force_at, measures(ForceProfile)["force"], 1.0, variables)
        return ForceProfile(force, [x * length for x in load.kinks])

    first, *later = reversed(list(scenario.legs()))
    start = first.initial
    if isinstance(start, Point):
        start = start.replace(length=start.length * length)
    elif isinstance(start, Density):
        start = start.replace(edges=np.multiply(start.edges, length))
    result = rescaled_leg(first, start)
    for leg in later:
        result = rescaled_leg(leg, Resume(result, dict(leg.initial)["time"] * time))
    return result


def _scaled(value: Any, measure: Measure, factor: float, variables: Mapping[str, float]) -> Any:
    """A number, table or function times `factor`, over variables that have their own factors."""
    if isinstance(value, Table):
        points = np.multiply(value.points, variables.get(value.over, 1.0))
        return Table(value=np.multiply(value.value, factor), **{value.over: points})
    if callable(value) and isinstance(measure, MayVary):
        varying = measure.varying(value)

        def function(**where: Any) -> Any:
            return factor * varying.at(
                {k: np.divide(v, variables.get(k, 1.0)) for k, v in where.items()}
            )

        return _taking(sorted(varying.variables), function)
    return value * factor


def _taking(names: list[str], function: Callable[..., Any]) -> Callable[..., Any]:
    """The model tells from a function's signature what it depends on."""
    arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    function.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return function
