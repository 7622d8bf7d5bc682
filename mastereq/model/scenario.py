"""A whole problem: a microtubule, a load, a start, and steps in time."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, model_validator

from mastereq import units
from mastereq.errors import InputError, suggestion
from mastereq.model.loads import ForceProfile, Free, Load, Wall
from mastereq.model.microtubule import Microtubule, Pause
from mastereq.model.settings import Output, Solver
from mastereq.model.spec import Measure, Spec, Time, measures
from mastereq.model.starts import Density, Point, Start, Stationary

MAX_CHANGES = 200


def changeable() -> dict[str, Measure]:
    """The keys that a `Change` can set."""
    return measures(Microtubule) | measures(Pause)


class Change(Spec):
    """New values for numeric keys of the microtubule, from a time on.

    >>> dilution = Change(at="10 min", on_rate=50)
    """

    at: Time
    values: tuple[tuple[str, float], ...]

    def __init__(self, at: object = None, values: Any = (), **new: object) -> None:
        keys, checked = changeable(), {}
        for key, value in {**dict(values), **new}.items():
            if key not in keys:
                raise InputError(f"{key}: unknown key; {suggestion(key, ['at', *keys])}")
            checked[key] = keys[key].check(value, key)
            if not isinstance(checked[key], int | float):
                raise InputError(f"{key}: a change takes a number, not {value!r:.60}")
        if at is None:
            raise InputError("at: is missing")
        if not checked:
            raise InputError("at: the change at this time sets no key")
        super().__init__(at=at, values=tuple(checked.items()))


def _load(value: Any) -> Any:
    return ForceProfile(value) if callable(value) and not isinstance(value, type) else value


def _start(value: Any) -> Any:
    return Resume.from_result(value) if hasattr(value, "data_vars") else value


def _changes(value: Any) -> Any:
    changes = [value] if isinstance(value, Change) else value
    if not isinstance(changes, list | tuple) or not all(isinstance(c, Change) for c in changes):
        raise InputError("expected a list of Change objects")
    if len(changes) > MAX_CHANGES:
        raise InputError(f"{len(changes)} is past the limit of {MAX_CHANGES}")
    return tuple(sorted(changes, key=lambda change: change.at))


class Scenario(Spec):
    """Everything that a scenario file holds.

    >>> scenario = Scenario(Microtubule(on_rate=50, rescue_rate=0.05), Wall("10 um"))
    >>> nearer = scenario.replace(position="4 um", rescue_rate=0.1)

    `load` may also be a function F(x), and `initial` an earlier result.
    """

    microtubule: Microtubule
    load: Annotated[Load, BeforeValidator(_load)] = Free()
    initial: Annotated[Start, BeforeValidator(_start)] = Point()
    changes: Annotated[tuple[Change, ...], BeforeValidator(_changes)] = ()
    output: Output = Output()
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if isinstance(self.load, Wall):
            wall = f"the wall at {self.load.position:g} um"
            if isinstance(self.initial, Point) and self.initial.length > self.load.position:
                raise InputError(f"initial.length: {self.initial.length:g} um is beyond {wall}")
            if isinstance(self.initial, Density) and self.initial.edges[-1] > self.load.position:
                raise InputError(f"initial.edges: they reach beyond {wall}")
        self.schedule()
        return self

    def schedule(self) -> list[tuple[float, Microtubule]]:
        """The microtubule before any change, then after each one, with the time it holds from."""
        steps = [(0.0, self.microtubule)]
        for change in self.changes:
            try:
                steps.append((change.at, steps[-1][1].replace(**dict(change.values))))
            except InputError as error:
                raise InputError(f"change at {change.at:g} s: {error}") from None
        return steps

    def numeric_keys(self) -> dict[str, Measure]:
        """The model's numeric keys, which `replace`, sweeps and fits can set."""
        start = measures(Point) if isinstance(self.initial, Point) else {}
        return changeable() | measures(type(self.load)) | start

    def replace(self, **values: Any) -> Self:
        """A copy with whole parts replaced, or single keys of any part."""
        parts = {key: values.pop(key, getattr(self, key)) for key in type(self).model_fields}
        parts |= {"load": _load(parts["load"]), "initial": _start(parts["initial"])}
        known = list(parts)
        for name in ("microtubule", "load", "initial", "output", "solver"):
            part = parts[name]
            keys = [*getattr(type(part), "model_fields", ())]
            keys += measures(Pause) if name == "microtubule" else ()
            known += keys
            if own := {key: values.pop(key) for key in keys if key in values}:
                parts[name] = part.replace(**own)
        for key in values:
            raise InputError(f"{key}: this scenario has no such key; {suggestion(key, known)}")
        return type(self)(**parts)


def numeric_key(scenario: Scenario, typed: object) -> str:
    """A numeric key of the scenario, from its name in any case and with or without its table."""
    key, known = str(typed).strip().lower().rpartition(".")[2], scenario.numeric_keys()
    if key not in known:
        raise InputError(
            f"{typed}: this scenario has no such numeric key; {suggestion(key, known)}"
        )
    return key


def with_options(scenario: Scenario, **options: Any) -> Scenario:
    """The scenario with a public function's keywords applied, apart from those that are None."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario: expected a Scenario, not {scenario!r:.60}; mastereq.load reads a file"
        )
    given = {key: value for key, value in options.items() if value is not None}
    return scenario.replace(**given) if given else scenario


class Resume(Start):
    """Start from what another scenario has become at `time`. The clock restarts at 0.

    The earlier scenario is computed again rather than read from a result's bins, so nothing finer
    than a bin is lost and the tolerance covers both legs.
    """

    kind: ClassVar[str] = "resume"
    scenario: Scenario
    time: Time

    @classmethod
    def from_result(cls, result: Any) -> Self:
        """Go on from a result's last time, or from its only one, or from its steady state."""
        from mastereq.io.results import scenario_of

        scenario = scenario_of(result)
        if "time" not in result.coords:
            last = scenario.schedule()[-1][1]
            return cls(Scenario(last, scenario.load, Stationary()), 0.0)
        return cls(scenario, units.to_number(result["time"].values.max(), units.TIME, "time"))
