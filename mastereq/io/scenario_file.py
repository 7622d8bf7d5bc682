"""Scenario files: TOML to `Scenario` and back."""

import re
import tomllib
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from mastereq import units
from mastereq.errors import InputError, suggestion
from mastereq.model.loads import ConstantForce, Elastic, Free, Wall
from mastereq.model.microtubule import LAWS, Microtubule, Pause
from mastereq.model.scenario import Change, Resume, Scenario, changeable
from mastereq.model.settings import Output, Solver
from mastereq.model.spec import Measure, Spec, measures
from mastereq.model.starts import Density, Point, Stationary
from mastereq.text import FilePath, read_text

FORMAT_VERSION = 1
MAX_FILE_BYTES = 10_000_000
PYTHON_ONLY = "<Python object>"
"""Stands in a record where the scenario held something that a file cannot."""

_TABLES = ("microtubule", "load", "initial", "change", "output", "solver", "format_version")
_LOADS: tuple[Any, ...] = (Free, ConstantForce, Wall, Elastic)
_STARTS: tuple[Any, ...] = (Point, Stationary, Density, Resume)
_LIST_UNITS = {"times": units.TIME, "edges": units.LENGTH}
_DIMENSIONS = _LIST_UNITS | dict.fromkeys(("at", "start", "stop"), units.TIME)

Built = TypeVar("Built")


def load(path: FilePath) -> Scenario:
    """Read a scenario file. docs/scenarios.md describes the format."""
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return loads(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def loads(text: str) -> Scenario:
    """Read a scenario from the text of its file."""
    text = re.sub("[\u00a0\u2009\u202f]", " ", text)  # as pasted from a web page or a PDF
    try:
        return _scenario(_lower(tomllib.loads(text), ""))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_quote_line(text, str(error))}") from None
    except RecursionError:
        raise InputError("tables or lists are nested too deeply") from None
    except InputError:
        raise
    except ValueError as error:  # tomllib's for an integer of thousands of digits
        raise InputError(f"not valid TOML: {error}") from None


def _quote_line(text: str, message: str) -> str:
    match = re.search(r"line (\d+)", message)
    line = text.rstrip().split("\n")[int(match[1]) - 1 if match else -1 :][:1] or [""]
    hint = ""
    if re.search(r"=\s*[\d.]+\s*[^\d\s.#]|[“”‘’]", line[0]):
        hint = '; a value with a unit goes in straight quotes, as in "10 um"'
    return f": {line[0].strip()!r:.80}{hint}"


def _lower(value: Any, where: str) -> Any:
    """The same data with every key in lower case."""
    if isinstance(value, list):
        return [_lower(item, where) for item in value]
    if not isinstance(value, dict):
        return value
    table: dict[str, Any] = {}
    for typed, item in value.items():
        key = typed.strip().lower()
        item = _lower(item, f"{where}{key}.")
        if key == "change" and isinstance(item, list) and isinstance(table.get(key), list):
            item = table[key] + item
        elif isinstance(item, dict) and isinstance(table.get(key), dict):
            # [Microtubule] and [microtubule.pause] are parts of one table.
            for twice in item.keys() & table[key].keys():
                raise InputError(f"{where}{key}.{twice}: given twice")
            item = table[key] | item
        elif key in table:
            raise InputError(f"{where}{key}: given twice")
        table[key] = item
    return table


def _scenario(tables: Any) -> Scenario:
    if not isinstance(tables, dict):
        raise InputError("initial.scenario: must be a table")
    version = tables.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"format_version: {version!r} needs a newer mastereq; this one reads 1")
    for key in tables:
        if key in changeable():
            raise InputError(f"{key}: belongs under the heading [microtubule]")
        if key not in _TABLES:
            raise InputError(f"{key}: unknown table; {suggestion(key, _TABLES)}")
    if "microtubule" not in tables:
        raise InputError("microtubule: the table is missing")

    own = _table(tables["microtubule"], "microtubule")
    if "pause" in own:
        own["pause"] = _build(Pause, own["pause"], "microtubule.pause")
    start = _table(tables.get("initial", {}), "initial")
    if "scenario" in start:
        start["scenario"] = _scenario(start["scenario"])
    changes = tables.get("change", [])
    changes = changes if isinstance(changes, list) else [changes]
    return Scenario(
        _build(Microtubule, own, "microtubule"),
        _build_kind(_LOADS, _table(tables.get("load", {}), "load"), "load"),
        _build_kind(_STARTS, start, "initial"),
        [_change(table, f"change[{number}]") for number, table in enumerate(changes, 1)],
        _build(Output, tables.get("output", {}), "output"),
        _build(Solver, tables.get("solver", {}), "solver"),
    )


def _table(value: Any, where: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{where}: must be a table, under the heading [{where}]")
    for key, item in value.items():
        if item == PYTHON_ONLY:
            raise InputError(f"{where}.{key}: was a Python object, which no file can hold")
    return dict(value)


def _change(value: Any, where: str) -> Change:
    table = _table(value, where)
    table |= _table(table.pop("pause", {}), f"{where}.pause")
    if "values" in table:
        raise InputError(f"{where}.values: unknown key")
    return _construct(Change, changeable(), table, where)


def _build_kind(kinds: tuple[Any, ...], table: dict[str, Any], where: str) -> Any:
    names = {spec.kind: spec for spec in kinds}
    if "kind" not in table and not table.keys() <= kinds[0].model_fields.keys():
        keys = {key for spec in kinds for key in spec.model_fields} | {"kind"}
        for key in table.keys() - keys:
            raise InputError(f"{where}.{key}: unknown key; {suggestion(key, sorted(keys))}")
        raise InputError(f"{where}.kind: is missing; choose from {', '.join(names)}")
    kind = str(table.pop("kind", kinds[0].kind)).strip().lower()
    if kind not in names:
        raise InputError(f"{where}.kind: {kind!r:.60} is not known; {suggestion(kind, names)}")
    if table and not names[kind].model_fields:
        raise InputError(f"{where}.{next(iter(table))}: kind {kind!r} takes no other key")
    return _build(names[kind], table, where)


def _build(spec: Any, table: Any, where: str) -> Any:
    return _construct(spec, measures(spec), _table(table, where), where)


def _construct(
    make: Callable[..., Built], numeric: Mapping[str, Measure], table: dict[str, Any], where: str
) -> Built:
    dimensions = {key: measure.dimension for key, measure in numeric.items()}
    _require_units(table, _DIMENSIONS | dimensions, where)
    if "self" in table:
        raise InputError(f"{where}.self: unknown key")
    try:
        return make(**table)
    except InputError as error:
        raise InputError(f"{where}.{error}") from None


def _require_units(table: dict[str, Any], known: Mapping[str, units.Dimension], where: str) -> None:
    """Python takes a bare number as µm, s or pN. A file has to say so."""
    for key, value in table.items():
        dimension = known.get(key, units.NUMBER)
        if isinstance(value, dict):
            _require_units(value, known, f"{where}.{key}")
        elif dimension != units.NUMBER:
            for item in value if isinstance(value, list) else [value]:
                if isinstance(item, int | float) and not isinstance(item, bool):
                    units.to_number(item, dimension, f"{where}.{key}")
                    example = f'"{item} {dimension.unit}"'
                    raise InputError(f"{where}.{key}: {item} has no unit; write, say, {example}")


def dumps(scenario: Scenario) -> str:
    """The scenario as the text of a file, every value written out and exact to the last digit."""
    import tomli_w

    return tomli_w.dumps({"format_version": FORMAT_VERSION, **_tables(scenario)})


def _tables(scenario: Scenario) -> dict[str, Any]:
    tables = {name: _entries(part) for name, part in scenario if name != "changes"}
    if scenario.changes:
        keys = changeable()
        tables["change"] = [
            {"at": _with_unit(change.at, units.TIME)}
            | {key: _with_unit(value, keys[key].dimension) for key, value in change.values}
            for change in scenario.changes
        ]
    return tables


def _entries(spec: Spec) -> Any:
    if isinstance(spec, Scenario):
        return _tables(spec)
    table: dict[str, Any] = {}
    if hasattr(spec, "kind"):
        if type(spec) not in _LOADS + _STARTS:
            return {"kind": PYTHON_ONLY}
        table["kind"] = spec.kind
    numeric = measures(type(spec))
    for key, value in spec:
        if isinstance(value, Spec):
            table[key] = _entries(value)
        elif callable(value):
            table[key] = PYTHON_ONLY
        elif isinstance(value, tuple):
            table[key] = [_with_unit(item, _LIST_UNITS.get(key, units.NUMBER)) for item in value]
        elif value is not None:
            plain = key not in numeric or value in LAWS
            table[key] = value if plain else _with_unit(value, numeric[key].dimension)
    return table


def _with_unit(value: float, dimension: units.Dimension) -> float | str:
    return value if dimension == units.NUMBER else f"{value!r} {dimension.unit}"
