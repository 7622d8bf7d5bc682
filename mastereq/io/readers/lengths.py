"""Samples of lengths, from a file, a result or a mapping: which column, which unit, which time."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mastereq import units
from mastereq.arrays import Floats, Integers
from mastereq.errors import DataWarning, InputError
from mastereq.io.readers.columns import length_column, supply_headers, wide_columns
from mastereq.io.readers.formats import read_table
from mastereq.io.readers.headers import Header
from mastereq.io.readers.options import ReadOptions, as_time
from mastereq.io.readers.rounding import Rounding
from mastereq.io.readers.table import Table

MAX_TIMES = 5000
_SAME_TIME = 1e-9  # relative; times summed step by step differ by this much


@dataclass(frozen=True)
class Frame:
    """The lengths at one time (inf: the steady state), and which microtubule each one is of."""

    time: float
    lengths: Floats
    owners: Integers | None = None


@dataclass(frozen=True)
class Samples:
    """Frames in the order of their times, in µm and s."""

    frames: tuple[Frame, ...]
    rounding: Rounding
    notes: tuple[str, ...] = ()


@contextmanager
def about(source: Any) -> Iterator[None]:
    """Put the file's name in front of any message from inside the block."""
    try:
        yield
    except InputError as error:
        if not isinstance(source, str | os.PathLike) or str(error).startswith(f"{source}: "):
            raise
        raise InputError(f"{source}: {error}") from None


def announce(source: Any, notes: list[str]) -> tuple[str, ...]:
    """Warn of all that was skipped or assumed."""
    prefix = f"{source}: " if isinstance(source, str | os.PathLike) else ""
    for note in notes:
        warnings.warn(prefix + note, DataWarning, stacklevel=4)
    return tuple(notes)


def as_numbers(values: Any, dimension: units.Dimension, key: str, notes: list[str]) -> Floats:
    """An array or pint quantity from a Python caller. NaN marks a missing value, and stays."""
    try:
        numbers: Floats = np.ma.filled(
            np.ma.asarray(units.magnitude(values, dimension), float), np.nan
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: expected a list of numbers: {error}") from None
    if numbers.ndim != 1 or np.isinf(numbers).any():
        raise InputError(f"{key}: expected a flat list of finite numbers")
    if missing := np.isnan(numbers).sum():
        notes.append(f"{key}: skipped {missing} NaN value(s)")
    return numbers


def read_lengths(source: Any, options: ReadOptions) -> Samples:
    """The samples in a file, a `simulate` result, `{time: lengths}`, or an array with a `time`."""
    notes: list[str] = []
    with about(source):
        data = read_table(source, options) if isinstance(source, str | os.PathLike) else source
        if isinstance(data, pd.DataFrame):
            data = Table.of(data)
        given = options.size("unit", units.LENGTH)
        if isinstance(data, Table):
            frames, size = _from_table(data, options, given)
            notes = data.notes
        else:
            frames, size = _from_python(data, options, notes)
        if given and size and given != size:
            notes.append(f"--unit {options.unit} overrides the unit that the data name")
        size = given or size or 1.0
        frames = _select(_merged(frames), options.time)
        every = np.concatenate([f.lengths[:: 1 + len(f.lengths) // 20_000] for f in frames])
        frames = [replace(frame, lengths=frame.lengths * size) for frame in frames]
    return Samples(tuple(frames), Rounding.of(every, size), announce(source, notes))


def _frame(time: float, lengths: Floats, owners: Integers | None) -> Frame:
    known = ~np.isnan(lengths)
    return Frame(float(time), lengths[known], None if owners is None else owners[known])


def _from_python(
    data: Any, options: ReadOptions, notes: list[str]
) -> tuple[list[Frame], float | None]:
    size, followed = None, isinstance(data, xr.Dataset)
    if followed:
        if "length" not in data or "time" not in data.coords:
            raise InputError(
                "the result holds no single lengths over time; use one from "
                "simulate, with its samples kept"
            )
        lengths = (
            data["length"] if "time" in data["length"].dims else data["length"].expand_dims("time")
        )
        size = units.unit_size(lengths.attrs.get("units", "um"), units.LENGTH)
        seconds = units.unit_size(data["time"].attrs.get("units", "s"), units.TIME)
        pairs = list(
            zip(
                lengths["time"].values * seconds, lengths.transpose("time", ...).values, strict=True
            )
        )
    elif isinstance(data, Mapping):
        pairs = list(data.items())
    else:
        pairs = [(_single_time(options), data)]
        size = Header(str(data.name)).unit(units.LENGTH) if isinstance(data, pd.Series) else None
    frames = []
    for key, values in pairs:
        try:
            time = as_time(key)
        except InputError as error:
            raise InputError(f"samples: the key {key!r:.40} is no time: {error}") from None
        numbers = as_numbers(values, units.LENGTH, f"samples at {time:g} s", notes)
        frames.append(_frame(time, numbers, np.arange(len(numbers)) if followed else None))
        if not len(frames[-1].lengths):
            raise InputError(f"samples at {time:g} s: there are no lengths")
    return frames, size


def _single_time(options: ReadOptions) -> float:
    if len(options.time) != 1:
        raise InputError(
            'the lengths have no time; pass one --time, such as --time "50 s", or --time '
            "stationary for the steady state, or name the column of times with --time-column"
        )
    return options.time[0]


def _from_table(
    table: Table, options: ReadOptions, given: float | None
) -> tuple[list[Frame], float | None]:
    if not any(header.text for header in table.headers):
        supply_headers(table, options)
    headers, numeric = table.headers, table.with_numbers()
    clock = table.only(
        options.time_column, "--time-column", [i for i in numeric if headers[i].is_time]
    )
    counter = next((i for i in numeric if headers[i].is_frame), None)
    if clock is not None and not options.time_unit and not headers[clock].unit(units.TIME):
        if options.frame_interval or headers[clock].is_frame:
            clock, counter = None, clock if options.time_column or counter is None else counter
    elif clock is not None and options.frame_interval:
        table.notes.append(f"ignored --frame-interval, as column {table.name(clock)} has times")
    named_ids = [i for i, header in enumerate(headers) if header.is_id]
    owner = (
        table.find(options.id_column, "--id-column")
        if options.id_column
        else next(iter(named_ids), None)
    )
    owners = None if owner is None else pd.factorize(table.cells[owner])[0]

    others = [i for i in numeric if i not in (clock, counter, owner, *named_ids)]
    wide = wide_columns(table, others, options) if clock is None else []
    if options.column:
        columns = [table.find(options.column, "--column")]
    else:
        columns = wide or [length_column(table, others)]
    read = [table.numbers(column, units.LENGTH) for column in columns]
    table.refuse_counts(columns[0], read[0][0])
    for column, (values, _) in zip(columns, read, strict=True):
        table.note_gaps(
            column, np.isnan(values), ragged=len(columns) > 1 or (clock is None and counter is None)
        )

    values = read[0][0]
    if columns[0] in wide:
        if ignored := [i for i in others if i not in wide and not options.column]:
            table.notes.append(
                f"ignored column {table.names(ignored)}, whose header names no lengths at a time"
            )
        rows, stated = np.arange(len(values)), [headers[i].time or (0, None) for i in columns]
        times = [number * _seconds(table, size, options) for number, size in stated]
        frames = [_frame(time, own, rows) for time, (own, _) in zip(times, read, strict=True)]
    elif clock is not None:
        labels, size = _labels(table, clock, values)
        if not size and not options.time_unit:
            table.refuse_unknown_unit(clock, "--time-unit")
        frames = _by_time(labels * _seconds(table, size, options), values, owners)
    elif counter is not None:
        frames = _by_time(
            _frame_times(_labels(table, counter, values)[0], values, options), values, owners
        )
    else:
        frames = [_frame(_single_time(options), values, owners)]
        if timed := [i for i in others if "time" in headers[i].words and i not in columns]:
            table.notes.append(
                f"took all rows for one time; if column {table.names(timed)} tells when the "
                "lengths were taken, pass --time-column"
            )
    if {"mean", "average", "avg", "median", "total", "std"} & set(headers[columns[0]].words):
        table.notes.append(f"took column {table.name(columns[0])} for single lengths")

    sizes = {size for _, size in read} - {None}
    if len(sizes) > 1:
        raise InputError("the columns have different units; read one at a time with --column")
    if not sizes and not given:
        raise InputError(
            f"column {table.names(columns)} names no unit of length; pass --unit, such as --unit um"
        )
    return frames, next(iter(sizes), None)


def _seconds(table: Table, size: float | None, options: ReadOptions) -> float:
    given = options.size("time_unit", units.TIME)
    note = None
    if not given and not size:
        note = "the times name no unit and are taken as seconds; see --time-unit"
    elif given and size and given != size:
        note = f"--time-unit {options.time_unit} overrides the unit that the data name"
    if note and note not in table.notes:
        table.notes.append(note)
    return given or size or 1.0


def _labels(table: Table, column: int, lengths: Floats) -> tuple[Floats, float | None]:
    labels, size = table.numbers(column, units.TIME)
    if (bad := ~(labels >= 0) & ~np.isnan(lengths)).any():
        raise InputError(f"{table.where(int(bad.argmax()), column)}: is empty or negative")
    return labels, size


def _frame_times(numbers: Floats, lengths: Floats, options: ReadOptions) -> Floats:
    if options.frame_interval:
        return numbers * options.frame_interval
    frames = np.unique(numbers[~np.isnan(lengths)])
    if len(options.time) != len(frames):
        raise InputError(
            f"the file has {len(frames)} frame(s) but no times; pass --frame-interval with the "
            'time between frames, or one --time per frame, such as --time "0 s" --time "50 s". '
            "Cytosim writes the times with `report fiber verbose=3`"
        )
    return np.array(options.time)[frames.searchsorted(numbers).clip(0, len(frames) - 1)]


def _by_time(times: Floats, lengths: Floats, owners: Integers | None) -> list[Frame]:
    known = np.flatnonzero(~np.isnan(lengths))
    codes, distinct = pd.factorize(times[known])
    if len(distinct) > MAX_TIMES:
        raise InputError(f"{len(distinct)} different times is past the limit of {MAX_TIMES}")
    order = known[np.argsort(codes.astype(np.int16), kind="stable")]
    groups = np.split(order, np.bincount(codes).cumsum()[:-1])
    return [
        Frame(float(time), lengths[rows], None if owners is None else owners[rows])
        for time, rows in zip(distinct, groups, strict=True)
    ]


def _merged(frames: list[Frame]) -> list[Frame]:
    """In the order of their times, with frames of the same time as one."""
    if not frames:
        raise InputError("samples: there are none")
    merged: list[Frame] = []
    for frame in sorted(frames, key=lambda frame: frame.time):
        if merged and math.isclose(frame.time, merged[-1].time, rel_tol=_SAME_TIME):
            last = merged.pop()
            both = (
                None
                if last.owners is None or frame.owners is None
                else np.append(last.owners, frame.owners)
            )
            frame = Frame(last.time, np.append(last.lengths, frame.lengths), both)
        merged.append(frame)
    return merged


def _select(frames: list[Frame], wanted: tuple[float, ...]) -> list[Frame]:
    """The frames that --time asks for. A single frame can also be declared the steady state."""
    if wanted == (math.inf,) and len(frames) == 1:
        return [replace(frames[0], time=math.inf)]
    chosen = [f for f in frames if any(math.isclose(f.time, t, rel_tol=1e-6) for t in wanted)]
    if len(chosen) < len(set(wanted)):
        listed = ", ".join(f"{frame.time:g}" for frame in frames[:10]) + ", ..." * (
            len(frames) > 10
        )
        raise InputError(f"--time: the samples have only the times {listed} s")
    return chosen or frames
