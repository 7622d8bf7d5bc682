"""Steps in time, and the stages that they divide a scenario into."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

from mastereq import units
from mastereq.errors import InputError
from mastereq.model.formulas import plain_name
from mastereq.model.loads import Load
from mastereq.model.microtubule import Microtubule
from mastereq.model.parameters import Parameters
from mastereq.model.parts import bound
from mastereq.model.spec import Measure, Spec, Time, key_suggestion, measures
from mastereq.model.switches import Pause

MAX_CHANGES = 200


@cache
def changeable() -> dict[str, Measure]:
    """The microtubule's keys that a `Change` can set."""
    return measures(Microtubule) | measures(Pause)


class Change(Spec):
    """New values for numeric keys of the microtubule or the load, or for parameters.

    >>> dilution = Change(at="10 min", on_rate=50)

    They hold from the time `at` on. Give them as keywords, or as a mapping in `values`.
    """

    at: Time
    values: tuple[tuple[str, Any], ...]

    def __init__(
        self,
        at: units.Quantity | None = None,
        values: Mapping[str, Any] | Iterable[tuple[str, Any]] = (),
        **new: object,
    ) -> None:
        # Only the scenario knows its load's keys and its parameters, and checks those.
        given = {plain_name(key): value for key, value in {**dict(values), **new}.items()}
        if at is None:
            raise InputError("at: is missing")
        if not given:
            raise InputError("at: the change at this time sets no key")
        super().__init__(at=at, values=_converted(given.items(), changeable()))

    def __repr_args__(self) -> Any:
        return [("at", self.at), *self.values]


def _converted(
    values: Iterable[tuple[str, Any]], known: Mapping[str, Measure]
) -> tuple[tuple[str, Any], ...]:
    converted = {}
    for key, value in values:
        converted[key] = known[key].check(value, key) if key in known else value
        if key in known and (converted[key] is None or isinstance(converted[key], str)):
            raise InputError(f"{key}: a change takes a number, not {value!r:.60}")
    return tuple(converted.items())


class Stage(NamedTuple):
    """What holds from the time `at` until the next change."""

    at: float
    microtubule: Microtubule
    load: Load
    parameters: Parameters

    def keys(self) -> dict[str, Measure]:
        """All that a change can set."""
        return changeable() | measures(type(self.load)) | self.parameters.measures

    def checked(self, change: Change) -> Change:
        """The change with all its values in µm, s and pN."""
        known = self.keys()
        for key in (key for key, _ in change.values if key not in known):
            raise InputError(f"{key}: unknown key; {key_suggestion(key, ['at', *known])}")
        return change._with(values=_converted(change.values, known))

    def after(self, change: Change) -> "Stage":
        """The next stage, for a change that has been checked."""
        parts: list[Any] = [self.microtubule, self.load, self.parameters]
        owned = (changeable(), measures(type(self.load)), self.parameters)
        for place, keys in enumerate(owned):
            if values := {key: value for key, value in change.values if key in keys}:
                parts[place] = parts[place].replace(**values)
        return Stage(change.at, *parts)

    def evaluated(self) -> "Stage":
        """With the parameters' values put into the formulas."""
        microtubule = bound(self.microtubule, self.parameters)
        microtubule._require_tubulin()
        return self._replace(microtubule=microtubule, load=bound(self.load, self.parameters))
