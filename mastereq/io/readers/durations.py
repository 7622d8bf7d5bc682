"""Times to catastrophe, some of them cut short by the end of the movie."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mastereq import units
from mastereq.arrays import Floats
from mastereq.errors import InputError
from mastereq.io.readers.formats import read_table
from mastereq.io.readers.lengths import about, announce, as_numbers
from mastereq.io.readers.options import ReadOptions
from mastereq.io.readers.rounding import Rounding
from mastereq.io.readers.table import Table

_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "t", "wahr"), True) | dict.fromkeys(
    ("0", "0.0", "false", "no", "n", "f", "falsch"), False
)

_EVENTS = ("catastrophe", "event", "observed", "uncensored")


@dataclass(frozen=True)
class Durations:
    """Times in s. Where `censored` is set, the microtubule was still growing at that time."""

    times: Floats
    censored: np.ndarray
    rounding: Rounding
    notes: tuple[str, ...]


def read_durations(source: Any, options: ReadOptions, censored: Any = None) -> Durations:
    """The times in a file or an array. `censored` has a flag for each value of an array."""
    notes: list[str] = []
    with about(source):
        data = read_table(source, options) if isinstance(source, str | os.PathLike) else source
        if hasattr(data, "data_vars"):
            raise InputError("a result holds no times to catastrophe")
        data = Table.of(data) if isinstance(data, pd.DataFrame) else data
        size = options.size("unit", units.TIME) or options.size("time_unit", units.TIME)
        if isinstance(data, Table):
            if censored is not None:
                raise InputError(
                    "censored: is for an array; name a table's column with censored_column"
                )
            times, cut, named = _from_table(data, options)
            notes = data.notes
            if size and named and size != named:
                notes.append("the unit that was passed overrides the one that the data name")
            if not (size := size or named):
                notes.append("the times name no unit and are taken as seconds; see --unit")
        else:
            times = as_numbers(data, units.TIME, "times", notes)
            cut = np.zeros(len(times), bool) if censored is None else np.asarray(censored, bool)
            if cut.shape != times.shape or (times < 0).any():
                raise InputError(
                    "times: must not be negative, and need one flag each in `censored`"
                )
        known = ~np.isnan(times)
        rounding, times, cut = (
            Rounding.of(times[known], size or 1.0),
            times[known] * (size or 1.0),
            cut[known],
        )
        if options.movie_length:
            if (times > options.movie_length * (1 + 1e-9)).any():
                raise InputError(
                    f"--movie-length: is shorter than the longest time, {times.max():g} s"
                )
            cut = cut | (times >= options.movie_length * (1 - 1e-9))
        if cut.all():
            raise InputError("there is no catastrophe among the times, so they fix no rate")
    return Durations(times, cut, rounding, announce(source, notes))


def _values(table: Table, column: int) -> set[str]:
    """The first few different cells of a column, as text."""
    return {str(cell).strip().lower() for cell in table.cells[column].dropna().unique()[:20]}


def _flag_column(table: Table, options: ReadOptions) -> tuple[int | None, bool]:
    """The column that tells which times were cut short, and whether a true there says so."""
    if options.censored_column and options.observed_column:
        raise InputError("pass --censored-column or --observed-column, not both")
    if options.observed_column:
        return table.find(options.observed_column, "--observed-column"), False
    named = [
        i
        for i, header in enumerate(table.headers)
        if "censored" in _values(table, i)
        or (
            any(word.startswith(("censor", "uncensor")) for word in header.words)
            and not header.unit(units.TIME)
        )
    ]
    flag = table.only(options.censored_column, "--censored-column", named)
    negated = flag is not None and {"not", "non", "un", "uncensored"} & {*table.headers[flag].words}
    return flag, bool(options.censored_column) or not negated


def _from_table(table: Table, options: ReadOptions) -> tuple[Floats, np.ndarray, float | None]:
    headers = table.headers
    flag, means_censored = _flag_column(table, options)
    numeric = [
        i
        for i in table.with_numbers()
        if i != flag and not (headers[i].is_id or headers[i].is_length)
        if not headers[i].unit(units.LENGTH) and not {"start", "begin"} & set(headers[i].words)
    ]
    numeric = [i for i in numeric if not _values(table, i) <= _FLAGS.keys()] or numeric
    column = table.only(
        options.column, "--column", [i for i in numeric if headers[i].is_duration] or numeric
    )
    if column is None:
        raise InputError(f"found no times in columns {table.names()}; pass --column")

    # Survival tables mark a censored time as ">600" or "600+".
    cut = np.zeros(len(table.cells), bool)
    if (cells := table.cells[column]).dtype.kind not in "iuf":
        marks = r"^\s*[>≥]=?\s*|\+\s*$"
        cut = cells.astype(str).str.contains(marks).fillna(False).to_numpy(bool)
        table.cells[column] = cells.astype(object).mask(
            cut, cells.astype(str).str.replace(marks, "", regex=True)
        )
    times, size = table.numbers(column, units.TIME)
    if not options.column and {"end", "stop"} & set(headers[column].words):
        raise InputError(
            f"column {table.name(column)} may not count from the start of growth; "
            "add a column of durations, or pass --column to take it as it is"
        )
    if not (size or options.unit or options.time_unit):
        table.refuse_unknown_unit(column, "--unit")
    if not options.column and not headers[column].is_duration and len(table.with_numbers()) > 1:
        table.notes.append(f"took column {table.name(column)} for the times; see --column")
    elif not options.column and headers[column].is_time and any(h.is_length for h in headers):
        table.notes.append(
            f"took column {table.name(column)} for times to catastrophe, "
            "not for the times at which the lengths were taken"
        )
    table.note_gaps(column, np.isnan(times), ragged=flag is None)
    table.refuse_counts(column, times)
    if (negative := times < 0).any():
        raise InputError(
            f"{table.where(int(negative.argmax()), column)}: a time cannot be negative"
        )
    if flag is not None:
        words = dict.fromkeys(_EVENTS, not means_censored) | {"censored": means_censored}
        flags = table.cells[flag].astype(str).str.strip().str.lower().map(_FLAGS | words)
        if (unknown := flags.isna().to_numpy() & ~np.isnan(times)).any():
            raise InputError(
                f"{table.where(int(unknown.argmax()), flag)}: must be 0 or 1, or true or false"
            )
        cut = cut | (flags.to_numpy() == means_censored)
    elif others := [
        i
        for i, h in enumerate(headers)
        if {"status", *_EVENTS} & set(h.words) and i != column and len(_values(table, i)) in (1, 2)
    ]:
        table.notes.append(
            f"took every time for a catastrophe; if column {table.names(others)} tells which were "
            "cut short, pass --observed-column or --censored-column"
        )
    return times, cut, size
