"""The user's own names for values, which formulas use and which sweeps, fits and changes set."""

from collections.abc import Mapping

from mastereq import units
from mastereq.errors import InputError
from mastereq.model.formulas import NAME, RESERVED, plain_name
from mastereq.model.spec import LARGEST, Measure, Named

MAX_PARAMETERS = 200
_MAX_NAME = 60  # characters
_NEVER_NEGATIVE = (units.CONCENTRATION, units.TEMPERATURE)


class Parameters(Named[float]):
    """Values in µm, s, pN, K and µM. Each has the dimension of the unit that it was given in."""

    def __init__(
        self,
        values: Mapping[str, float] | None = None,
        measures: Mapping[str, Measure] | None = None,
    ) -> None:
        super().__init__(values)
        self.measures = dict(measures or {})

    @classmethod
    def of(cls, given: object) -> "Parameters":
        """From a table of names and quantities."""
        if isinstance(given, Parameters):
            return given
        given = {} if given is None else given
        if not isinstance(given, Mapping) or len(given) > MAX_PARAMETERS:
            raise InputError(f"expected a table of at most {MAX_PARAMETERS} names with values")
        values, measures = {}, {}
        for typed, value in given.items():
            name = own_name(typed, RESERVED)
            if name in values:
                raise InputError(f"{name}: given twice")
            try:
                dimension = units.dimension_of(value)
                measures[name] = Measure(dimension, 0 if dimension in _NEVER_NEGATIVE else -LARGEST)
                values[name] = measures[name](units.convert(value, dimension))
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        return cls(values, measures)

    def replace(self, /, **values: object) -> "Parameters":
        """A copy with other values of the same dimensions."""
        new = {name: self.measures[name].check(value, name) for name, value in values.items()}
        for name in (name for name, value in new.items() if value is None):
            raise InputError(f"{name}: a parameter needs a value")
        return Parameters(self._items | new, self.measures)

    def __eq__(self, other: object) -> bool:
        same_units = not isinstance(other, Parameters) or self.measures == other.measures
        return same_units and super().__eq__(other)

    def __hash__(self) -> int:
        return super().__hash__()

    def __repr__(self) -> str:
        return repr(self.with_units())

    def with_units(self) -> dict[str, float | str]:
        """Each value as a file has it."""
        return {name: written(self[name], self.measures[name].dimension) for name in self}


def written(value: float, dimension: units.Dimension) -> float | str:
    """A value as a file has it, exact to the last digit."""
    return value if dimension == units.NUMBER else f"{value!r} {dimension.unit}"


def own_name(typed: object, taken: tuple[str, ...]) -> str:
    """A name that the user chose, in lower case."""
    name = plain_name(str(typed))
    if not NAME.fullmatch(name) or len(name) > _MAX_NAME:
        raise InputError(
            f"{typed!r:.60}: a name has up to {_MAX_NAME} letters, digits and _, and no digit first"
        )
    if name in taken:
        raise InputError(f"{name}: this name already has a meaning; choose another")
    return name
